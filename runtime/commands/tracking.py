"""`cavebake track`."""

import math
import time
from contextlib import ExitStack, suppress
from pathlib import Path

import click
from click import FloatRange, option

from cavebake.artifacts.folder import find_folder, find_project
from cavebake.artifacts.formats import RigEntry
from cavebake.artifacts.updating import open_build_source
from cavebake.errors import UserError
from cavebake.io.options import build_option, number
from cavebake.runtime.session.selection import Request, select
from cavebake.runtime.tracking.recorded import COLUMNS, row_of
from cavebake.runtime.tracking.sources import open_trackers

_PRINT_INTERVAL = 0.25  # seconds


@click.command()
@option("--tracker", metavar="SOURCE", help="Such as dtrack://0.0.0.0:5000. Default: the rig's.")
@option("--rig", metavar="NAME", help="Whose tracker keys apply. Default: the first, if any.")
@option("--record", type=click.Path(path_type=Path), help="Keep the track in a new .csv.")
@number("--seconds", None, "SECONDS", "Stop after this long. Default: at Ctrl-C.", FloatRange(0))
@build_option
def track(
    tracker: str | None,
    rig: str | None,
    record: Path | None,
    seconds: float | None,
    build: Path | None,
) -> None:
    """Print the head's place and angles in the rig, and a wand's buttons, as they arrive."""
    if record and record.exists():
        raise UserError(f"{record} is there already, and was left alone. Choose another name.")
    with ExitStack() as stack, suppress(KeyboardInterrupt):
        source, wand = stack.enter_context(open_trackers(tracker, _rig(build, rig)))
        if not (source or wand):
            raise UserError(
                "No tracker is named. Add --tracker, or `tracker.source` to the rig and build."
            )
        file = record and stack.enter_context(record.open("x", buffering=1, encoding="utf-8"))
        if file:
            print(*COLUMNS, sep=",", file=file)
        click.echo("".join(f"{name:>10}" for name in COLUMNS))
        started = time.perf_counter()
        print_due = 0.0
        last = None
        while (now := time.perf_counter() - started) < (math.inf if seconds is None else seconds):
            pose = source and source.pose()
            if file and pose and pose is not last:
                print(*row_of(now, pose), sep=",", file=file)
                last = pose
            if now >= print_due:
                print_due = now + _PRINT_INTERVAL
                cells = row_of(now, pose) if pose else [f"{now:.4f}"]
                status = [source.status] if source else []
                status += [f"wand: {wand.status}"] if wand else []
                click.echo("".join(f"{cell:>10}" for cell in cells) + f"  {'; '.join(status)}")
            time.sleep(0.004)


def _rig(build: Path | None, name: str | None) -> RigEntry | None:
    if not (build or name or find_project()):
        try:
            find_folder(None)
        except UserError:  # a tracker can be tried anywhere
            return None
    selection = select(open_build_source(build).current().root, Request(rig=name))
    return selection.rig or next(iter(selection.contents.rigs), None)
