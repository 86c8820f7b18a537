"""The last line of a built file: what made it, and a checksum of every byte before.

HDF5's own checksums leave out its metadata. Readers of HDF5, PNG and HTML ignore the line.
An export has it in a file of its own.
"""

import json
import os
import re
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import BinaryIO

import xxhash

_OPENING = b"\n<!-- cavebake "
_TAIL = re.compile(rb" ([0-9a-f]{8}) ([0-9a-f]{32}) -->\n")
_TAIL_BYTES, _UNCHECKED_BYTES = 47, 37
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
    parts = _parts(path)
    checksum, block = xxhash.xxh3_128(), memoryview(bytearray(_BLOCK))
    for part in parts:
        with part.open("rb", buffering=0) as file:
            if part is parts[-1]:
                seal, stated = _read_line(file)
            left = file.seek(0, os.SEEK_END) - _UNCHECKED_BYTES * (part is parts[-1])
            file.seek(0)
            while count := file.readinto(block[:left]):
                checksum.update(block[:count])
                left -= count
    if checksum.hexdigest() != stated:
        raise BrokenSealError("its checksum is wrong")
    return seal, stated


def _parts(path: Path) -> list[Path]:
    return [path, beside(path)] if beside(path).is_file() else [path]


def _read_line(file: BinaryIO) -> tuple[Seal, str]:
    end = file.seek(max(file.seek(0, os.SEEK_END) - _TAIL_BYTES, 0))
    if not (tail := _TAIL.fullmatch(file.read())) or (length := int(tail[1], 16)) > end:
        raise BrokenSealError("it is cut off or was edited")
    file.seek(end - length)
    try:
        fields = json.loads(file.read(length))
        warnings = tuple(map(str, fields.get("warnings", ())))
        return Seal(fields["place"], fields["digest"], fields["inputs"], warnings), tail[2].decode()
    except (ValueError, LookupError, TypeError, AttributeError):
        raise BrokenSealError("its last line is garbled") from None
