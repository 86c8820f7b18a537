"""The project in the current folder, as doit tasks.

The outputs' seals alone decide what is current. doit's own database serves users' tasks.
"""

import json
import os
import shutil
import sys
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, ClassVar

from doit.exceptions import TaskFailed, UnmetDependency
from doit.reporter import ConsoleReporter

from cavebake.errors import UserError, describe_os_error, printable
from cavebake.pipeline.engine.step import Step, with_needs
from cavebake.pipeline.tasks import manifest
from cavebake.pipeline.tasks.build import Build
from cavebake.pipeline.tasks.plan import FOLDER, GROUPS, Plan

Task = dict[str, Any]

BEGIN = "_begin"  # the task that comes before all others

_DATABASE = FOLDER.root / ".doit.db.json"  # SQLite would need file locks, which some shares lack
_SINGLES = {"contents": "List the scenes, lights and rigs", "report": f"Write {FOLDER.report}"}


class Reporter(ConsoleReporter):  # type: ignore[misc]
    """A line for each task, as doit prints by default, and a failure as one message."""

    def write(self, text: str) -> None:
        try:
            self.outstream.write(text)
            self.outstream.flush()  # keeps the order with standard error in a log
        except BrokenPipeError:  # as after `| head`; doit would print a traceback
            os.dup2(os.open(os.devnull, os.O_WRONLY), self.outstream.fileno())
            sys.exit(1)

    def skip_uptodate(self, task: Any) -> None:
        if task.actions:
            super().skip_uptodate(task)

    def add_failure(self, task: Any, fail: Any) -> None:
        if isinstance(fail, TaskFailed):
            print(f"Error: {printable(fail.message)}", file=sys.stderr)
        elif not isinstance(fail, UnmetDependency):
            super().add_failure(task, fail)


class _ReviewingReporter(Reporter):
    """doit makes it from its class alone, and calls it last, in the main process."""

    build: ClassVar[Build | None] = None

    def complete_run(self) -> None:
        super().complete_run()
        if self.build:
            self.build.review()


def doit_config() -> dict[str, Any]:
    """The value for a dodo.py's DOIT_CONFIG."""
    FOLDER.root.mkdir(exist_ok=True)
    try:
        json.loads(_DATABASE.read_bytes())
    except (FileNotFoundError, ValueError):  # doit would refuse one that a kill has cut short
        _DATABASE.unlink(missing_ok=True)
    return {
        "backend": "json",
        "dep_file": str(_DATABASE),
        "reporter": _ReviewingReporter,
        "verbosity": 2,
        "outfile": sys.stdout,
    }


def project_tasks() -> Iterator[Task]:
    """Every task of assets/cavebake.toml, for a task function in a dodo.py to yield."""
    try:
        build = Build(Plan())
        for step in _named_to_forget(build.plan, sys.argv[1:]):
            step.forget()
    except UserError as error:
        sys.exit(printable(f"Error: {error}"))
    except OSError as error:
        sys.exit(f"Error: {describe_os_error(error)}")
    _ReviewingReporter.build = build
    yield from tasks_of(build)


def _named_to_forget(plan: Plan, command_line: list[str]) -> list[Step]:
    """`doit forget` only drops doit's records, and has no hook. But a step without a record may
    well be current, as in a copied build, so we read the same command line."""
    if "forget" not in command_line:  # doit lets no task have a command's name
        return []
    words = {*command_line[command_line.index("forget") + 1 :]}
    if words & {"-a", "--all"}:
        return plan.steps
    named = [step for name, steps in plan.targets.items() if name in words for step in steps]
    return with_needs(named) if words & {"-s", "--follow-sub"} else named


def tasks_of(build: Build) -> Iterator[Task]:
    yield {
        "basename": BEGIN,
        "actions": [partial(_failing_with, build.begin)],
        "teardown": [build.end],
        "clean": [_CleanAction(build)],
        "io": {"capture": False},
    }
    for group, doc in GROUPS.items():
        yield {"basename": group, "name": None, "doc": doc}
    for step in build.plan.steps:
        yield _step_task(build, step)
    yield {
        "basename": "bake",
        "doc": "Write every artifact; needs no OpenGL",
        "actions": None,
        "task_dep": [step.name for step in build.plan.bakes.steps],
    }


def _step_task(build: Build, step: Step) -> Task:
    # The runtime finds every other artifact through the contents.
    first = BEGIN if step.group == "contents" else "contents"
    naming = {"name": step.subject} if step.subject else {"doc": _SINGLES[step.group]}
    # `doit clean` removes a task's targets, so none may be a source.
    targets = [path for path in step.files if path not in build.plan.files]
    return {
        "basename": step.group,
        **naming,
        "actions": [partial(_failing_with, partial(build.make, step.name, step.digest))],
        "targets": targets,
        "task_dep": list(dict.fromkeys([first, *(need.name for need in step.needs)])),
        "uptodate": [_IsCurrent(build, step)],
        "clean": True,
        "io": {"capture": False},
    }


def _failing_with(work: Callable[[], str | None], /) -> Any:
    message = work()
    return TaskFailed(message) if message else None


class _IsCurrent:
    """A class, because `doit info` prints it as the reason."""

    def __init__(self, build: Build, step: Step) -> None:
        self._build = build
        self._step = step

    def __call__(self) -> bool:
        return self._build.is_current(self._step)

    def __repr__(self) -> str:
        return printable("; ".join(self._build.outcome(self._step).reasons))


class _CleanAction:
    """What `doit clean` removes besides the tasks' targets."""

    def __init__(self, build: Build) -> None:
        self._build = build

    def __call__(self) -> None:
        for path in (*manifest.leftovers(FOLDER, self._build.plan), FOLDER.manifest):
            path.unlink(missing_ok=True)
        unfinished = [step.work for step in self._build.plan.steps]
        for path in (FOLDER.cache, FOLDER.memos, *unfinished):
            shutil.rmtree(path, ignore_errors=True)

    def __repr__(self) -> str:
        return "<remove the manifest, the cache and unfinished work>"
