"""`cavebake build`: doit on our tasks, without a dodo.py."""

import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

from doit.cmd_base import ModuleTaskLoader
from doit.doit_cmd import DoitMain

from cavebake.errors import keeping_warnings, printable, warn
from cavebake.pipeline.engine.locks import lock_build
from cavebake.pipeline.tasks import manifest
from cavebake.pipeline.tasks.build import Build
from cavebake.pipeline.tasks.doit_tasks import BEGIN, Reporter, Task, tasks_of
from cavebake.pipeline.tasks.plan import FOLDER, Plan

_MOST_ROUNDS = 3


def run_build(targets: Sequence[str]) -> dict[str, Any]:
    """Returns its summary."""
    with _locked():  # first, so that a build that had to wait plans from today's sources
        build = _run_until_steady(Plan(), targets, is_on_demand=False)
        return build.summary()


def run_on_demand(plan: Plan, targets: Sequence[str]) -> Build:
    with _locked():
        return _run_until_steady(Plan() if plan.is_stale else plan, targets, is_on_demand=True)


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
        _run(build)
        if not build.has_stale_plan:
            with keeping_warnings(build.warnings):
                for path in build.plan.files.saved_since():
                    warn(f"{path} was saved during the build. Build again to take it in.")
            break
    build.review()
    return build


def dry_run(targets: Sequence[str]) -> dict[str, Any]:
    """Writes nothing."""
    build = Build(Plan())
    build.chosen = build.plan.select(targets)
    build.removed = manifest.leftovers(FOLDER, build.plan)
    due = [step for step in build.chosen if not build.is_current(step)]
    lines = [f"Would remove {path.as_posix()}" for path in build.removed]
    lines += [f"Would build {step.name}: {build.outcome(step).reasons[0]}" for step in due]
    print(printable("\n".join(lines)) or "Nothing to do.")
    build.review(writes=False)
    return build.summary()


def _run(build: Build) -> None:
    def task_cavebake() -> Iterator[Task]:
        yield from tasks_of(build)

    config = {
        "default_tasks": [step.name for step in build.chosen] or [BEGIN],
        "backend": "sqlite3",
        "dep_file": ":memory:",  # our tasks need no records
        "reporter": Reporter,
        "verbosity": 2,
        "outfile": sys.stdout,
    }
    loader = ModuleTaskLoader({"DOIT_CONFIG": config, "task_cavebake": task_cavebake})
    status = DoitMain(loader, config_filenames=()).run([])
    if status and not build.errors:
        build.errors.append("A task crashed. Please report the traceback.")
