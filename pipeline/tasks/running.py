"""`cavebake build`: doit's runner on our tasks, without a dodo.py."""

import sqlite3
import sys
from collections.abc import Sequence
from typing import Any

from doit import Globals
from doit.control import TaskControl
from doit.dependency import DatabaseException, Dependency, JsonDB, SqliteDB
from doit.loader import generate_tasks
from doit.runner import Runner
from doit.task import Stream

from cavebake.errors import UserError, printable, warn
from cavebake.io.files import signature

from ..engine.locks import lock_build
from ..engine.reporter import Reporter
from ..engine.step import Step
from . import manifest
from .build import Build
from .doit_tasks import tasks_of
from .plan import FOLDER, Plan

_MOST_ROUNDS = 3
_BACKENDS = {"sqlite3": SqliteDB, "json": JsonDB}


def run_build(targets: Sequence[str]) -> dict[str, Any]:
    """Returns its summary. It starts over if a source is saved while a step reads it."""
    lock = lock_build(FOLDER)  # first, so that a build that had to wait plans from today's sources
    try:
        for _ in range(_MOST_ROUNDS):
            build = Build(Plan())
            steps = build.chosen = build.plan.select(targets)
            _run(build, steps)
            if not build.overtaken:
                _warn_of_edits(build.plan)
                break
        return build.summary(steps)
    finally:
        lock.release()


def dry_run(targets: Sequence[str]) -> dict[str, Any]:
    """Writes nothing."""
    build = Build(Plan())
    steps, build.removed = build.plan.select(targets), manifest.leftovers(FOLDER, build.plan)
    due = [step for step in steps if not build.is_current(step)]
    lines = [f"Would remove {path.as_posix()}" for path in build.removed]
    lines += [f"Would build {step.name}: {build.outcome(step).reasons[0]}" for step in due]
    print(printable("\n".join(lines)) or "Nothing to do.")
    return build.summary(steps)


def _run(build: Build, steps: list[Step]) -> None:
    control = TaskControl(generate_tasks("cavebake", tasks_of(build)))
    control.process([step.name for step in steps] or ["_begin"])
    (records := build.records).discard_if_damaged()
    try:
        Globals.dep_manager = Dependency(_BACKENDS[records.backend], str(records.path))
        runner = Runner(Globals.dep_manager, Reporter(sys.stdout, {}), stream=Stream(2))
        status = runner.run_all(control.task_dispatcher())
    except (sqlite3.Error, DatabaseException) as error:
        build.end()
        raise UserError(f"{records.path}: {error}. Check that the disk has room.") from error
    finally:
        Globals.dep_manager = None
        build.remember()
    if status and not build.errors:
        build.errors.append("A task crashed. Please report the traceback.")


def _warn_of_edits(plan: Plan) -> None:
    for path, planned in plan.files.signatures.items():
        if signature(path) != planned:
            warn(f"{path} was saved during the build. Build again to take it in.")
