"""`cavebake init` and `cavebake inspect`."""

import json
from contextlib import chdir
from pathlib import Path

import click

from cavebake.errors import UserError, printable, some_of
from cavebake.io.files import PROJECT_FILE
from cavebake.io.options import FILE
from cavebake.io.sources import Opened, recording
from cavebake.pipeline.survey.example_rigs import RIGS
from cavebake.pipeline.survey.new import (
    WORKFLOW,
    refuse_outside,
    write_around,
    write_example,
    write_workflow,
)


@click.command()
@click.argument("folder", metavar="DIR", type=click.Path(file_okay=False, path_type=Path))
@click.option("--mesh", type=FILE, help="Write the project around this model of yours.")
@click.option("--rig", type=click.Choice(RIGS), help="Write this example rig into it.")
@click.option("--ci", is_flag=True, help="Add a GitHub Actions workflow, also to an old project.")
def init(folder: Path, mesh: Path | None, rig: str | None, ci: bool) -> None:
    """Make a new project in DIR: the example, or one around a model. Overwrites nothing."""
    if mesh:
        if ci:
            _check_model_is_inside(folder, mesh)
        write_around(folder, mesh, rig)
    elif rig or not (ci and (folder / PROJECT_FILE).is_file()):
        write_example(folder, rig)
    else:
        _check_project_is_portable(folder)
    run = "Run" if folder.resolve() == Path.cwd() else f"Go to {folder} and run"
    click.echo(f"The project file is {folder / PROJECT_FILE}. {run} `cavebake build`.")
    if ci:
        write_workflow(folder)
        click.echo(f"The workflow is {folder / WORKFLOW}. Its first lines say what to set.")
    else:
        click.echo("To build it on GitHub too, run `cavebake init . --ci` there.")


def _check_model_is_inside(folder: Path, mesh: Path) -> None:
    from cavebake.pipeline.importers.meshes import side_files

    refuse_outside(folder, [mesh])  # at once, since reading it may take long
    refuse_outside(folder, side_files(mesh))


def _check_project_is_portable(folder: Path) -> None:
    """CI has only the project's own folder, and in another place."""
    from cavebake.pipeline.importers.warps.mpcdi_index import mpcdi_keys
    from cavebake.pipeline.project.load import load_project
    from cavebake.pipeline.tasks.plan import Plan

    named: Opened = {}
    with chdir(folder):
        with recording(named):
            load_project(Path(), mpcdi_keys)
        sources = [path.absolute() for path, found in Plan().files.signatures.items() if found]
    refuse_outside(folder, sources)
    absolute = [str(path) for path, found in named.items() if found and path.is_absolute()]
    if absolute:
        raise UserError(
            f"The project file names {some_of(absolute)} from the disk's root, but CI has the "
            "project in another place. Write each path from the project file's folder."
        )


@click.command()
@click.argument("file", type=click.Path(exists=True, path_type=Path))
@click.option("--json", "as_json", is_flag=True, help="Print JSON, with every name.")
def inspect(file: Path, as_json: bool) -> None:
    """Say what a mesh, a sky map, a table, a warp or an artifact holds."""
    from cavebake.pipeline.survey.facts import facts_of
    from cavebake.pipeline.survey.listing import listing

    facts = facts_of(file)
    if as_json:
        click.echo(json.dumps(facts, indent=2, default=str))
    else:
        click.echo(printable("\n".join(listing(facts))))
