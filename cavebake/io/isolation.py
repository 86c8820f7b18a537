"""Runs a native reader in a child process, where a file that crashes it cannot take us along.

A child serves one call at a time and is kept for the next, since it takes a moment to start.
"""

import os
import pickle
import signal
import subprocess
import sys
import tempfile
import warnings
from collections.abc import Callable, Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeVar

from cavebake.io.sources import Opened, declare_all, recording

R = TypeVar("R")


class ReaderCrashError(RuntimeError):
    def __init__(self) -> None:
        super().__init__("the library that reads it crashed")


class _Child:
    def __init__(self) -> None:
        self.owner = os.getpid()
        self.process: Any = subprocess.Popen(
            [sys.executable, "-P", "-m", __name__],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,  # libraries print what they also raise
            cwd=tempfile.gettempdir(),  # on Windows, a folder in use cannot be deleted
            env=os.environ | {"PYTHONPATH": _search_path()},
        )

    def __del__(self) -> None:
        with suppress(Exception):
            if self.owner == os.getpid():
                self.process.kill()
                self.process.communicate()


_idle: list[_Child] = []


def _search_path() -> str:
    """Ours, but for OpenCV's own folder. That is on it while any thread imports cv2, and holds a
    `typing` that would hide Python's from the child."""
    folders = [Path(entry).absolute() for entry in sys.path.copy()]
    return os.pathsep.join(
        str(f) for f in folders if not (f.name == "cv2" and (f / "typing").is_dir())
    )


def isolated(function: Callable[..., R], *arguments: object, keep: bool = True) -> R:
    """`function` is a module's own. Its result or its exception comes back; a crash raises
    ReaderCrashError. Without `keep` the child ends, for a library that never frees its memory."""
    arguments = tuple(a.absolute() if isinstance(a, Path) else a for a in arguments)
    for child in _children():
        with suppress(EOFError, OSError, pickle.UnpicklingError):
            _send(child.process.stdin, (function, arguments))
            has_failed, result, opened = pickle.load(child.process.stdout)
            if keep:
                _idle.append(child)
            break
    else:
        raise ReaderCrashError
    declare_all(opened)
    if has_failed:
        raise result
    return result


def _children() -> Iterator[_Child]:
    """An idle one, then a new one: an earlier file may have left the first one damaged."""
    with suppress(IndexError):
        if (child := _idle.pop()).owner == os.getpid():
            yield child
    yield _Child()


def _send(pipe: Any, message: object) -> None:
    pickle.dump(message, pipe, pickle.HIGHEST_PROTOCOL)
    pipe.flush()


def _serve() -> None:
    answers = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # what a library prints is no answer
    signal.signal(signal.SIGINT, signal.SIG_DFL)
    warnings.simplefilter("ignore")
    while sys.stdin.buffer.peek(1):  # type: ignore[union-attr]
        opened: Opened = {}
        with recording(opened):
            outcome = _attempt(*pickle.load(sys.stdin.buffer))
        _send(answers, (*outcome, opened))


def _attempt(function: Callable[..., object], arguments: tuple[object, ...]) -> tuple[bool, object]:
    try:
        return False, function(*arguments)
    except Exception as error:
        is_portable = type(error).__module__.partition(".")[0] in ("builtins", "cavebake")
        return True, error if is_portable else ValueError(str(error))


if __name__ == "__main__":
    _serve()
