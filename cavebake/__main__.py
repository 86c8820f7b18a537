from cavebake.cli import run

run()
