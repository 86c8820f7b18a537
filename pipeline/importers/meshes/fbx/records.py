"""The tree of records in an FBX file, binary or text. Arrays are unpacked when asked for."""

import re
import struct
import zlib
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import DTypeLike

from cavebake.errors import MalformedError
from cavebake.io import limits
from cavebake.io.text import decode
from cavebake.maths.geometry import Array
from cavebake.pipeline.importers.common.numbers import parse_numbers

_MAGIC = b"Kaydara FBX Binary"
_HEADER = 27  # bytes, of which the last five hold the byte order and the version
_WIDE_SINCE = 7500  # the version from which offsets have 64 bits
_OLDEST = 7100  # earlier versions lay their objects out in another way
_ITEMS = {b"b": "?", b"c": "u1", b"i": "<i4", b"l": "<i8", b"f": "<f4", b"d": "<f8"}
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
    r"""
    \*\d+ \s* \{ (?: \s* a \s* : )? (?P<array> [^}]* ) \}
    | ; [^\n]*
    | " (?P<string> [^"]* ) "
    | (?P<name> [A-Za-z_][\w|]* ) \s* :
    | (?P<brace> [{}] )
    | (?P<word> [^\s,{}"]+ )
    """,
    re.VERBOSE,
)
_ESCAPES = {"&quot;": '"', "&cr;": "\r", "&lf;": "\n"}


class _BinaryArray(NamedTuple):
    dtype: np.dtype[Any]
    length: int
    is_deflated: bool
    data: memoryview

    def unpacked(self) -> Array:
        size = self.length * self.dtype.itemsize
        data: bytes | memoryview = self.data
        if self.is_deflated:
            data = zlib.decompressobj().decompress(data, size + 1)
        if len(data) != size:
            raise MalformedError("an array is not as long as it says")
        return np.frombuffer(data, self.dtype)


class _TextArray(NamedTuple):
    text: str

    def unpacked(self) -> Array:
        return parse_numbers(re.sub(r";.*", "", self.text).replace(",", " "))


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

    def first(self, default: Any) -> Any:
        """Its first value."""
        return self.values[0] if self.values else default

    def array(self, dtype: DTypeLike = float) -> Array:
        """Its values, flat."""
        packed = self.first(None)
        if isinstance(packed, _BinaryArray | _TextArray):
            return packed.unpacked().astype(dtype)
        return np.array(self.values, dtype)

    @property
    def id(self) -> int:
        """By which connections name an object."""
        return int(self.first(-1))

    @property
    def kind(self) -> str:
        """An object's subclass, such as Mesh or Light."""
        return str(self.values[2]) if len(self.values) > 2 else ""

    @property
    def label(self) -> str:
        """An object's name, without its class."""
        text = str(self.values[1])
        return text.partition("\0\1")[0] if "\0\1" in text else text.partition("::")[2]

    @property
    def properties(self) -> dict[str, Any]:
        """Each is one value, or a list. Its row starts with a name, two types and its flags."""
        rows = (row.values for row in self["Properties70"].all("P"))
        return {row[0]: row[4] if len(row) == 5 else row[4:] for row in rows if len(row) > 4}


def read_records(data: bytes) -> Record:
    if not data.startswith(_MAGIC):
        records = _from_text(decode(data))
        _check_version(records["FBXHeaderExtension"]["FBXVersion"].first(_OLDEST))
        return records
    is_big_endian, version = struct.unpack_from("<?I", data, _HEADER - 5)
    if is_big_endian:
        raise MalformedError("it is big-endian, which is not read")
    _check_version(version)
    head = struct.Struct("<QQQB" if version >= _WIDE_SINCE else "<IIIB")
    return Record(children=[*_children(data, head, _HEADER, len(data), 0)])


def _check_version(version: int) -> None:
    if version < _OLDEST:
        raise MalformedError("its version is from before 2011, which is not read")


def _children(data: bytes, head: struct.Struct, at: int, stop: int, depth: int) -> Iterator[Record]:
    limits.check(depth, limits.NESTING, "or more levels of nesting", "Export it again.")
    while at < stop:
        end, _, values_size, name_size = head.unpack_from(data, at)
        if not end:
            return
        name_start = at + head.size
        values_start = name_start + name_size
        children_start = values_start + values_size
        if not children_start <= end <= stop:
            raise MalformedError("it is cut off")
        yield Record(
            name=data[name_start:values_start].decode(errors="replace"),
            values=[*_values(data, values_start, children_start)],
            children=[*_children(data, head, children_start, end, depth + 1)],
        )
        at = end


def _values(data: bytes, at: int, stop: int) -> Iterator[Any]:
    while at < stop:
        kind = data[at : at + 1]
        at += 1
        if kind in _NUMBERS:
            yield struct.unpack_from(_NUMBERS[kind], data, at)[0]
            at += struct.calcsize(_NUMBERS[kind])
        elif kind in (b"S", b"R"):
            (size,) = struct.unpack_from("<I", data, at)
            start = at + 4
            at = start + size
            yield data[start:at] if kind == b"R" else data[start:at].decode(errors="replace")
        else:
            count, encoding, size = struct.unpack_from("<III", data, at)
            limits.check_vertices(count // 3)
            start = at + 12
            at = start + size
            packed = memoryview(data)[start:at]
            yield _BinaryArray(np.dtype(_ITEMS[kind]), count, encoding == 1, packed)


def _from_text(text: str) -> Record:
    parents = [Record()]
    latest = Record()
    for token in _TOKEN.finditer(text):
        if token["array"] is not None:
            latest.values.append(_TextArray(token["array"]))
        elif token["string"] is not None:
            latest.values.append(_unescaped(token["string"]))
        elif token["word"]:
            latest.values.append(_number(token["word"]))
        elif token["name"]:
            latest = Record(token["name"])
            parents[-1].children.append(latest)
        elif token["brace"] == "{":
            parents.append(latest)
        elif token["brace"] and len(parents) > 1:
            parents.pop()
    if len(parents) > 1:
        raise MalformedError("it is cut off")
    return parents[0]


def _unescaped(string: str) -> str:
    for escape, character in _ESCAPES.items():
        string = string.replace(escape, character)
    return string


def _number(word: str) -> object:
    """Or else the word itself."""
    if re.fullmatch(r"-?\d{1,20}", word):
        return int(word)
    try:
        return float(word)
    except ValueError:
        return word
