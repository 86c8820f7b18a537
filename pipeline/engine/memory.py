"""When glibc gives freed memory back: after a step, and not within one."""

import ctypes
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager

# mallopt's numbers for them.
_TRIM_THRESHOLD = -1
_MMAP_THRESHOLD = -3
# Bytes. Left alone, glibc raises its threshold for mmap from the one to the other.
_FIRST_MMAP = 1 << 17
_LAST_MMAP = 1 << 25


def return_freed_memory() -> None:
    """glibc keeps what threads have freed, and a large step's peak would add to the last one's."""
    _call("malloc_trim", 0)


@contextmanager
def reusing_freed_memory() -> Iterator[None]:
    """Dask has its workers give back every array at once, which makes a bake a seventh slower."""
    dasks_threshold = os.environ.get("MALLOC_TRIM_THRESHOLD_", "")
    if dasks_threshold.isdigit():
        _set_thresholds(2 * _LAST_MMAP, _LAST_MMAP)
    try:
        yield
    finally:
        if dasks_threshold.isdigit():
            _set_thresholds(int(dasks_threshold), _FIRST_MMAP)
        return_freed_memory()


def _set_thresholds(trim: int, mmap: int) -> None:
    _call("mallopt", _TRIM_THRESHOLD, trim)
    _call("mallopt", _MMAP_THRESHOLD, mmap)


def _call(name: str, *arguments: int) -> None:
    if sys.platform == "linux" and (function := getattr(ctypes.CDLL(None), name, None)):
        function(*arguments)
