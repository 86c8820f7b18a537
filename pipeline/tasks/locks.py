"""One build at a time in a folder. The system frees the lock of a process that dies."""

import os
import sys
from functools import cache
from pathlib import Path
from typing import TYPE_CHECKING

from cavebake.artifacts.folder import BuildFolder

if TYPE_CHECKING:
    from filelock import BaseFileLock


def lock_build(folder: BuildFolder) -> "BaseFileLock":
    """Waits for it. A process may take it again, and releases it as often."""
    from filelock import Timeout

    lock = lock_on(folder.work / "build.lock")
    try:
        lock.acquire(blocking=False)
    except Timeout:
        print(f"Waiting for another build in {folder.root} to end.", file=sys.stderr, flush=True)
        lock.acquire(poll_interval=0.2)
    return lock


def lock_on(path: Path) -> "BaseFileLock":
    path.parent.mkdir(parents=True, exist_ok=True)
    return _lock(path.absolute(), os.getpid())


@cache
def _lock(path: Path, process: int) -> "BaseFileLock":
    """`doit -n` forks, and a child must not count its parent's lock as its own."""
    from filelock import FileLock

    return FileLock(path, thread_local=False)
