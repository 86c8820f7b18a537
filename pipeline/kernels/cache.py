"""Compiles a kernel with numba's `cache=True`, and makes that cache safe to rely on.

numba names a function's cache files after the function. So each signature of a kernel is compiled
under a name that ends in its fingerprint, and no edit can leave stale code in use.
"""

import re
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from types import FunctionType
from typing import Any

import numba
import xxhash
from filelock import FileLock

from cavebake.errors import warn
from cavebake.pipeline.kernels.fingerprint import fingerprint

MOST_ENTRIES = 150  # in one folder, where the busiest needs some 40
_LONGEST_WAIT = 120  # seconds: a lock on a network share may outlive its holder
_FINGERPRINT = re.compile(r"_jit([0-9a-f]{16})")


def compile_cached(
    function: FunctionType, signature: tuple[Any, ...], options: Mapping[str, object]
) -> Callable[..., Any]:
    """numba's dispatcher for arguments of these types alone."""
    name = f"{function.__name__}_jit{fingerprint(function, signature, options)}"
    renamed = _renamed(function, name)
    try:
        # Without a signature numba compiles nothing yet. It only looks for a folder to write to.
        folder = Path(numba.njit(cache=True)(renamed).stats.cache_path)
        with _CacheEntry(folder, name).checked():
            return numba.njit(signature, cache=True, **options)(renamed)
    except (OSError, RuntimeError):  # a full disk; no such folder
        dispatcher = numba.njit(signature, **options)(renamed)
    _warn_of_no_cache()
    return dispatcher


def _renamed(function: FunctionType, name: str) -> FunctionType:
    copy = FunctionType(function.__code__, function.__globals__, closure=function.__closure__)
    copy.__qualname__ = name
    return copy


@dataclass(frozen=True)
class _CacheEntry:
    """numba's files for one signature of one kernel, and our checksum of them."""

    folder: Path
    name: str

    @contextmanager
    def checked(self) -> Iterator[None]:
        """While numba loads the entry or makes it. Left alone, it would run damaged code."""
        record = self.folder / f"{self.name}.checksum"
        with self._locked():
            recorded = record.read_bytes() if record.exists() else None
            if recorded != self._checksum():
                for path in self._files():
                    path.unlink(missing_ok=True)
            yield
            with suppress(OSError):
                record.write_bytes(self._checksum())  # its time tells when it was last used
        if recorded is None:
            with suppress(OSError):  # another process may be evicting too
                _evict(self.folder)

    def _locked(self) -> ExitStack:
        """A process waits for what another is compiling. With no lock, both compile it."""
        held = ExitStack()
        with suppress(OSError, NotImplementedError):
            held.enter_context(FileLock(self.folder / f"{self.name}.lock", timeout=_LONGEST_WAIT))
        return held

    def _files(self) -> list[Path]:
        return sorted(self.folder.glob(f"*{self.name}*.nb[ic]"))

    def _checksum(self) -> bytes:
        return xxhash.xxh3_64_digest(b"".join(path.read_bytes() for path in self._files()))


def _evict(folder: Path) -> None:
    """Keeps the entries that were used last."""
    by_fingerprint = defaultdict(list)
    for path in folder.iterdir():
        if found := _FINGERPRINT.search(path.name):
            by_fingerprint[found[1]].append(path)
    if len(by_fingerprint) > MOST_ENTRIES:
        for files in sorted(by_fingerprint.values(), key=_last_use)[:-MOST_ENTRIES]:
            for path in files:
                path.unlink(missing_ok=True)


def _last_use(files: list[Path]) -> float:
    return max(path.stat().st_mtime for path in files)


@cache
def _warn_of_no_cache() -> None:
    warn(
        "There is nowhere to keep compiled code, so each build compiles. Set NUMBA_CACHE_DIR.",
        is_kept=False,
    )
