"""Where pieces of work run. The same function does a piece, whichever machine it is on."""

from collections.abc import Callable, Iterator, Sequence
from contextvars import ContextVar
from functools import partial
from typing import Any, TypeVar

from cavebake.io.progress import tracked
from cavebake.threads import in_order

S = TypeVar("S")
P = TypeVar("P")
R = TypeVar("R")

Mapper = Callable[[Callable[[Any, Any], Any], Any, Sequence[Any]], Iterator[Any]]


def _on_threads(work: Callable[[S, P], R], shared: S, pieces: Sequence[P]) -> Iterator[R]:
    return in_order(partial(work, shared), pieces)


mapper: ContextVar[Mapper] = ContextVar("mapper", default=_on_threads)


def spread(work: Callable[[S, P], R], shared: S, pieces: Sequence[P], label: str) -> Iterator[R]:
    """Each piece's result, in order. All three must pickle; `shared` travels once."""
    results = mapper.get()(work, shared, pieces)
    return (done for _, done in zip(tracked(pieces, label), results, strict=True))
