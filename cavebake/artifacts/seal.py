"""The last line of a built file: what made it, and a checksum of every byte before.

HDF5's own checksums leave out its metadata. Readers of HDF5, PNG and HTML ignore the line.
An export has it in a file of its own.
"""

import json
import os
import re
from dataclasses import asdict, dataclass
from io import FileIO
from pathlib import Path
from typing import BinaryIO

import xxhash

_OPENING = b"\n<!-- cavebake "
_TAIL = re.compile(rb" ([0-9a-f]{8}) ([0-9a-f]{32}) -->\n")
_TAIL_BYTES = 47
_UNCHECKED_BYTES = 37  # the checksum itself, and the comment's end
_BLOCK = 1 << 18  # stays in the processor's cache


class BrokenSealError(Exception):
    """The file is cut off, altered, or not ours."""


@dataclass(frozen=True)
class Seal:
    place: str  # within the build folder; a user's copy under another name is not ours to delete
    digest: str  # of the inputs
    inputs: dict[str, str]  # a short digest of each, to say which one changed
    warnings: tuple[str, ...] = ()  # that its step gave

    def line_after(self, content: bytes | memoryview) -> bytes:
        return self.line_ending(xxhash.xxh3_128(content))

    def line_ending(self, checksum: xxhash.xxh3_128) -> bytes:
        """For content that `checksum` has taken in."""
        text = json.dumps(asdict(self)).replace(">", "\\u003e").encode()
        line = b"%s%s %08x " % (_OPENING, text, len(text))
        checksum.update(line)
        return b"%s%s -->\n" % (line, checksum.hexdigest().encode())


def beside(path: Path) -> Path:
    return path.with_name(f"{path.name}.seal")


def claimed(path: Path) -> tuple[Seal, str]:
    """The seal and the checksum, as the file states them."""
    with _parts(path)[-1].open("rb") as file:
        return _read_line(file)


def checked(path: Path) -> tuple[Seal, str]:
    """The same, after reading every byte."""
    *whole_files, sealed_file = _parts(path)
    checksum = xxhash.xxh3_128()
    for part in whole_files:
        with part.open("rb", buffering=0) as file:
            _add_bytes(checksum, file, unchecked=0)
    with sealed_file.open("rb", buffering=0) as file:  # once, since a build may replace it
        seal, stated = _read_line(file)
        _add_bytes(checksum, file, _UNCHECKED_BYTES)
    if checksum.hexdigest() != stated:
        raise BrokenSealError("its checksum is wrong")
    return seal, stated


def _add_bytes(checksum: xxhash.xxh3_128, file: FileIO, unchecked: int) -> None:
    """All but the last few."""
    block = memoryview(bytearray(_BLOCK))
    left = file.seek(0, os.SEEK_END) - unchecked
    file.seek(0)
    while count := file.readinto(block[:left]):
        checksum.update(block[:count])
        left -= count


def _parts(path: Path) -> list[Path]:
    return [path, beside(path)] if beside(path).is_file() else [path]


def _read_line(file: BinaryIO) -> tuple[Seal, str]:
    size = file.seek(0, os.SEEK_END)
    json_end = file.seek(max(size - _TAIL_BYTES, 0))
    tail = _TAIL.fullmatch(file.read())
    if not tail or int(tail[1], 16) > json_end:
        raise BrokenSealError("it is cut off or was edited")
    json_length = int(tail[1], 16)
    file.seek(json_end - json_length)
    try:
        fields = json.loads(file.read(json_length))
        warnings = tuple(map(str, fields.get("warnings", ())))
        return Seal(fields["place"], fields["digest"], fields["inputs"], warnings), tail[2].decode()
    except (ValueError, LookupError, TypeError, AttributeError):
        raise BrokenSealError("its last line is garbled") from None
