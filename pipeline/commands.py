"""`cavebake init`, `cavebake inspect` and `cavebake build`."""

import json
import os
import sys
from pathlib import Path

import click
from doit.cmd_base import ModuleTaskLoader
from doit.doit_cmd import DoitMain

from cavebake import threads
from cavebake.errors import UserError, printable, suggest

from .project.load import PROJECT_FILE, find_root
from .project.new import write_around, write_example
from .tasks.doit_tasks import FOLDER, Task, doit_config, project_tasks

_FILE = click.Path(exists=True, dir_okay=False, path_type=Path)


@click.command()
@click.argument("folder", metavar="DIR", type=click.Path(file_okay=False, path_type=Path))
@click.option("--mesh", type=_FILE, help="Write the project around this model of yours.")
def init(folder: Path, mesh: Path | None) -> None:
    """Make a new project in DIR: the example, or one around a model. Overwrites nothing."""
    if mesh:
        write_around(folder, mesh)
    else:
        write_example(folder)
    click.echo(
        f"The project file is {folder / PROJECT_FILE}. Go to {folder} and run `cavebake build`."
    )


@click.command()
@click.argument("file", type=_FILE)
@click.option("--json", "as_json", is_flag=True, help="Print JSON, with every name.")
def inspect(file: Path, as_json: bool) -> None:
    """Say what a mesh, a sky map, a table or an artifact holds."""
    from .survey.facts import facts_of
    from .survey.listing import listing

    facts = facts_of(file)
    click.echo(
        json.dumps(facts, indent=2, default=str)
        if as_json
        else printable("\n".join(listing(facts)))
    )


@click.command()
@click.argument("targets", nargs=-1)
@click.option(
    "-j", "--jobs", type=click.IntRange(1, 1024), metavar="N", help="Cores to use. Default: all."
)
def build(targets: tuple[str, ...], jobs: int | None) -> None:
    """Build what is out of date.

    TARGETS are `mesh`, `bake` (the artifacts, without OpenGL), or one task such as `transfer:car`.
    The default is everything, with the report.
    """
    root = find_root(Path.cwd())
    os.chdir(root)
    threads.set_jobs(jobs)
    tasks = list(project_tasks())
    _check_targets(targets, tasks)
    dodo = {"DOIT_CONFIG": doit_config(), "task_cavebake": lambda: (task for task in tasks)}
    if status := DoitMain(ModuleTaskLoader(dodo), config_filenames=()).run(["run", *targets]):
        sys.exit(status)
    if not targets or "report" in targets:
        click.echo(f"The report is in {root / FOLDER.report}")


def _check_targets(targets: tuple[str, ...], tasks: list[Task]) -> None:
    names = [":".join(filter(None, (task["basename"], task.get("name")))) for task in tasks]
    names = sorted((name for name in names if not name.startswith("_")), key=lambda n: ":" in n)
    for target in targets:
        if target not in names:
            raise UserError(f"There is no target '{target}'. {suggest(target, names)}")
