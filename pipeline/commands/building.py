"""`cavebake build` and `cavebake verify`."""

import json
import os
import sys
from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext, redirect_stdout
from functools import partial
from pathlib import Path
from typing import Any

import click

from cavebake import threads
from cavebake.artifacts.folder import BuildFolder
from cavebake.errors import UserError, describe_os_error, printable, warn
from cavebake.io.options import all_of
from cavebake.pipeline.engine import interrupt
from cavebake.pipeline.project.load import find_root
from cavebake.pipeline.tasks.plan import FOLDER
from cavebake.pipeline.tasks.running import dry_run, run_build
from cavebake.pipeline.tasks.verify import against_manifest, against_sources
from cavebake.pipeline.tasks.watch import watch

cluster_options = all_of(
    click.option(
        "-j",
        "--jobs",
        type=click.IntRange(1, 1024),
        metavar="N",
        help="Cores to use. Default: all.",
    ),
    click.option("--scheduler", metavar="ADDRESS", help="Trace on this Dask cluster."),
)


@click.command()
@click.argument("targets", nargs=-1)
@cluster_options
@click.option("-n", "--dry-run", "dry", is_flag=True, help="Say what would be built, and why.")
@click.option("--watch", "watching", is_flag=True, help="Build again whenever a source is saved.")
@click.option("--json", "as_json", is_flag=True, help="Print a summary; the log goes to stderr.")
def build(
    targets: tuple[str, ...],
    jobs: int | None,
    scheduler: str | None,
    dry: bool,
    watching: bool,
    as_json: bool,
) -> None:
    """Build what is out of date.

    TARGETS are `mesh`, `bake` (the artifacts, without OpenGL), `export`, or one task such as
    `transfer:car`. The default is everything, with the report.
    """
    root = find_root(Path.cwd())
    os.chdir(root)
    threads.set_jobs(jobs)
    work = partial(dry_run, targets) if dry else partial(_build_on, scheduler, targets)
    try:
        if watching:
            watch(partial(_reported, work, as_json))
        if not _reported(work, as_json):
            sys.exit(1)
    except KeyboardInterrupt:
        sys.exit(interrupt.STATUS)
    if not dry and (not targets or "report" in targets):
        click.echo(f"The report is in {root / FOLDER.report}", err=as_json)


def on_cluster(scheduler: str | None) -> AbstractContextManager[object]:
    if scheduler is None:
        return nullcontext()
    from cavebake.pipeline.engine.cluster.client import connected

    return connected(scheduler)


def _build_on(scheduler: str | None, targets: tuple[str, ...]) -> dict[str, Any]:
    with on_cluster(scheduler):
        return run_build(targets)


def _reported(work: Callable[[], dict[str, Any]], as_json: bool) -> bool:
    """Runs it and tells the user how it went. Returns whether it went well."""
    try:
        with redirect_stdout(sys.stderr if as_json else sys.stdout):
            summary = work()
    except BrokenPipeError:
        raise
    except (UserError, OSError) as error:
        message = describe_os_error(error) if isinstance(error, OSError) else str(error)
        click.echo(f"Error: {printable(message)}", err=True)
        summary = {"ok": False, "errors": [message], "warnings": [], "tasks": [], "removed": []}
    if as_json:
        click.echo(json.dumps(summary, indent=2))
    return bool(summary["ok"])


@click.command()
@click.argument("targets", nargs=-1)
@click.option(
    "--build",
    "copy",
    type=click.Path(exists=True, file_okay=False, path_type=Path),
    help="Check this copy against its own manifest, without the sources.",
)
@click.option("--json", "as_json", is_flag=True, help="Print JSON.")
def verify(targets: tuple[str, ...], copy: Path | None, as_json: bool) -> None:
    """Fail if an artifact is stale, damaged or missing, and repeat the build's warnings.

    TARGETS are as for `build`. The default is `bake`; `report` covers everything.
    """
    if copy and targets:
        raise UserError("--build checks the whole folder. Leave out the targets.")
    if copy:
        verdict = against_manifest(BuildFolder(copy))
    else:
        os.chdir(find_root(Path.cwd()))
        verdict = against_sources(targets or ["bake"])
    faults = verdict.faults
    for warning in verdict.warnings:
        warn(warning)
    if as_json:
        listed = [vars(fault) | {"path": fault.path.as_posix()} for fault in faults]
        click.echo(json.dumps({"ok": not faults} | vars(verdict) | {"faults": listed}, indent=2))
    if faults:
        lines = "".join(f"  {fault}\n" for fault in faults)
        elsewhere = " in the project, and copy the folder again" if copy else ""
        raise UserError(f"The build is not sound:\n{lines}Run `cavebake build`{elsewhere}.")
    if not as_json:
        state = "whole, and belong together" if copy else "whole and current"
        click.echo(f"All {verdict.checked} files are {state}.")
