"""Where pieces of work run. The same function does a piece, whichever machine it is on."""

from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future
from contextvars import ContextVar
from typing import Any, Protocol, TypeVar

from cavebake.io.progress import tracked
from cavebake.pipeline.engine.step import Job
from cavebake.threads import in_order

S = TypeVar("S")
P = TypeVar("P")
R = TypeVar("R")

Prepare = Callable[[Any], Any]


class Cluster(Protocol):
    def count_workers(self) -> int: ...

    def map(
        self, work: Callable[..., Any], shared: object, pieces: Sequence[Any], prepare: Prepare
    ) -> Iterator[Any]:
        """As `spread`."""

    def submit(self, job: Job) -> Future[Any]:
        """Its result is None if no worker survives the job."""


current_cluster: ContextVar[Cluster | None] = ContextVar("current_cluster", default=None)


def spread(
    work: Callable[[S, P], R],
    shared: S,
    pieces: Sequence[Any],
    label: str,
    prepare: Callable[[Any], P] = lambda piece: piece,
) -> Iterator[R]:
    """Each piece's result, in order. `prepare` runs on this machine, for pieces too large to be
    made all at once. What it returns must pickle, like `work` and `shared`, which travels once."""
    if cluster := current_cluster.get():
        results = cluster.map(work, shared, pieces, prepare)
    else:
        results = in_order(lambda piece: work(shared, prepare(piece)), pieces)
    return (result for _, result in zip(tracked(pieces, label), results, strict=True))
