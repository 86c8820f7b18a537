"""A PLY file's header and elements."""

import re
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

import numpy as np

from cavebake.geometry import Array
from cavebake.text import decode

from ... import limits
from ..model import MalformedError
from .numbers import parse_numbers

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


@dataclass
class Header:
    encoding: str = ""
    comments: list[str] = field(default_factory=list)
    elements: list[tuple[str, int, list[Property]]] = field(default_factory=list)


def read_header(path: Path) -> tuple[Header, int]:
    """Also where a binary body starts."""
    with path.open("rb") as file:
        head = file.read(_LONGEST_HEADER)
    crlf = b"ply\r\n" in head[:10]  # otherwise a CR after the header is data
    end = re.search(
        rb"(?im)(^|\r)[ \t]*end_header[ \t]*" + (rb"\r?\n" if crlf else rb"[\r\n]"), head
    )
    header = Header()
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
            kinds = [_kind(word, header.encoding) for word in words[words[0] == "list" : -1]]
            header.elements[-1][2].append(
                Property(words[-1], kinds[-1], kinds[0] if words[0] == "list" else None)
            )
    raise MalformedError("it is cut off in its header, or is no PLY")


def _kind(word: str, encoding: str) -> np.dtype:
    if word not in _OLD_TYPES and not re.fullmatch(r"u?int(8|16|32|64)|float(16|32|64)", word):
        raise MalformedError(f"'{word}' is not one of PLY's types")
    return np.dtype(_OLD_TYPES.get(word, word)).newbyteorder(_ORDERS.get(encoding, "="))  # type: ignore[arg-type]


def read_elements(path: Path) -> tuple[Header, dict[str, dict[str, Column]]]:
    header, at = read_header(path)
    for name, count, _ in header.elements:
        (limits.check_triangles if name == "face" else limits.check_vertices)(count)
    data, is_text = path.read_bytes(), header.encoding == "ascii"
    if is_text:  # every word becomes a double, and is then read like a binary file
        body = re.split(r"(?im)^[ \t]*end_header", decode(data), maxsplit=1)[1]
        data, at = parse_numbers(re.sub(r"(?m)^comment.*", "", body)).tobytes(), 0
    elements = {}
    for name, count, properties in header.elements:
        double = np.dtype(float)
        stored = [
            Property(p.name, double, None if p.size_kind is None else double) for p in properties
        ]
        try:
            columns, at = _read_rows(data, at, count, stored if is_text else properties)
        except ValueError:
            raise MalformedError(f"it is cut off within its {count:,} {name} rows") from None
        elements[name] = {
            p.name: Column(*c, p.kind) for p, c in zip(properties, columns, strict=True)
        }
    if is_text and at < len(data):
        raise MalformedError("it has more rows than its header counts")
    return header, elements


def _read_rows(
    data: bytes, at: int, count: int, properties: list[Property]
) -> tuple[list[tuple[Array, Array]], int]:
    """Rows whose lists are as long as the first one's are read in one go, run after run."""
    runs: list[list[tuple[Array, Array]]] = [[(np.empty(0), np.empty(0, int)) for _ in properties]]
    guess = count
    while count > 0 and properties:
        layout = _layout(data, at, properties)
        rows = np.frombuffer(
            data, layout, max(1, min(guess, count, (len(data) - at) // layout.itemsize)), at
        )
        sizes = [rows[name] for name in layout.names or () if name.startswith("size")]
        differ = np.flatnonzero(np.any([size != size[0] for size in sizes], axis=0))
        rows = rows[: differ[0]] if len(differ) else rows
        values = (rows[f"value{i}"] for i in range(len(properties)))
        runs.append([(v.ravel(), np.full(len(v), v.shape[1])) for v in values])
        at, count, guess = at + rows.nbytes, count - len(rows), 4 * len(rows) + 16
    joined = [
        tuple(map(np.concatenate, zip(*column, strict=True))) for column in zip(*runs, strict=True)
    ]
    return [(values, sizes) for values, sizes in joined], at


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
