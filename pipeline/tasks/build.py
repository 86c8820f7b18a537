"""One run of a plan: what is due and why, and what became of each step."""

import time
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from importlib import import_module
from pathlib import Path
from typing import Any

from cavebake.errors import (
    UserError,
    describe_os_error,
    keeping_warnings,
    printable,
    warn,
    without_python_warnings,
)
from cavebake.pipeline.engine.cluster.ahead import SentAhead
from cavebake.pipeline.engine.inputs import SourceChangedError
from cavebake.pipeline.engine.interrupt import interruptible
from cavebake.pipeline.engine.locks import lock_build
from cavebake.pipeline.engine.records import Records
from cavebake.pipeline.engine.step import Step
from cavebake.pipeline.tasks import manifest
from cavebake.pipeline.tasks.diagnostics import Diagnostics
from cavebake.pipeline.tasks.plan import FOLDER, Plan
from cavebake.threads import importing, in_order, submit

_FEWER_PIXELS = "Give the projectors a smaller `size`"
_LIBRARIES = {"mesh": ("scipy.sparse.csgraph", "scipy.spatial", "h5py"), "light": ("cv2",)}
_FOR_MEMORY = {
    "": "Export the models coarser, or with smaller textures",
    "mesh": "Export the model coarser, or `exclude` hidden parts",
    "transfer": "Use a lower `quality`, or `exclude` hidden parts",
    "panel": "Lower the panel's `resolution`, or scale its `image` down",
    "light": "Scale the map down",
    "calibration": "Scale the photographs down",
    "export": "Lower the scene's `quality` or `lightmap_size`, or check the projectors' `size`",
    **dict.fromkeys(("warp", "rig", "simulation"), _FEWER_PIXELS),
}


@dataclass
class Outcome:
    reasons: list[str] = field(default_factory=list)  # why the step is due
    seconds: float | None = None  # None until it has run
    error: str | None = None

    @property
    def status(self) -> str:
        if self.error:
            return "failed"
        return "built" if self.seconds is not None else "due" if self.reasons else "current"


class Build:
    """One that another command asks for `is_on_demand`: it looks at the chosen steps alone, and
    clears nothing away."""

    def __init__(self, plan: Plan, is_on_demand: bool = False) -> None:
        self.plan = plan
        self.removed: list[Path] = []
        self.errors: list[str] = []
        self.warnings: list[str] = []  # that are no one step's
        self._is_on_demand = is_on_demand
        self.overtaken = False  # by an edit to a source
        self._outcomes: dict[Step, Outcome] = {}
        self.records = Records(FOLDER)
        self._forgotten = self.records.forgotten()
        self._lock: Any = None
        self.chosen: list[Step] = []  # by the targets, if they are known
        self._sent = SentAhead()

    def __reduce__(self) -> tuple[Callable[[], "Build"], tuple[()]]:
        """For `doit -n` where processes are spawned. Steps hold closures, so each plans anew."""
        return _planned_again, ()

    def outcome(self, step: Step) -> Outcome:
        if step not in self._outcomes:
            reasons = [str(fault) for fault in step.faults()]
            forgotten = ["`doit forget` named it"] * (step.name in self._forgotten)
            self._outcomes[step] = Outcome(reasons or forgotten)
        return self._outcomes[step]

    def is_current(self, step: Step) -> bool:
        return self.outcome(step).status in ("current", "built")

    def begin(self) -> str | None:
        """Like `make`, returns the message of a failure."""
        return self._attempt(self._prepare, None)

    def make(self, name: str, digest: str) -> str | None:
        """By name and digest, which another process can check against its own plan."""
        step = next((s for s in self.plan.steps if (s.name, s.digest) == (name, digest)), None)
        if step is None:
            return f"{name}: a source changed during the build. Build again."

        def work() -> None:
            step.run(self._sent.result_of(step, partial(self._ready_after, step)))
            manifest.record(FOLDER, [step])

        outcome, started = self.outcome(step), time.perf_counter()
        outcome.error = self._attempt(work, step)
        outcome.seconds = time.perf_counter() - started
        return outcome.error

    def end(self) -> None:
        if self._lock:
            self._lock.release()
            self._lock = None

    def remember(self) -> None:
        """Once doit has closed its database. A command that asked about no task changed none."""
        if self._outcomes:
            self.records.remember(self._forgotten)

    def review(self, writes: bool = True) -> None:
        """Ends a build with the warnings that still hold: those of earlier builds, which on demand
        would be in the way, and those about the whole project."""
        for step in [] if self._is_on_demand else self.chosen or [*self._outcomes]:
            if self.outcome(step).status == "current":
                for warning in step.kept_warnings():
                    warn(f"{step.name}: {warning}", is_kept=False)
        with interruptible(), without_python_warnings(), keeping_warnings(self.warnings):
            diagnostics = Diagnostics(self.plan)
            for warning in diagnostics.warnings:
                warn(warning)
        if writes and not self.errors:
            diagnostics.remember()

    def summary(self, steps: list[Step]) -> dict[str, Any]:
        tasks: list[dict[str, Any]] = [
            {
                "name": step.name,
                "status": (outcome := self.outcome(step)).status,
                "reasons": outcome.reasons,
                "seconds": round(outcome.seconds or 0.0, 3),
                "outputs": [path.as_posix() for path in step.outputs],
                "digest": step.digest,
                "warnings": step.kept_warnings() if self.is_current(step) else (),
            }
            for step in steps
        ]
        kept = [f"{task['name']}: {warning}" for task in tasks for warning in task["warnings"]]
        return {
            "ok": not self.errors,
            "errors": self.errors,
            "warnings": [*kept, *self.warnings],
            "tasks": tasks,
            "removed": [path.as_posix() for path in self.removed],
        }

    def _ready_after(self, step: Step) -> list[Step]:
        return [
            other
            for other in self.chosen
            if other.job
            and other is not step
            and self.outcome(other).status == "due"
            and all(map(self.is_current, other.needs))
        ]

    def _prepare(self) -> None:
        """Nothing is cleared away for a project that has a mistake."""
        self._lock = lock_build(FOLDER)
        plan = self.plan
        steps = self.chosen if self._is_on_demand else plan.steps
        list(in_order(self.outcome, steps))  # each reads all its outputs
        current = [step for step in steps if self.is_current(step)]
        # `emission` is checked against the model too, though only the transfer depends on it.
        unbuilt = {*steps} - {*current}
        due = [
            name
            for name, scene in plan.project.scene.items()
            if plan.bakes.meshes[name] in unbuilt
            or (scene.emission and plan.bakes.transfers[name] in unbuilt)
        ]
        groups = {step.group for step in self.chosen or plan.steps if step not in current}
        preparing = submit(partial(_load_libraries, groups))  # while the files are read
        try:
            plan.sources.check(due)
        except UserError:
            for name in due:
                plan.bakes.meshes[name].inputs.check_unchanged()
            raise
        finally:
            preparing.result()
        plan.sources.remember()
        if self._is_on_demand:
            return manifest.record(FOLDER, current)
        self.removed = manifest.tidy(FOLDER, plan, current)
        for path in self.removed:
            print(printable(f"Removed {path.as_posix()}"), flush=True)

    def _attempt(self, work: Callable[[], None], step: Step | None) -> str | None:
        try:
            with interruptible(), without_python_warnings():
                work()
            return None
        except UserError as error:
            self.overtaken |= isinstance(error, SourceChangedError)
            message = str(error)
        except OSError as error:
            message = describe_os_error(error)
        except MemoryError:
            remedy = _FOR_MEMORY.get(step.group if step else "", "Run `cavebake build bake`")
            message = f"out of memory. {remedy}, or build on a machine with more."
        self.errors.append(f"{step.name}: {message}" if step else message)
        return self.errors[-1]


def _load_libraries(groups: set[str]) -> None:
    with importing:
        for name in (name for group in sorted(groups) for name in _LIBRARIES.get(group, ())):
            import_module(name)


def _planned_again() -> Build:
    return Build(Plan())
