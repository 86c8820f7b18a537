"""Progress of a long loop: a bar on a terminal, a plain line now and then in a log."""

import sys
import time
from collections.abc import Iterator, Sequence
from typing import TypeVar

import click

T = TypeVar("T")

SECONDS_BETWEEN_LINES = 3.0


def tracked(steps: Sequence[T], label: str) -> Iterator[T]:
    """Yield the steps, which should each take about as long."""
    if sys.stderr.isatty():
        return _with_bar(steps, label)
    return _with_lines(steps, label)


def _with_bar(steps: Sequence[T], label: str) -> Iterator[T]:
    with click.progressbar(steps, label=f"  {label}", file=sys.stderr, width=24) as bar:
        yield from bar


def _with_lines(steps: Sequence[T], label: str) -> Iterator[T]:
    started = last_line = time.perf_counter()
    for done, step in enumerate(steps):
        now = time.perf_counter()
        if done == 1:
            started = last_line = now  # the first step may have waited for the compiler
        if done > 1 and now - last_line >= SECONDS_BETWEEN_LINES:
            left = (now - started) / (done - 1) * (len(steps) - done)
            print(f"  {label}: {done / len(steps):.0%}, {left:.0f} s left", file=sys.stderr)
            last_line = now
        yield step
