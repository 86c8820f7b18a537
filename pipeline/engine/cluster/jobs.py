"""Whole steps on the workers. doit still takes the steps in turn, and finds their work begun."""

from collections.abc import Sequence
from concurrent.futures import Future
from typing import Any

from cavebake.errors import UserError
from cavebake.pipeline.engine.cluster.spread import Cluster
from cavebake.pipeline.engine.step import Step

_JOBS_A_WORKER = 2  # in hand, so that no worker waits for the client
_WORKERS_A_JOB = 2  # with more, a scene's rays are better spread over them all


class JobQueue:
    def __init__(self, cluster: Cluster) -> None:
        self._cluster = cluster
        self._submitted: dict[Step, Future[Any]] = {}
        self._remote_groups: set[str] = set()

    def submit(self, step: Step, ready: Sequence[Step]) -> Future[Any] | None:
        """The result of its job, or None if it had better run here. `ready` are the other due
        steps that have all they need; some of their jobs are submitted with it."""
        alike = [other for other in ready if other.group == step.group]
        workers = self._cluster.count_workers()
        if alike and workers <= _WORKERS_A_JOB * (1 + len(alike)):
            self._remote_groups.add(step.group)
        if step.group not in self._remote_groups:
            return None
        batch = [step, *alike][: _JOBS_A_WORKER * workers]
        # The longest first, so that all the workers end together.
        for other in sorted(batch, key=_cost, reverse=True):
            try:
                self._submit_once(other)
            except UserError:
                if other is step:  # another step's mistake is told in its own turn
                    raise
        return self._submitted.pop(step)

    def _submit_once(self, step: Step) -> None:
        assert step.job
        if step not in self._submitted:
            self._submitted[step] = self._cluster.submit(step.job.load())


def _cost(step: Step) -> float:
    return step.job.cost if step.job else 0.0
