"""`cavebake init` and `cavebake inspect`."""

import json
from pathlib import Path

import click

from cavebake.errors import printable
from cavebake.io.files import PROJECT_FILE
from cavebake.io.options import FILE

from ..survey.example_rigs import RIGS
from ..survey.new import WORKFLOW, write_around, write_example, write_workflow


@click.command()
@click.argument("folder", metavar="DIR", type=click.Path(file_okay=False, path_type=Path))
@click.option("--mesh", type=FILE, help="Write the project around this model of yours.")
@click.option("--rig", type=click.Choice(RIGS), help="Write this example rig into it.")
@click.option("--ci", is_flag=True, help="Add a GitHub Actions workflow, also to an old project.")
def init(folder: Path, mesh: Path | None, rig: str | None, ci: bool) -> None:
    """Make a new project in DIR: the example, or one around a model. Overwrites nothing."""
    if mesh:
        write_around(folder, mesh, rig)
    elif rig or not (ci and (folder / PROJECT_FILE).is_file()):
        write_example(folder, rig)
    run = "Run" if folder.resolve() == Path.cwd() else f"Go to {folder} and run"
    click.echo(f"The project file is {folder / PROJECT_FILE}. {run} `cavebake build`.")
    if ci:
        write_workflow(folder)
        click.echo(f"The workflow is {folder / WORKFLOW}. Its first lines say what to set.")
    else:
        click.echo("To build it on GitHub too, run `cavebake init . --ci` there.")


@click.command()
@click.argument("file", type=click.Path(exists=True, path_type=Path))
@click.option("--json", "as_json", is_flag=True, help="Print JSON, with every name.")
def inspect(file: Path, as_json: bool) -> None:
    """Say what a mesh, a sky map, a table, a warp or an artifact holds."""
    from ..survey.facts import facts_of
    from ..survey.listing import listing

    facts = facts_of(file)
    click.echo(
        json.dumps(facts, indent=2, default=str)
        if as_json
        else printable("\n".join(listing(facts)))
    )
