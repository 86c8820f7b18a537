"""The arrays of a large assembly wait on disk between their reading and their cleaning."""

import tempfile
import threading
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import IO, Any

import numpy as np

from cavebake.maths.geometry import Array
from cavebake.pipeline.importers.common.model import Piece

KEPT_BYTES = 200_000_000  # stay in memory: about three million triangles


class Spill:
    """One nameless file in `folder`, which goes with the last of its arrays."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._lock = threading.Lock()
        self._bytes_seen = 0
        self._file: IO[bytes] | None = None

    def __del__(self) -> None:
        if self._file:
            with suppress(OSError):
                self._file.close()

    def of(self, pieces: list[Piece]) -> list[Piece]:
        """The same pieces, whose instances still share their arrays."""
        arrays = {id(array): array for piece in pieces for array in piece.arrays.values()}
        with self._lock:
            self._bytes_seen += sum(array.nbytes for array in arrays.values())
        if self._bytes_seen <= KEPT_BYTES:
            return pieces
        try:
            spilled: Any = {key: self._written(array) for key, array in arrays.items()}
        except OSError:  # on a full disk they stay in memory
            return pieces
        return [
            replace(piece, **{name: spilled[id(array)] for name, array in piece.arrays.items()})
            for piece in pieces
        ]

    def read_into(self, array: Array, start: int) -> None:
        with self._lock:
            file: Any = self._file
            file.seek(start)
            file.readinto(array.reshape(-1).data)

    def _written(self, array: Array) -> "SpilledArray":
        with self._lock:
            self._file = self._file or tempfile.TemporaryFile(dir=self._folder)  # noqa: SIM115
            start = self._file.seek(0, 2)
            self._file.write(np.ascontiguousarray(array).reshape(-1).data)
            self._file.flush()
        return SpilledArray(self, start, array)


class SpilledArray:
    """`np.asarray` reads it, and so does pickling."""

    def __init__(self, spill: Spill, start: int, array: Array) -> None:
        self._spill = spill
        self._start = start
        self.shape = array.shape
        self.dtype = array.dtype

    def __len__(self) -> int:
        return int(self.shape[0])

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Array:
        array = np.empty(self.shape, self.dtype)
        self._spill.read_into(array, self._start)
        return np.asarray(array, dtype)

    def __reduce__(self) -> tuple[Any, ...]:
        return np.asarray, (np.asarray(self),)
