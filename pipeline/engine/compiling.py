"""The first build on a machine: other processes compile the kernels that it will come to.

kernels.json lists those that each kind of task calls, in that order. It only saves time, since a
kernel that it lacks is compiled when it is called. `python -m benchmarks.list_kernels` writes it.
"""

import gc
import json
import os
import threading
from collections.abc import Collection, Iterator
from contextlib import suppress
from functools import cache, partial
from pathlib import Path
from pkgutil import resolve_name
from typing import Any

from cavebake.io.isolation import isolated
from cavebake.threads import jobs, submit_to_thread

KERNEL_LIST = Path(__file__).with_name("kernels.json")

_MOST_CHILDREN = 4  # each takes 300 MB, and more would only wait for the longest kernel
_YIELDING = 10  # as `nice` counts


def compile_ahead(groups: Collection[str]) -> None:
    """The kernels of these kinds of task, as soon as any kernel turns out to be new here."""
    if not any(group in groups for group, *_ in _listed()["kernels"]):
        return  # without loading numba
    from cavebake.pipeline.kernels.dispatchers import Kernel

    @cache
    def start() -> None:
        for number in range(children := min(jobs() - 1, _MOST_CHILDREN)):
            submit_to_thread(partial(isolated, _compile, [*groups], number, children, keep=False))

    Kernel.on_first_compile = start if jobs() > 1 else None


def listed_kernels(groups: Collection[str]) -> Iterator[tuple[Any, tuple[Any, ...]]]:
    """Each with the types of its arguments."""
    from cavebake.pipeline.kernels.signatures import type_from

    listed = _listed()
    for group, name, *arguments in listed["kernels"]:
        if group in groups:
            yield resolve_name(name), tuple(type_from(a, listed["types"]) for a in arguments)


def _listed() -> Any:
    return json.loads(KERNEL_LIST.read_text(encoding="utf-8"))


def _compile(groups: list[str], number: int, children: int) -> None:
    """Kernels that trace share many helpers, which each process must compile for itself. So every
    other child claims its share of them at once, while the rest work from the end."""
    from cavebake.pipeline.kernels.references import TupleReference

    gc.disable()  # it soon ends
    threading.Thread(target=_end_with_the_parent, daemon=True).start()
    tracing, plain = list[Any](), list[Any]()
    for kernel, arguments in listed_kernels(groups):
        if kernel.lacks(arguments):
            traces = any(isinstance(argument, TupleReference) for argument in arguments)
            (tracing if traces else plain).append((kernel, arguments))
    share = [] if number % 2 else tracing[number // 2 :: (children + 1) // 2]
    for kernel, arguments, claim in [(*each, each[0].claim()) for each in share]:
        _compile_if(claim, kernel, arguments)
    if hasattr(os, "nice"):
        os.nice(_YIELDING)
    for kernel, arguments in reversed(plain):
        _compile_if(kernel.lacks(arguments) and kernel.claim(), kernel, arguments)


def _compile_if(claim: Any, kernel: Any, arguments: tuple[Any, ...]) -> None:
    if claim:
        with claim, suppress(Exception):  # the build says so, if it needs this one
            kernel.compile_claimed(arguments)


def _end_with_the_parent() -> None:
    os.read(0, 1)
    os._exit(0)
