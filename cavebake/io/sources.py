"""The one record of the files that readers open, or look for and miss.

A build depends on what was recorded while a model was read, and no command writes over it.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path

from cavebake.io.files import Signature, signature

Opened = dict[Path, Signature]  # as each file was before it was read

_record: ContextVar[Opened | None] = ContextVar("opened files", default=None)


def declare(path: Path) -> Path:
    """Call it before opening or looking for a user's file, and for each that a library opens.
    It works in `isolated` and in `cavebake.threads` too. Returns `path`."""
    if (record := _record.get()) is not None:
        record.setdefault(path, signature(path))
    return path


def declare_all(opened: Opened) -> None:
    """For whoever uses the result of an earlier reading."""
    if (record := _record.get()) is not None:
        for path, before in opened.items():
            record.setdefault(path, before)


@contextmanager
def recording(opened: Opened) -> Iterator[None]:
    """What is declared meanwhile goes to `opened`, and then to any recording further out."""
    token = _record.set(opened)
    try:
        yield
    finally:
        _record.reset(token)
        declare_all(opened)
