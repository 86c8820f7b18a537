"""STL, binary or text.

A text file is read here: trimesh drops a last solid that is cut off, without a word.
"""

import io
import re
from pathlib import Path

import numpy as np

from cavebake.errors import MalformedError
from cavebake.io import limits
from cavebake.io.text import decode
from cavebake.maths.colour import linear_from_srgb
from cavebake.maths.geometry import Array
from cavebake.pipeline.importers.common.model import PLAIN, VERTEX_COLOURED, Model, Piece
from cavebake.pipeline.importers.common.numbers import parse_numbers, stated_unit
from cavebake.threads import importing

_HEADER = 84  # bytes
_RECORD = 50  # bytes of a triangle
_SPARE_RECORDS = 20  # some writers pad the file; more than this is a wrong count


def read(path: Path) -> Model:
    with path.open("rb") as file:
        head = file.read(4096)
    declared = int.from_bytes(head[80:84], "little")
    size = path.stat().st_size
    # Binary files often begin with "solid" too.
    text = decode(head)
    looks_like_text = re.match(r"(?i)\s*solid", text) and "\0" not in text
    if looks_like_text and size != _HEADER + _RECORD * declared:
        return Model(_text_solids(decode(path.read_bytes()), path.stem))
    held = (size - _HEADER) // _RECORD
    count = declared or held  # some writers leave the count at 0
    if not declared and (size - _HEADER) % _RECORD:
        count += 1  # the one that is cut off
    if held < count or held < 0:
        raise MalformedError(
            f"it is cut off or no STL: it has {max(held, 0):,} of {count:,} triangles"
        )
    if held > count + _SPARE_RECORDS:
        raise MalformedError(f"its header counts {count:,} triangles, but it has room for {held:,}")
    limits.check_triangles(count)
    metres = stated_unit(head[:80].decode("latin-1"))
    pieces = [_binary_solid(path, count)] if count else []
    return Model(pieces, metres, unit_is_stated=metres is not None)


def _binary_solid(path: Path, count: int) -> Piece:
    with importing:
        from trimesh.exchange.stl import load_stl_binary

    data = path.read_bytes()
    exact = data[:80] + count.to_bytes(4, "little") + data[_HEADER : _HEADER + _RECORD * count]
    loaded = load_stl_binary(io.BytesIO(exact))
    colours = _colours(loaded["face_attributes"]["stl"], data[:80])
    material = PLAIN if colours is None else VERTEX_COLOURED
    return Piece(
        (path.stem,), material, loaded["vertices"].astype(float), loaded["faces"], colours=colours
    )


def _colours(words: Array, header: bytes) -> Array | None:
    """Five bits a channel. Magics marks its header and starts at red; VisCAM starts at blue."""
    channels = ((words.astype(int)[:, None] >> [0, 5, 10]) & 31) / 31
    flagged = words[:, None] >= 0x8000
    default = header.partition(b"COLOR=")[2][:3]
    if len(default) == 3:
        unset = flagged | (not words.any())
        colours = linear_from_srgb(np.where(unset, np.array(list(default)) / 255, channels))
    elif flagged.any():
        colours = np.where(flagged, linear_from_srgb(channels[:, ::-1]), PLAIN.colour)
    else:
        return None
    return np.repeat(colours, 3, axis=0)


def _text_solids(text: str, default_name: str) -> list[Piece]:
    pieces = []
    _, *parts = re.split(r"(?im)^[ \t]*solid\b[ \t]*(.*)", text)
    for name, body in zip(parts[::2], parts[1::2], strict=True):
        if not re.search(r"(?i)end\s*solid", body):
            raise MalformedError("it is cut off before its `endsolid`")
        rows = re.findall(r"(?im)(?:^|loop)\s*vertex\s+(\S+\s+\S+\s+\S+)", body)
        if len(rows) != 3 * len(re.findall(r"(?im)^\s*facet\b", body)):
            raise MalformedError("a facet does not have three vertices")
        positions = parse_numbers(" ".join(rows)).reshape(-1, 3)
        faces = np.arange(len(rows)).reshape(-1, 3)
        pieces.append(Piece((name.strip() or default_name,), PLAIN, positions, faces))
    return pieces
