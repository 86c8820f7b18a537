"""One build at a time in a folder. The system frees the lock of a process that dies."""

import errno
import hashlib
import os
import sys
import tempfile
from functools import cache
from pathlib import Path

from filelock import BaseFileLock, FileLock, Timeout

from cavebake.artifacts.folder import BuildFolder
from cavebake.errors import warn

_UNSUPPORTED = (errno.ENOLCK, errno.ENOSYS, errno.ENOTSUP, errno.EOPNOTSUPP)


def lock_build(folder: BuildFolder) -> BaseFileLock:
    """Waits for the lock. It is re-entrant: a process releases it as often as it took it."""
    lock = lock_on(folder.work / "build.lock")
    try:
        lock.acquire(blocking=False)
    except Timeout:
        print(f"Waiting for another build in {folder.root} to end.", file=sys.stderr, flush=True)
        lock.acquire(poll_interval=0.2)
    return lock


def lock_on(path: Path) -> BaseFileLock:
    path.parent.mkdir(parents=True, exist_ok=True)
    return _lock(path.absolute(), os.getpid())


def _has_locks(folder: Path) -> bool:
    """Some network shares have none."""
    if sys.platform == "win32":
        return True
    import fcntl

    try:
        with tempfile.TemporaryFile(dir=folder) as probe:
            fcntl.flock(probe, fcntl.LOCK_SH | fcntl.LOCK_NB)
    except OSError as error:
        return error.errno not in _UNSUPPORTED
    return True


@cache
def _lock(path: Path, process: int) -> BaseFileLock:
    """`doit -n` may fork, and a child must not count its parent's lock as its own."""
    if not _has_locks(path.parent):
        path = _local_lock_path(path)
    return FileLock(path, thread_local=False)


def _local_lock_path(path: Path) -> Path:
    """A lock on this machine's own disk still keeps its builds apart."""
    if path.name == "build.lock":
        warn(
            "The build folder's disk has no file locks. Build it from one machine at a time.",
            is_kept=False,
        )
    label = hashlib.sha256(os.fsencode(path.resolve())).hexdigest()[:16]
    return Path(tempfile.gettempdir(), f"cavebake-{os.getuid()}-{label}.lock")
