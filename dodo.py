"""`doit` builds the project in assets/cavebake.toml. Tasks of your own can go here too."""

from cavebake.pipeline import doit_config, project_tasks

DOIT_CONFIG = doit_config()


def task_cavebake():
    yield from project_tasks()
