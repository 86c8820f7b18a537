"""The project in the current folder, as doit tasks."""

import atexit
import shutil
import sys
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, ClassVar

from doit import Globals
from doit.exceptions import TaskFailed

from cavebake.errors import UserError, describe_os_error, printable
from cavebake.pipeline.engine.records import Records
from cavebake.pipeline.engine.reporter import Reporter
from cavebake.pipeline.engine.step import Step
from cavebake.pipeline.tasks import manifest
from cavebake.pipeline.tasks.build import Build
from cavebake.pipeline.tasks.plan import FOLDER, GROUPS, Plan

Task = dict[str, Any]

_SINGLES = {"contents": "List the scenes, lights and rigs", "report": f"Write {FOLDER.report}"}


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
    (records := Records(FOLDER)).discard_if_damaged()
    output = {"reporter": _ReviewingReporter, "verbosity": 2, "outfile": sys.stdout}
    return {"backend": records.backend, "dep_file": str(records.path), **output}


def project_tasks() -> Iterator[Task]:
    """Every task of assets/cavebake.toml, for a task function in a dodo.py to yield."""
    try:
        build = Build(Plan())
    except UserError as error:
        sys.exit(printable(f"Error: {error}"))
    except OSError as error:
        sys.exit(f"Error: {describe_os_error(error)}")
    atexit.register(build.remember)  # under `doit -n`, a teardown runs too early, in a child
    _ReviewingReporter.build = build
    yield from tasks_of(build)


def tasks_of(build: Build) -> Iterator[Task]:
    yield {
        "basename": "_begin",
        "actions": [partial(_failing_with, build.begin)],
        "teardown": [build.end],
        "clean": [_Sweep(build)],
        "io": {"capture": False},
    }
    yield from ({"basename": group, "name": None, "doc": doc} for group, doc in GROUPS.items())
    yield from (_step_task(build, step) for step in build.plan.steps)
    yield {
        "basename": "bake",
        "doc": "Write every artifact; needs no OpenGL",
        "actions": None,
        "task_dep": [step.name for step in build.plan.bakes.steps],
    }


def _step_task(build: Build, step: Step) -> Task:
    # The runtime finds every other artifact through the contents.
    first = "_begin" if step.group == "contents" else "contents"
    return {
        "basename": step.group,
        **({"name": step.subject} if step.subject else {"doc": _SINGLES[step.group]}),
        "actions": [partial(_failing_with, partial(build.make, step.name, step.digest))],
        "targets": [
            path for path in step.files if path not in build.plan.files
        ],  # `clean` takes them
        "task_dep": list(dict.fromkeys([first, *(need.name for need in step.needs)])),
        "uptodate": [_IsCurrent(build, step)],
        "clean": True,
        "io": {"capture": False},
    }


def _failing_with(work: Callable[[], str | None], /) -> Any:
    return TaskFailed(message) if (message := work()) else None


class _IsCurrent:
    """A class, because `doit info` prints it as the reason."""

    def __init__(self, build: Build, step: Step) -> None:
        self._build, self._step = build, step

    def __call__(self, task: Any) -> bool:
        is_current, known = self._build.is_current(self._step), Globals.dep_manager
        if is_current and known and not known.get_result(task.name):
            known.save_success(
                task, self._step.digest
            )  # so that `doit forget` has a record to take
        return is_current

    def __repr__(self) -> str:
        return printable("; ".join(self._build.outcome(self._step).reasons))


class _Sweep:
    """What `doit clean` removes besides the tasks' targets."""

    def __init__(self, build: Build) -> None:
        self._build = build

    def __call__(self) -> None:
        for path in (*manifest.leftovers(FOLDER, self._build.plan), FOLDER.manifest):
            path.unlink(missing_ok=True)
        unfinished = [step.work for step in self._build.plan.steps]
        for path in (FOLDER.batches, FOLDER.memos, *unfinished):
            shutil.rmtree(path, ignore_errors=True)

    def __repr__(self) -> str:
        return "<remove the manifest and unfinished work>"
