"""Where pieces of work run. The same function does a piece, whichever machine it is on."""

from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future
from contextvars import ContextVar
from typing import Any, TypeVar

from cavebake.io.progress import tracked
from cavebake.threads import LazyFuture, in_order, submit

S = TypeVar("S")
P = TypeVar("P")
R = TypeVar("R")

Prepare = Callable[[Any], Any]
Mapper = Callable[[Callable[[Any, Any], Any], Any, Sequence[Any], Prepare], Iterator[Any]]


def _on_threads(
    work: Callable[[S, P], R], shared: S, pieces: Sequence[Any], prepare: Prepare
) -> Iterator[R]:
    return in_order(lambda piece: work(shared, prepare(piece)), pieces)


mapper: ContextVar[Mapper] = ContextVar("mapper", default=_on_threads)


def submit_spreading(work: Callable[[], R]) -> Future[R]:
    """`submit`, for work that spreads. On a cluster it waits: a worker holds one scene."""
    return submit(work) if mapper.get() is _on_threads else LazyFuture(work)


def spread(
    work: Callable[[S, P], R], shared: S, pieces: Sequence[Any], label: str,
    prepare: Callable[[Any], P] = lambda piece: piece,
) -> Iterator[R]:  # fmt: skip
    """Each piece's result, in order. `prepare` runs on this machine, for pieces too large to be
    made all at once. What it returns must pickle, like `work` and `shared`, which travels once."""
    results = mapper.get()(work, shared, pieces, prepare)
    return (done for _, done in zip(tracked(pieces, label), results, strict=True))
