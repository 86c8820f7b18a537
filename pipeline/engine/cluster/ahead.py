"""Whole steps on the workers. doit still takes the steps in turn, and finds their work begun."""

from collections.abc import Callable, Sequence
from contextlib import nullcontext, suppress
from contextvars import ContextVar
from typing import Any, Protocol

from cavebake.errors import UserError
from cavebake.pipeline.engine.step import Job, Step

_AHEAD = 2  # jobs in hand for each worker, so that none waits for the client
_WORKERS_A_JOB = 2  # with more, a scene's rays are better spread over them all


class Workers(Protocol):
    def count(self) -> int: ...

    def send(self, job: Job) -> Callable[[], Any]:
        """Call the result to wait for the job's, which is None if no worker survives it."""


workers: ContextVar[Workers | None] = ContextVar("workers", default=None)


class SentAhead:
    def __init__(self) -> None:
        self._results: dict[Step, Callable[[], Any]] = {}
        self._groups: set[str] = set()

    def result_of(self, step: Step, due: Callable[[], Sequence[Step]]) -> Callable[[], Any] | None:
        """None if it is to run here. `due` lists the later steps that have all they need."""
        if not (step.job and (cluster := workers.get())):
            return None
        alike, count = [other for other in due() if other.group == step.group], cluster.count()
        if step.group not in self._groups and (
            not alike or count > _WORKERS_A_JOB * (1 + len(alike))
        ):
            return None
        self._groups.add(step.group)
        # The longest first, so that all the workers end together.
        for other in sorted([step, *alike[: _AHEAD * count - 1]], key=lambda each: -each.cost):
            if other.job and other not in self._results:
                # Another step's mistake is said again in its own turn.
                with nullcontext() if other is step else suppress(UserError):
                    self._results[other] = cluster.send(other.job())
        return self._results.pop(step)
