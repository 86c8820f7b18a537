"""`cavebake build`: doit's runner on our tasks, without a dodo.py."""

import sqlite3
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

from doit import Globals
from doit.control import TaskControl
from doit.dependency import DatabaseException, Dependency, JsonDB, SqliteDB
from doit.loader import generate_tasks
from doit.runner import Runner
from doit.task import Stream

from cavebake.errors import UserError, keeping_warnings, printable, warn
from cavebake.pipeline.engine.locks import lock_build
from cavebake.pipeline.engine.reporter import Reporter
from cavebake.pipeline.engine.step import Step
from cavebake.pipeline.tasks import manifest
from cavebake.pipeline.tasks.build import Build
from cavebake.pipeline.tasks.doit_tasks import tasks_of
from cavebake.pipeline.tasks.plan import FOLDER, Plan

_MOST_ROUNDS = 3
_BACKENDS = {"sqlite3": SqliteDB, "json": JsonDB}


def run_build(targets: Sequence[str]) -> dict[str, Any]:
    """Returns its summary."""
    with _locked():  # first, so that a build that had to wait plans from today's sources
        build = _run_until_steady(Plan(), targets, is_on_demand=False)
        return build.summary(build.chosen)


def run_on_demand(plan: Plan, targets: Sequence[str]) -> Build:
    with _locked():
        return _run_until_steady(Plan() if plan.is_overtaken else plan, targets, is_on_demand=True)


@contextmanager
def _locked() -> Iterator[None]:
    lock = lock_build(FOLDER)
    try:
        yield
    finally:
        lock.release()


def _run_until_steady(plan: Plan, targets: Sequence[str], is_on_demand: bool) -> Build:
    """It starts over if a source is saved while a step reads it."""
    for turn in range(_MOST_ROUNDS):
        build = Build(Plan() if turn else plan, is_on_demand)
        build.chosen = build.plan.select(targets)
        _run(build, build.chosen)
        if not build.overtaken:
            with keeping_warnings(build.warnings):
                for path in build.plan.files.saved_since():
                    warn(f"{path} was saved during the build. Build again to take it in.")
            break
    build.review()
    return build


def dry_run(targets: Sequence[str]) -> dict[str, Any]:
    """Writes nothing."""
    build = Build(Plan())
    steps = build.chosen = build.plan.select(targets)
    build.removed = manifest.leftovers(FOLDER, build.plan)
    due = [step for step in steps if not build.is_current(step)]
    lines = [f"Would remove {path.as_posix()}" for path in build.removed]
    lines += [f"Would build {step.name}: {build.outcome(step).reasons[0]}" for step in due]
    print(printable("\n".join(lines)) or "Nothing to do.")
    build.review(writes=False)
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
