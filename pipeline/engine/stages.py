"""The stages within a step. Each result is kept in `build/.cache/` under the digest of what went
into it, so an edit redoes only the stages that it reaches. Losing one costs only its time."""

import dataclasses
import errno
import os
import threading
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import Future
from contextlib import contextmanager, suppress
from functools import partial
from pathlib import Path
from typing import Any, Generic, TypeVar

import numpy as np
import xxhash

from cavebake.artifacts import store
from cavebake.artifacts.seal import Seal
from cavebake.errors import UserError
from cavebake.io.files import write_whole
from cavebake.pipeline.engine.step import VERSIONS
from cavebake.threads import submit

T = TypeVar("T")

_LIMIT = "CAVEBAKE_CACHE_GB"
_USUAL_LIMIT = 5.0  # a house at `final`, or a dozen cars

_warm: dict[str, Any] | None = None  # by digest: the results of the latest step, if they are kept


def keep_warm() -> None:
    """From now on the latest step's results also stay in memory, with those that no file holds."""
    global _warm
    _warm = {}


class Stage(Generic[T]):
    """Its work is done when its value is first asked for."""

    def __init__(self, digest: str, find: Callable[[], T]) -> None:
        self.digest = digest
        self._pending = [find]
        self._lock = threading.Lock()

    @property
    def value(self) -> T:
        with self._lock:
            if self._pending:
                self._value = self._pending[0]()
                self._pending.clear()  # and let go of what the work holds
        return self._value

    def start(self) -> None:
        """On another thread. If it fails there, `value` tries again and raises the error."""
        submit(lambda: self.value)


class StageCache:
    def __init__(self, folder: Path | None, group: str) -> None:
        """`group` is the step's. Without a folder, nothing is kept."""
        self._folder = folder
        self._method = group, VERSIONS[group]
        self._writing: list[Future[None]] = []
        self._results: dict[str, Any] = {}
        self.made: set[str] = set()  # the names of the stages that had to be done

    def _digest(self, name: str, inputs: object) -> str:
        digest = f"{name}-{digest_of((self._method, inputs))}"
        if _warm and self._folder and digest in _warm:  # even if this build has no need of it
            self._results[digest] = _warm[digest]
        return digest

    def path(self, digest: str) -> Path | None:
        """For a stage that writes its own file."""
        if self._folder is None:
            return None
        with suppress(OSError):
            os.utime(self._folder / digest)  # its time tells when it was last used
        return self._folder / digest

    def stored(
        self, kind: type[store.A], inputs: object, make: Callable[[], store.A]
    ) -> Stage[store.A]:
        digest = self._digest(kind.KIND, inputs)

        def find() -> store.A:
            found = self._read(kind, digest)
            return self._store(digest, make()) if found is None else found

        return Stage(digest, find)

    def many(
        self,
        kind: type[store.A],
        inputs: Mapping[int, object],
        make: Callable[[list[int]], list[store.A]],
    ) -> dict[int, store.A]:
        """A result for each of the inputs. Those that are missing are made in one call."""
        digests = {key: self._digest(kind.KIND, own) for key, own in inputs.items()}
        found = {key: result for key in inputs if (result := self._read(kind, digests[key]))}
        if missing := [key for key in inputs if key not in found]:
            for key, result in zip(missing, make(missing), strict=True):
                found[key] = self._store(digests[key], result)
        return found

    def in_memory(self, name: str, inputs: object, make: Callable[[], T]) -> Stage[T]:
        """For what cannot be stored, or is no slower to make."""
        digest = self._digest(name, inputs)
        return Stage(digest, lambda: self._kept(digest, self._results.get(digest) or make()))

    def _read(self, kind: type[store.A], digest: str) -> store.A | None:
        found = self._results.get(digest)
        if (path := self.path(digest)) and found is None:
            with suppress(UserError, OSError):  # it is missing or damaged
                found = store.read(path, kind, digest)
        return self._kept(digest, found)

    def _store(self, digest: str, result: store.A) -> store.A:
        """On another thread, so the result must not be changed."""
        self.made.add(result.KIND)
        if self._folder:
            self._writing.append(submit(partial(_write, self._folder / digest, result)))
            for earlier in self._writing[-2:-1]:  # so that results do not pile up in memory
                earlier.result()
        return self._kept(digest, result)

    def _kept(self, digest: str, result: T) -> T:
        if _warm is not None and self._folder:
            self._results[digest] = result
        return result

    @contextmanager
    def in_use(self, stays_warm: bool = False) -> Iterator["StageCache"]:
        global _warm
        yield self
        for writing in self._writing:
            writing.result()
        if stays_warm and _warm is not None:
            _warm = self._results


def _write(path: Path, result: store.Artifact) -> None:
    data = store.encode(result, path.name, packs=False)
    try:
        write_whole(path, data, Seal(path.name, path.name, {}).line_after(data))
    except OSError as error:
        if error.errno == errno.ENOSPC:  # the room is better spent on the artifact
            evict(path.parent, 0)


def size_limit() -> float:
    """In bytes."""
    written = os.environ.get(_LIMIT) or _USUAL_LIMIT
    with suppress(ValueError):
        if float(written) >= 0:
            return 1e9 * float(written)
    raise UserError(f"{_LIMIT} is '{written}'. Set it to a number of gigabytes, such as 2.5.")


def evict(folder: Path, limit: float) -> None:
    """Keeps the entries that were used last, up to so many bytes."""
    with suppress(OSError):  # another process may be evicting too
        entries = [(path.stat(), path) for path in folder.iterdir()]
        for status, path in sorted(entries, key=lambda entry: -entry[0].st_mtime):
            if (limit := limit - status.st_size) < 0:
                path.unlink()


def digest_of(value: object) -> str:
    """Of plain values, arrays, records and stages, however they are nested."""
    digest = xxhash.xxh3_128()
    _add(digest, value)
    return digest.hexdigest()


def _add(digest: xxhash.xxh3_128, value: Any) -> None:
    if isinstance(value, Stage):
        value = value.digest
    elif isinstance(value, Mapping):
        value = [*value.items()]
    elif dataclasses.is_dataclass(value):
        value = [getattr(value, field.name) for field in dataclasses.fields(value)]

    if isinstance(value, np.ndarray):
        digest.update(f"{value.dtype}{value.shape}".encode())
        digest.update(np.ascontiguousarray(value).reshape(-1).view(np.uint8).data)
    elif isinstance(value, list | tuple):
        digest.update(b"%d[" % len(value))
        for item in value:
            _add(digest, item)
    else:
        assert value is None or isinstance(value, str | int | float | np.generic), type(value)
        digest.update(f"{value!r},".encode(errors="backslashreplace"))
