"""The tree of records in an FBX file, binary or text. Arrays are passed over."""

import re
import struct
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

from cavebake.errors import MalformedError
from cavebake.io import limits
from cavebake.io.text import decode

_MAGIC, _HEADER, _WIDE_SINCE = b"Kaydara FBX Binary", 27, 7500
_NUMBERS = {
    b"Y": "<h",
    b"C": "<?",
    b"B": "<?",
    b"Z": "<b",
    b"I": "<i",
    b"F": "<f",
    b"D": "<d",
    b"L": "<q",
}
_TOKEN = re.compile(
    r"""\*\d+\s*\{[^}]*\}|;[^\n]*|"([^"]*)"|([A-Za-z_][\w|]*)\s*:|([{}])|([^\s,{}"]+)"""
)


@dataclass
class Record:
    name: str = ""
    values: list[Any] = field(default_factory=list)
    children: list["Record"] = field(default_factory=list)

    def all(self, name: str) -> Iterator["Record"]:
        return (child for child in self.children if child.name == name)

    def __getitem__(self, name: str) -> "Record":
        """An empty one if there is none."""
        return next(self.all(name), Record())

    @property
    def label(self) -> str:
        """An object's name, without its class."""
        text = str(self.values[1])
        return text.partition("\0\1")[0] if "\0\1" in text else text.partition("::")[2]

    @property
    def properties(self) -> dict[str, Any]:
        """Each is one value, or a list of several."""
        rows = (row.values for row in self["Properties70"].all("P"))
        return {row[0]: row[4] if len(row) == 5 else row[4:] for row in rows if len(row) > 4}


def read_records(data: bytes) -> Record:
    if not data.startswith(_MAGIC):
        return _from_text(decode(data))
    is_wide = struct.unpack_from("<I", data, _HEADER - 4)[0] >= _WIDE_SINCE
    head = struct.Struct("<QQQB" if is_wide else "<IIIB")
    return Record(children=[*_children(data, head, _HEADER, len(data), 0)])


def _children(data: bytes, head: struct.Struct, at: int, stop: int, depth: int) -> Iterator[Record]:
    limits.check(depth, limits.NESTING, "or more levels of nesting", "Export it again.")
    while at < stop:
        end, _, size, length = head.unpack_from(data, at)
        if not end:
            return
        start = at + head.size + length
        if not start + size <= end <= stop:
            raise MalformedError("it is cut off")
        name = data[start - length : start].decode(errors="replace")
        inner = _children(data, head, start + size, end, depth + 1)
        yield Record(name, [*_values(data, start, start + size)], [*inner])
        at = end


def _values(data: bytes, at: int, stop: int) -> Iterator[Any]:
    while at < stop:
        kind, at = data[at : at + 1], at + 1
        if kind in _NUMBERS:
            yield struct.unpack_from(_NUMBERS[kind], data, at)[0]
            at += struct.calcsize(_NUMBERS[kind])
        elif kind in (b"S", b"R"):
            start, at = at + 4, at + 4 + struct.unpack_from("<I", data, at)[0]
            yield data[start:at] if kind == b"R" else data[start:at].decode(errors="replace")
        else:
            count, _, size = struct.unpack_from("<III", data, at)
            limits.check_vertices(count // 3)  # before a library unpacks them
            at += 12 + size


def _from_text(text: str) -> Record:
    parents, latest = [Record()], Record()
    for token in _TOKEN.finditer(text):
        string, name, brace, word = token.groups()
        if name:
            parents[-1].children.append(latest := Record(name))
        elif brace == "{":
            parents.append(latest)
        elif brace and len(parents) > 1:
            parents.pop()
        elif string is not None or word:
            latest.values.append(_number(word) if word else string)
    if len(parents) > 1:
        raise MalformedError("it is cut off")
    return parents[0]


def _number(word: str) -> object:
    if re.fullmatch(r"-?\d{1,20}", word):
        return int(word)
    try:
        return float(word)
    except ValueError:
        return word
