"""Work shared among the cores. The pieces are compiled kernels or array code, which free the GIL.

Results come back in order and the pieces never depend on the number of threads, so neither do
the bytes. Each piece runs in its caller's context, and so adds to the caller's records.
"""

import os
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sized
from concurrent.futures import Future, ThreadPoolExecutor
from contextvars import copy_context
from typing import TypeVar

T = TypeVar("T")
R = TypeVar("R")

_AHEAD = 3  # pieces in hand for each thread: this bounds memory, and the wait after Ctrl-C

importing = threading.Lock()  # scipy's modules form circles, which two threads could enter at once

_jobs: int | None = None


def set_jobs(jobs: int | None) -> None:
    """None means every core that this process may use."""
    global _jobs
    _jobs = jobs


def jobs() -> int:
    if _jobs:
        return _jobs
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def in_order(work: Callable[[T], R], pieces: Iterable[T]) -> Iterator[R]:
    """Like `map`, on every thread."""
    if jobs() == 1 or (isinstance(pieces, Sized) and len(pieces) < 2):
        yield from map(work, pieces)
        return
    pool = ThreadPoolExecutor(jobs())
    pending: deque[Future[R]] = deque()
    try:
        for piece in pieces:
            pending.append(pool.submit(copy_context().run, work, piece))
            if len(pending) >= _AHEAD * jobs():
                yield pending.popleft().result()
        while pending:
            yield pending.popleft().result()
    finally:
        pool.shutdown(cancel_futures=True)


class LazyFuture(Future[R]):
    """Its work is done by the first caller of `result`."""

    def __init__(self, work: Callable[[], R]) -> None:
        super().__init__()
        self._pending = [work]

    def result(self, timeout: float | None = None) -> R:
        if self._pending:
            _resolve(self, self._pending.pop())  # and let go of what the work holds
        return super().result(timeout)


def submit(work: Callable[[], R]) -> Future[R]:
    """Starts it on another thread, if there is a core for it."""
    return LazyFuture(work) if jobs() == 1 else submit_to_thread(work)


def submit_to_thread(work: Callable[[], R]) -> Future[R]:
    """The thread is a daemon, unlike an executor's, so that Ctrl-C need not wait for it."""
    future = Future[R]()
    threading.Thread(target=copy_context().run, args=(_resolve, future, work), daemon=True).start()
    return future


def _resolve(future: Future[R], work: Callable[[], R]) -> None:
    try:
        future.set_result(work())
    except BaseException as error:
        future.set_exception(error)


def spans(count: int, size: int) -> list[slice]:
    return [slice(start, min(start + size, count)) for start in range(0, count, size)]


def for_spans(work: Callable[[slice], object], count: int, size: int) -> None:
    """Cover 0..count with calls that each write to their own part of the output."""
    for _ in in_order(work, spans(count, size)):
        pass
