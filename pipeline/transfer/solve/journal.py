"""The finished chunks of a trace, on disk, for an interrupted bake and for the next one."""

from collections.abc import Iterable, Sequence
from contextlib import suppress
from pathlib import Path

import xxhash

from cavebake.maths.geometry import Array

_CHECKSUM_BYTES = 16


class Journal:
    """Chunk after chunk, each followed by a checksum. What follows a bad one is traced again."""

    def __init__(self, path: Path | None) -> None:
        """Its name must tell all that decides the rays."""
        self._path, self._chunks = path, 0

    def replay(self, chunks: Iterable[Sequence[Array]]) -> int:
        """Fill each chunk's arrays, as far as the journal goes. Returns how many it filled."""
        if not (self._path and self._path.is_file()):
            return 0
        with self._path.open("r+b") as file:
            sound = 0
            for arrays in chunks:
                for array in arrays:
                    file.readinto(array.data)
                if file.read(_CHECKSUM_BYTES) != self._checksum(arrays):
                    break
                sound, self._chunks = file.tell(), self._chunks + 1
            file.truncate(sound)
        return self._chunks

    def append(self, arrays: Sequence[Array]) -> None:
        if not self._path:
            return
        try:
            self._path.parent.mkdir(parents=True, exist_ok=True)
            with self._path.open("ab") as file:
                file.writelines([*(array.data for array in arrays), self._checksum(arrays)])
            self._chunks += 1
        except OSError:  # the room on a full disk is better spent on the artifact
            with suppress(OSError):
                self._path.unlink()
            self._path = None

    def _checksum(self, arrays: Sequence[Array]) -> bytes:
        checksum = xxhash.xxh3_128(f"{self._path and self._path.name} {self._chunks}".encode())
        for array in arrays:
            checksum.update(array.data)
        return checksum.digest()
