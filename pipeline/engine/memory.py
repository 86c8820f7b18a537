"""glibc keeps what threads have freed, and a large step's peak would add to the last one's."""

import ctypes
import sys


def return_freed_memory() -> None:
    if sys.platform == "linux" and (trim := getattr(ctypes.CDLL(None), "malloc_trim", None)):
        trim(0)
