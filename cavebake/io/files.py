"""Writing a file so that nobody ever sees half of it."""

import hashlib
import os
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from cavebake.errors import UserError

PROJECT_FILE = Path("assets", "cavebake.toml")
TEMPORARY = ".cavebake-tmp"

Signature = tuple[int, ...] | None

_PATIENCE = 50  # tenths of a second


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Yield a temporary name beside `path`, and rename it to `path` if all goes well."""
    path.parent.mkdir(parents=True, exist_ok=True)
    # The name itself may already be as long as the disk allows.
    label = hashlib.sha256(os.fsencode(path.name)).hexdigest()[:16]
    temporary = path.with_name(f".{label}.{os.getpid()}{TEMPORARY}")
    try:
        yield temporary
        _rename(temporary, path)
    except OSError as error:
        if error.errno and error.filename in (None, str(temporary)):
            error.filename = str(path)
        raise
    finally:
        temporary.unlink(missing_ok=True)


def write_whole(path: Path, *parts: bytes | memoryview) -> None:
    with replacing(path) as temporary, temporary.open("wb") as file:
        file.writelines(parts)


def identity(path: Path) -> object:
    """The same for every spelling of one file, through links and in any letter case. None if
    there is no such file."""
    try:
        real = path.resolve()  # `new/../a` is `a` as soon as a writer has made `new`
        status = real.stat()
    except (OSError, RuntimeError, ValueError):
        return None
    # Some network drives on Windows number no files.
    return (status.st_dev, status.st_ino) if status.st_ino else os.path.normcase(real)


def signature(path: Path) -> Signature:
    """Changes with every write, even one that is undone. It never decides what is current."""
    try:
        status = path.stat()
    except (OSError, ValueError):
        return None
    return status.st_ino, status.st_size, status.st_mtime_ns, status.st_ctime_ns


def require_empty(folder: Path) -> None:
    if folder.resolve().is_file() or any(folder.resolve().glob("*")):
        raise UserError(f"{folder} is not empty, and was left alone. Choose another folder.")


def write_through(path: Path, content: bytes | memoryview, *, appends: bool = False) -> None:
    """To the disk itself, so that a rename cannot outlive the content in a power cut."""
    with path.open("ab" if appends else "wb") as file:
        file.write(content)
        file.flush()
        os.fsync(file.fileno())


def _rename(temporary: Path, path: Path) -> None:
    """Windows refuses while a viewer is reading the old file."""
    for _ in range(_PATIENCE if os.name == "nt" else 0):
        try:
            temporary.replace(path)
            return
        except PermissionError:
            time.sleep(0.1)
    temporary.replace(path)
