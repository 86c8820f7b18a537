"""One run of a plan: what is due and why, and what became of each step."""

import time
from collections.abc import Callable
from concurrent.futures import Future
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from filelock import BaseFileLock

from cavebake.errors import (
    UserError,
    describe_os_error,
    keeping_warnings,
    printable,
    warn,
    without_python_warnings,
)
from cavebake.pipeline.engine.cluster.jobs import JobQueue
from cavebake.pipeline.engine.cluster.spread import current_cluster
from cavebake.pipeline.engine.inputs import SourceChangedError
from cavebake.pipeline.engine.interrupt import interruptible
from cavebake.pipeline.engine.locks import lock_build
from cavebake.pipeline.engine.stages import evict, size_limit
from cavebake.pipeline.engine.step import Step
from cavebake.pipeline.project.schema import Scene
from cavebake.pipeline.tasks import manifest
from cavebake.pipeline.tasks.diagnostics import Diagnostics
from cavebake.pipeline.tasks.plan import FOLDER, Plan
from cavebake.threads import in_order

_FEWER_PIXELS = "Give the projectors a smaller `size`"
# By group: the remedy for running out of memory. The first is for the reading of the models.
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
        if self.seconds is not None:
            return "built"
        return "due" if self.reasons else "current"


class Build:
    """One that another command asks for `is_on_demand`: it looks at the chosen steps alone, and
    clears nothing away."""

    def __init__(self, plan: Plan, is_on_demand: bool = False) -> None:
        self.plan = plan
        self.chosen: list[Step] = []  # by the targets; plain `doit` does not tell us those
        self.removed: list[Path] = []
        self.errors: list[str] = []
        self.warnings: list[str] = []  # about the whole project, not about one step
        self.has_stale_plan = False  # a step failed because a source was saved while it ran
        self._is_on_demand = is_on_demand
        self._outcomes: dict[Step, Outcome] = {}
        self._lock: BaseFileLock | None = None
        cluster = current_cluster.get()
        self._jobs = JobQueue(cluster) if cluster else None

    def __reduce__(self) -> tuple[Callable[[], "Build"], tuple[()]]:
        """For `doit -n` where processes are spawned. Steps hold closures, so each plans anew."""
        return _planned_again, ()

    def outcome(self, step: Step) -> Outcome:
        if step not in self._outcomes:
            reasons = [str(fault) for fault in step.faults()]
            if not reasons and step.is_forgotten:
                reasons = ["`doit forget` named it"]
            self._outcomes[step] = Outcome(reasons)
        return self._outcomes[step]

    def is_current(self, step: Step) -> bool:
        return self.outcome(step).status in ("current", "built")

    def begin(self) -> str | None:
        """Like `make`, returns the message of a failure."""
        return self._attempt(self._prepare, None)

    def make(self, name: str, digest: str) -> str | None:
        """By name and digest, which another process can check against its own plan."""
        step = next((step for step in self.plan.steps if step.name == name), None)
        if step is None or step.digest != digest:
            return f"{name}: a source changed during the build. Build again."

        def work() -> None:
            step.run(self._submit_to_cluster(step))
            evict(FOLDER.cache, size_limit())
            manifest.record(FOLDER, [step])

        outcome = self.outcome(step)
        started = time.perf_counter()
        outcome.error = self._attempt(work, step)
        outcome.seconds = time.perf_counter() - started
        return outcome.error

    def end(self) -> None:
        if self._lock:
            self._lock.release()
            self._lock = None

    def review(self, writes: bool = True) -> None:
        """Ends a build with the warnings that still hold: those about the whole project, and
        those that earlier builds gave, unless another command is waiting to give its own output."""
        if not self._is_on_demand:
            self._repeat_kept_warnings()
        with interruptible(), without_python_warnings(), keeping_warnings(self.warnings):
            diagnostics = Diagnostics(self.plan)
            for warning in diagnostics.warnings:
                warn(warning)
        if writes and not self.errors:
            diagnostics.remember()

    def summary(self) -> dict[str, Any]:
        tasks = [self._summary_of(step) for step in self.chosen]
        kept = [f"{task['name']}: {warning}" for task in tasks for warning in task["warnings"]]
        return {
            "ok": not self.errors,
            "errors": self.errors,
            "warnings": [*kept, *self.warnings],
            "tasks": tasks,
            "removed": [path.as_posix() for path in self.removed],
        }

    def _summary_of(self, step: Step) -> dict[str, Any]:
        outcome = self.outcome(step)
        return {
            "name": step.name,
            "status": outcome.status,
            "reasons": outcome.reasons,
            "seconds": round(outcome.seconds or 0.0, 3),
            "outputs": [path.as_posix() for path in step.outputs],
            "digest": step.digest,
            "warnings": step.kept_warnings() if self.is_current(step) else (),
        }

    def _repeat_kept_warnings(self) -> None:
        for step in self.chosen or [*self._outcomes]:
            if self.outcome(step).status == "current":
                for warning in step.kept_warnings():
                    warn(f"{step.name}: {warning}", is_kept=False)

    def _submit_to_cluster(self, step: Step) -> Future[Any] | None:
        if not (self._jobs and step.job):
            return None
        ready = [
            other
            for other in self.chosen
            if other.job
            and other is not step
            and self.outcome(other).status == "due"
            and all(map(self.is_current, other.needs))
        ]
        return self._jobs.submit(step, ready)

    def _prepare(self) -> None:
        """Takes the lock, checks the models and tidies the folder, in that order, so that nothing
        is cleared away for a project that has a mistake."""
        size_limit()
        self._lock = lock_build(FOLDER)
        steps = self.chosen if self._is_on_demand else self.plan.steps
        list(in_order(self.outcome, steps))  # each reads all its outputs
        current = [step for step in steps if self.is_current(step)]
        due = {*steps} - {*current}
        self._check_models(due, {*current})
        self.plan.sources.remember()
        if self._is_on_demand:
            manifest.record(FOLDER, current)
            return
        self.removed = manifest.tidy(FOLDER, self.plan, current)
        for path in self.removed:
            print(printable(f"Removed {path.as_posix()}"), flush=True)

    def _check_models(self, due: set[Step], current: set[Step]) -> None:
        bakes = self.plan.bakes

        def needs_check(name: str, scene: Scene) -> bool:
            mesh = bakes.meshes[name]
            if mesh in current and bakes.transfers[name] not in current:
                return not self.plan.bakes.knows_all_names(name, scene)
            return mesh in due

        scenes = [name for name, keys in self.plan.project.scene.items() if needs_check(name, keys)]
        try:
            self.plan.sources.check(scenes)
        except UserError:
            for name in scenes:  # half a saved file is no mistake of the user's
                bakes.meshes[name].inputs.check_unchanged()
            raise

    def _attempt(self, work: Callable[[], None], step: Step | None) -> str | None:
        try:
            with interruptible(), without_python_warnings():
                work()
            return None
        except UserError as error:
            self.has_stale_plan |= isinstance(error, SourceChangedError)
            message = str(error)
        except OSError as error:
            message = describe_os_error(error)
        except MemoryError:
            remedy = _FOR_MEMORY.get(step.group if step else "", "Run `cavebake build bake`")
            message = f"out of memory. {remedy}, or build on a machine with more."
        self.errors.append(f"{step.name}: {message}" if step else message)
        return self.errors[-1]


def _planned_again() -> Build:
    return Build(Plan())
