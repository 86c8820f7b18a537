"""A PLY file's header and elements."""

import re
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

import numpy as np

from cavebake.errors import MalformedError
from cavebake.io import limits
from cavebake.io.text import decode
from cavebake.maths.geometry import Array
from cavebake.pipeline.importers.common.numbers import parse_numbers

_ORDERS = {"ascii": "=", "binary_little_endian": "<", "binary_big_endian": ">"}
_OLD_TYPES = {
    "char": "i1",
    "uchar": "u1",
    "short": "i2",
    "ushort": "u2",
    "int": "i4",
    "uint": "u4",
    "float": "f4",
    "double": "f8",
}
_LONGEST_HEADER = 1 << 20


class Property(NamedTuple):
    name: str
    kind: np.dtype
    size_kind: np.dtype | None  # for a list


class Column(NamedTuple):
    values: Array  # lists lie one after another
    sizes: Array
    kind: np.dtype


Elements = dict[str, dict[str, Column]]


@dataclass
class PlyHeader:
    encoding: str = ""
    comments: list[str] = field(default_factory=list)
    elements: list[tuple[str, int, list[Property]]] = field(default_factory=list)
    unread_bytes: int = 0  # after the last element


def read_header(path: Path) -> tuple[PlyHeader, int]:
    """Also where the line break after `end_header` starts."""
    with path.open("rb") as file:
        head = file.read(_LONGEST_HEADER)
    end = re.search(rb"(?im)(^|\r)[ \t]*end_header[ \t]*(?=[\r\n])", head)
    header = PlyHeader()
    for line in decode(head[: end.end()] if end else head).split("\n"):
        keyword, *words = line.lower().split() or [""]
        if keyword == "end_header":
            if header.encoding not in _ORDERS:
                raise MalformedError(f"its format '{header.encoding}' is not one of PLY's")
            return header, end.end() if end else 0
        if keyword == "format":
            header.encoding = words[0]
        elif keyword in ("comment", "obj_info"):
            header.comments.append(line.strip()[len(keyword) :].strip())
        elif keyword == "element":
            header.elements.append((words[0], int(words[1]), []))
        elif keyword == "property":
            _, _, properties = header.elements[-1]
            properties.append(_property(words, header.encoding))
    raise MalformedError("it is cut off in its header, or is no PLY")


def _property(words: list[str], encoding: str) -> Property:
    """From `float x`, or `list uchar int vertex_indices`."""
    size_kind = _dtype(words[1], encoding) if words[0] == "list" else None
    return Property(words[-1], _dtype(words[-2], encoding), size_kind)


def _dtype(word: str, encoding: str) -> np.dtype:
    if word not in _OLD_TYPES and not re.fullmatch(r"u?int(8|16|32|64)|float(16|32|64)", word):
        raise MalformedError(f"'{word}' is not one of PLY's types")
    return np.dtype(_OLD_TYPES.get(word, word)).newbyteorder(_ORDERS.get(encoding, "="))  # type: ignore[arg-type]


def read_elements(path: Path) -> tuple[PlyHeader, Elements]:
    header, at = read_header(path)
    for name, count, _ in header.elements:
        check = limits.check_triangles if name == "face" else limits.check_vertices
        check(count)
    data = path.read_bytes()
    if header.encoding != "ascii":
        return header, _binary_elements(header, data, at)
    # Every word becomes a double, and is then read like a binary file.
    body = re.split(r"(?im)^[ \t]*end_header", decode(data), maxsplit=1)[1]
    data = parse_numbers(re.sub(r"(?m)^comment.*", "", body)).tobytes()
    elements, end = _elements(header, data, 0)
    if end < len(data):
        raise MalformedError("it has more rows than its header counts")
    return header, elements


def _binary_elements(header: PlyHeader, data: bytes, at: int) -> Elements:
    """A CR or LF after `end_header` may be its line break or the first byte of a number. The right
    start is the one from which the elements end with the file; the likeliest is tried first."""
    breaks = len(data[at : at + 3]) - len(data[at : at + 3].lstrip(b"\r\n"))
    likeliest = 2 if data[at : at + 2] == b"\r\n" else 1
    readings = []
    failures = []
    for skipped in dict.fromkeys([likeliest, *range(1, breaks + 1)]):
        try:
            elements, end = _elements(header, data, at + skipped)
        except MalformedError as error:
            failures.append(error)
            continue
        if not data[end:].strip():
            return elements
        readings.append((elements, len(data[end:].rstrip(b"\0\x1a \r\n"))))
    if not readings:
        raise failures[0]
    elements, header.unread_bytes = readings[0]
    return elements


def _elements(header: PlyHeader, data: bytes, at: int) -> tuple[Elements, int]:
    elements = {}
    double = np.dtype(float)
    for name, count, properties in header.elements:
        as_text = [
            Property(p.name, double, None if p.size_kind is None else double) for p in properties
        ]
        try:
            stored = as_text if header.encoding == "ascii" else properties
            columns, at = _read_rows(data, at, count, stored)
        except ValueError:
            raise MalformedError(f"it is cut off within its {count:,} {name} rows") from None
        elements[name] = {
            p.name: Column(*c, p.kind) for p, c in zip(properties, columns, strict=True)
        }
    return elements, at


def _read_rows(
    data: bytes, at: int, count: int, properties: list[Property]
) -> tuple[list[tuple[Array, Array]], int]:
    """Rows whose lists are as long as the first one's are read in one go, run after run."""
    runs: list[list[tuple[Array, Array]]] = [[(np.empty(0), np.empty(0, int)) for _ in properties]]
    guess = count
    while count > 0 and properties:
        layout = _layout(data, at, properties)
        rows_left = (len(data) - at) // layout.itemsize
        rows = np.frombuffer(data, layout, max(1, min(guess, count, rows_left)), at)
        sizes = [rows[name] for name in layout.names or () if name.startswith("size")]
        differ = np.flatnonzero(np.any([size != size[0] for size in sizes], axis=0))
        rows = rows[: differ[0]] if len(differ) else rows
        values = (rows[f"value{i}"] for i in range(len(properties)))
        runs.append([(v.ravel(), np.full(len(v), v.shape[1])) for v in values])
        at += rows.nbytes
        count -= len(rows)
        guess = 4 * len(rows) + 16  # so that short runs do not each scan the rest of the file
    columns = []
    for parts in zip(*runs, strict=True):
        value_parts, size_parts = zip(*parts, strict=True)
        columns.append((np.concatenate(value_parts), np.concatenate(size_parts)))
    return columns, at


def _layout(data: bytes, at: int, properties: list[Property]) -> np.dtype:
    """Of the row that starts at `at`."""
    fields: list[tuple[object, ...]] = []
    for number, (_, kind, size_kind) in enumerate(properties):
        size = 1
        if size_kind is not None:
            size = int(np.frombuffer(data, size_kind, 1, at)[0])
            fields.append((f"size{number}", size_kind))
            at += size_kind.itemsize
        fields.append((f"value{number}", kind, (size,)))
        at += size * kind.itemsize
    return np.dtype(fields)
