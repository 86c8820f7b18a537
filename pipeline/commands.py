"""`cavebake init` and `cavebake build`."""

import os
import sys
from pathlib import Path

import click
from doit.cmd_base import ModuleTaskLoader
from doit.doit_cmd import DoitMain

from cavebake import threads
from cavebake.errors import UserError, suggest

from .project.load import find_root
from .project.new import write_example
from .tasks.doit_tasks import FOLDER, Task, doit_config, project_tasks


@click.command()
@click.argument("folder", metavar="DIR", type=click.Path(file_okay=False, path_type=Path))
def init(folder: Path) -> None:
    """Make a new project in DIR from the example. No file is ever overwritten."""
    write_example(folder)
    click.echo(f"The project is in {folder}. Go there and run `cavebake build`.")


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
