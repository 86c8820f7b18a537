"""Wavefront OBJ.

trimesh's loader is not used: it resolves relative indices against the end of the file, fans
concave polygons, and forgets material names when the library is missing.
"""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from cavebake.colour import linear_from_srgb
from cavebake.geometry import Array

from ...grouping import distinct_rows
from ...text import read_text
from ..model import PLAIN, VERTEX_COLOURED, Finish, MalformedError, Model, Piece
from . import mtl
from .polygons import triangulate

_ABSENT = -1


@dataclass
class _Run:
    """Faces that follow one another with nothing declared in between."""

    names: tuple[str, ...]
    material: str
    declared: tuple[int, int, int]  # positions, uvs and normals so far: relative indices count back
    faces: list[str] = field(default_factory=list)


def side_files(path: Path) -> Iterator[Path]:
    for library in _libraries(path, read_text(path)):
        yield library
        if library.is_file():
            yield from mtl.texture_files(library)


def read(path: Path) -> Model:
    text, model = read_text(path), Model()
    finishes = {"": PLAIN}
    for library in _libraries(path, text):
        if library.is_file():
            finishes |= mtl.read_finishes(library, model.notes)
        else:
            model.notes.append(
                f"The materials '{library.name}' of {path.name} are missing, so grey stands in. "
                "Put the file beside the mesh."
            )
    rows, runs = _scan(text, path.stem)
    positions, colours = _positions_and_colours(rows["v"])
    uvs, normals = _table(rows["vt"], "vt", 2) * [1, -1] + [0, 1], _table(rows["vn"], "vn", 3)
    if colours is not None:
        finishes[""] = VERTEX_COLOURED

    by_piece: dict[tuple[tuple[str, ...], str], list[_Run]] = {}
    for run in runs:
        by_piece.setdefault((run.names, run.material), []).append(run)
    for (names, material), piece_runs in by_piece.items():
        corners, sizes = _corners(piece_runs, (len(positions), len(uvs), len(normals)))
        triangles, _ = triangulate(positions[corners[:, 0]], sizes)
        first, vertex_of_corner = distinct_rows(corners)
        vertices = corners[first]
        model.pieces.append(
            Piece(
                names,
                finishes.setdefault(material, Finish(material)),
                positions[vertices[:, 0]],
                vertex_of_corner[triangles],
                _rows_or_zero(normals, vertices[:, 2]),
                _rows_or_zero(uvs, vertices[:, 1]),
                None if colours is None else colours[vertices[:, 0]],
            )
        )
    return model


def _libraries(path: Path, text: str) -> Iterator[Path]:
    for line in re.findall(r"mtllib[ \t]+(.*\S)", text):
        # One name with spaces in it, or several names.
        for name in re.split(r"(?i)(?<=\.mtl)\s+", line.replace('"', "")):
            yield path.parent / name.replace("\\", "/")


def _scan(text: str, default_name: str) -> tuple[dict[str, list[str]], list[_Run]]:
    rows: dict[str, list[str]] = {"v": [], "vt": [], "vn": []}
    labels = {"o": "", "g": "", "usemtl": ""}
    runs: list[_Run] = []
    run = None
    for line in text.replace("\\\n", " ").split("\n"):
        words = line.split(maxsplit=1)
        keyword, rest = (*words, "", "")[:2]
        if keyword == "f":
            if run is None:
                names = (labels["o"], labels["g"], *labels["g"].split())
                declared = len(rows["v"]), len(rows["vt"]), len(rows["vn"])
                names = tuple(dict.fromkeys(filter(None, names))) or (default_name,)
                runs.append(run := _Run(names, labels["usemtl"], declared))
            run.faces.append(rest.partition("#")[0])
        elif keyword in rows:
            rows[keyword].append(rest.partition("#")[0])
            run = None
        elif keyword in labels:
            labels[keyword] = rest.strip()
            if keyword == "o":
                labels["g"] = ""
            run = None
    return rows, runs


def _table(rows: list[str], keyword: str, width: int, filler: float = 0.0) -> Array:
    """(N, width): longer rows are cut and shorter ones filled."""
    table = np.full((len(rows), width), filler)
    if not rows:
        return table
    try:
        values = np.loadtxt(rows, ndmin=2, comments=None)[:, :width]
        table[:, : values.shape[1]] = values
    except ValueError:  # rows of mixed length, or a bad one
        for index, row in enumerate(rows):
            try:
                numbers = [float(word) for word in row.split()[:width]]
            except ValueError:
                raise MalformedError(f"'{keyword} {row[:60]}' is not a row of numbers") from None
            table[index, : len(numbers)] = numbers
    return table


def _positions_and_colours(rows: list[str]) -> tuple[Array, Array | None]:
    table = _table(rows, "v", 6, np.nan)
    coloured = np.isfinite(table[:, 5])
    if not coloured.any():
        return table[:, :3], None
    full = 255 if table[coloured, 3:].max() > 1 else 1
    return table[:, :3], linear_from_srgb(np.where(coloured[:, None], table[:, 3:] / full, 1))


def _corners(runs: list[_Run], counts: tuple[int, int, int]) -> tuple[Array, Array]:
    """(N, 3) zero-based indices of position, uv and normal; and each polygon's size."""
    polygons = [face.split() for run in runs for face in run.faces]
    sizes = np.fromiter(map(len, polygons), np.int64, len(polygons))
    written = _index_triples([word for polygon in polygons for word in polygon])
    indices = written - 1
    if (written < 0).any():
        declared = np.repeat([run.declared for run in runs], [len(run.faces) for run in runs], 0)
        indices = np.where(written < 0, np.repeat(declared, sizes, axis=0) + written, indices)
    absent = ((written == 0) | (np.array(counts) == 0)) & [False, True, True]
    wrong = ((indices < 0) | (indices >= counts)) & ~absent
    if wrong.any():
        corner, column = np.argwhere(wrong)[0]
        raise MalformedError(
            f"a face names {('vertex', 'texture coordinate', 'normal')[column]} "
            f"{written[corner, column]}, but there are {counts[column]}"
        )
    return np.where(absent, _ABSENT, indices), sizes


def _index_triples(words: list[str]) -> Array:
    """'7', '7/8', '7//9' and '7/8/9' as rows of three, with 0 for what is left out."""
    triples = np.zeros((len(words), 3), np.int64)
    if not words:
        return triples
    try:
        filled = "\n".join(words).replace("//", "/0/").split("\n")
        values = np.loadtxt(filled, np.int64, delimiter="/", ndmin=2, comments=None)
        triples[:, : values.shape[1]] = values
    except ValueError:  # mixed forms, or a bad word
        for index, word in enumerate(words):
            try:
                triples[index] = [int(n or 0) for n in f"{word}//".split("/")[:3]]
            except ValueError:
                raise MalformedError(f"'{word[:60]}' in a face is not an index") from None
    return triples


def _rows_or_zero(table: Array, indices: Array) -> Array | None:
    if (indices == _ABSENT).all():
        return None
    return np.where((indices == _ABSENT)[:, None], 0, table[indices])
