"""One build at a time in a folder. The system frees the lock of a process that dies."""

import errno
import hashlib
import os
import sys
import tempfile
from functools import cache
from pathlib import Path
from typing import Any

from cavebake.artifacts.folder import BuildFolder
from cavebake.errors import warn

_UNSUPPORTED = (errno.ENOLCK, errno.ENOSYS, errno.ENOTSUP, errno.EOPNOTSUPP)


def lock_build(folder: BuildFolder) -> Any:
    """Waits for it. A process may take it again, and releases it as often."""
    from filelock import Timeout

    lock = lock_on(folder.work / "build.lock")
    try:
        lock.acquire(blocking=False)
    except Timeout:
        print(f"Waiting for another build in {folder.root} to end.", file=sys.stderr, flush=True)
        lock.acquire(poll_interval=0.2)
    return lock


def lock_on(path: Path) -> Any:
    path.parent.mkdir(parents=True, exist_ok=True)
    return _lock(path.absolute(), os.getpid())


def has_locks(folder: Path) -> bool:
    """Some network shares have none."""
    if sys.platform == "win32":
        return True
    import fcntl

    try:
        with tempfile.TemporaryFile(dir=folder) as probe:
            fcntl.flock(probe, fcntl.LOCK_SH | fcntl.LOCK_NB)
            fcntl.flock(probe, fcntl.LOCK_UN)
            fcntl.lockf(probe, fcntl.LOCK_SH | fcntl.LOCK_NB)  # SQLite's kind
    except OSError as error:
        return error.errno not in _UNSUPPORTED
    return True


@cache
def _lock(path: Path, process: int) -> Any:
    """`doit -n` may fork, and a child must not count its parent's lock as its own."""
    from filelock import FileLock

    if not has_locks(path.parent):
        path = _stand_in(path)
    return FileLock(path, thread_local=False)


def _stand_in(path: Path) -> Path:
    """A lock on this machine's own disk still keeps its builds apart."""
    if path.name == "build.lock":
        warn(
            "The build folder's disk has no file locks. Build it from one machine at a time.",
            is_kept=False,
        )
    label = hashlib.sha256(os.fsencode(path.resolve())).hexdigest()[:16]
    return Path(tempfile.gettempdir(), f"cavebake-{os.getuid()}-{label}.lock")
