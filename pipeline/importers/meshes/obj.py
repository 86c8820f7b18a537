"""Wavefront OBJ.

trimesh's loader is not used: it resolves relative indices against the end of the file, fans
concave polygons, and forgets material names when the library is missing.
"""

import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from cavebake.errors import MalformedError, UserError
from cavebake.io.text import read_text
from cavebake.maths.colour import linear_from_srgb
from cavebake.maths.geometry import Array
from cavebake.pipeline.grouping import distinct_rows
from cavebake.pipeline.importers.common.hierarchy import distinct_names
from cavebake.pipeline.importers.common.model import (
    PLAIN,
    VERTEX_COLOURED,
    Model,
    Piece,
    SourceMaterial,
    lines_left_out,
    omission,
    shown_alphas,
)
from cavebake.pipeline.importers.common.numbers import parse_numbers, stated_unit, tidied
from cavebake.pipeline.importers.common.polygons import triangulate
from cavebake.pipeline.importers.common.transforms import flip_v
from cavebake.pipeline.importers.meshes import mtl
from cavebake.pipeline.project.paths import same_name, side_file

_ABSENT = -1


@dataclass
class _Run:
    """Faces that follow one another with nothing declared in between."""

    names: tuple[str, ...]
    material: str
    declared: tuple[int, int, int]  # positions, uvs and normals so far: relative indices count back
    faces: list[str] = field(default_factory=list)


class _VertexTables(NamedTuple):
    """What the faces' indices point into."""

    positions: Array
    colours: Array | None  # of the positions, as the alphas are
    alphas: Array | None
    uvs: Array
    normals: Array


def read(path: Path) -> Model:
    text = read_text(path)
    last_words = text.rpartition("\n")[2].lower().split()
    if last_words[:1] == ["f"] and len(last_words) < 4:
        raise MalformedError("it is cut off within its last face")
    metres = stated_unit("\n".join(re.findall(r"(?m)^#.*", text[:4096])))
    model = Model([], metres, unit_is_stated=metres is not None)
    rows, runs = _scan(text, path.stem)
    tables = _VertexTables(
        *_vertices(rows["v"]),
        uvs=_table(rows["vt"], "vt", 2, least=1),
        normals=_table(rows["vn"], "vn", 3, least=3),
    )
    materials = _materials(path, text, {run.material for run in runs}, model.notes)
    materials[""] = PLAIN if tables.colours is None else VERTEX_COLOURED
    if rows["surf"]:
        if not runs:
            raise UserError(f"{path} holds only free-form surfaces. Export it as a polygon mesh.")
        model.omissions.append(omission(path, "free-form surfaces", "Export polygons."))
    has_lines = bool(rows["l"] or rows["p"] or rows["curv"])
    if not runs:
        no_faces = np.empty((0, 3), np.int64)
        model.pieces.append(Piece((path.stem,), PLAIN, tables.positions, no_faces))

    by_piece: dict[tuple[tuple[str, ...], str], list[_Run]] = {}
    for run in runs:
        by_piece.setdefault((run.names, run.material), []).append(run)
    counts = len(tables.positions), len(tables.uvs), len(tables.normals)
    for (names, material_name), piece_runs in by_piece.items():
        corners, sizes = _corners(piece_runs, counts)
        has_lines |= bool(sizes.min() < 3)  # some exporters write a loose edge as a face
        model.pieces.append(_piece(names, materials[material_name], tables, corners, sizes))
    if has_lines:
        model.omissions.append(lines_left_out(path))
    return model


def _piece(
    names: tuple[str, ...],
    material: SourceMaterial,
    tables: _VertexTables,
    corners: Array,
    sizes: Array,
) -> Piece:
    triangles, _ = triangulate(tables.positions[corners[:, 0]], sizes)
    firsts, vertex_of_corner = distinct_rows(corners)
    position_rows, uv_rows, normal_rows = corners[firsts].T
    uvs = _rows_or_zero(tables.uvs, uv_rows)
    return Piece(
        names,
        material,
        positions=tables.positions[position_rows],
        faces=vertex_of_corner[triangles],
        normals=_rows_or_zero(tables.normals, normal_rows),
        uvs=None if uvs is None else flip_v(uvs),
        colours=None if tables.colours is None else tables.colours[position_rows],
        alphas=None if tables.alphas is None else tables.alphas[position_rows],
    )


def _libraries(path: Path, text: str) -> Iterator[Path]:
    for line in re.findall(r"(?im)^[ \t]*mtllib[ \t]+(.*\S)", text):
        # One name with spaces in it, or several names.
        for name in re.split(r"(?i)(?<=\.mtl)\s+", re.sub(r'"|\s+#\s.*', "", line)):
            named = side_file(path, name)
            namesake = side_file(path, f"{path.stem}.mtl")
            yield namesake if namesake.is_file() and not named.is_file() else named  # both renamed


def _materials(
    path: Path, text: str, used: set[str], notes: list[str]
) -> dict[str, SourceMaterial]:
    defined = dict[str, SourceMaterial]()
    libraries = list(dict.fromkeys(_libraries(path, text)))
    for library in libraries:
        if library.is_file():
            defined |= mtl.read_materials(library, notes)
        else:
            notes.append(
                f"The materials '{library.name}' of {path.name} are missing, so grey stands in. "
                "Put the file beside the mesh."
            )
    materials = {}
    for name in sorted(used - {""}):
        found = defined.get(name) or defined.get(same_name(name, defined) or "")
        if found is None and libraries and all(library.is_file() for library in libraries):
            notes.append(
                f"The material '{name}' is not in {libraries[0].name}, so it is grey. Add it."
            )
        materials[name] = replace(found or PLAIN, name=name)
    return materials


def _scan(text: str, default_name: str) -> tuple[dict[str, list[str]], list[_Run]]:
    rows: dict[str, list[str]] = {key: [] for key in ("v", "vt", "vn", "surf", "l", "p", "curv")}
    labels = {"o": "", "g": "", "usemtl": ""}
    runs: list[_Run] = []
    run = None
    for line in text.replace("\\\n", " ").split("\n"):
        words = line.split(maxsplit=1)
        keyword, rest = (*words, "", "")[:2]
        keyword = keyword.lower()
        if keyword in ("f", "fo"):
            if run is None:
                names = distinct_names(labels["o"], labels["g"], *labels["g"].split())
                declared = len(rows["v"]), len(rows["vt"]), len(rows["vn"])
                run = _Run(names or (default_name,), labels["usemtl"], declared)
                runs.append(run)
            run.faces.append(rest.partition("#")[0])
        elif keyword in rows:
            rows[keyword].append(tidied(rest).partition("#")[0])
            run = None
        elif keyword in labels:
            labels[keyword] = re.sub(r"\s+#\s.*", "", rest).strip()
            if keyword == "o":
                labels["g"] = ""
            run = None
    return rows, runs


def _table(rows: list[str], keyword: str, width: int, least: int, filler: float = 0.0) -> Array:
    """(N, width): longer rows are cut and shorter ones filled."""
    table = np.full((len(rows), width), filler)
    if not rows:
        return table
    if all(map(str.strip, rows)):  # loadtxt would skip an empty one
        with suppress(ValueError):  # rows of mixed length, or a bad one
            values = np.loadtxt(rows, ndmin=2, comments=None)[:, :width]
            if values.shape[1] >= least:
                table[:, : values.shape[1]] = values
                return table
    for index, row in enumerate(rows):
        numbers = parse_numbers(row)[:width]
        if len(numbers) < least:
            raise MalformedError(f"it is cut off, or '{keyword} {row[:60]}' lacks a number")
        table[index, : len(numbers)] = numbers
    return table


def _vertices(rows: list[str]) -> tuple[Array, Array | None, Array | None]:
    """Positions, colours and alphas."""
    table = _table(rows, "v", 7, least=3, filler=np.nan)
    positions, srgb, alphas = np.split(table, [3, 6], axis=1)
    is_coloured = np.isfinite(srgb[:, 2])
    if not is_coloured.any():
        return positions, None, None
    white = 255 if srgb[is_coloured].max() > 1 else 1
    colours = linear_from_srgb(np.where(is_coloured[:, None], srgb / white, 1))
    opaque = 255 if (alphas > 1).any() else 1
    return positions, colours, shown_alphas(np.nan_to_num(alphas / opaque, nan=1))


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
            f"an index is out of range: a face names {('v', 'vt', 'vn')[column]} "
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
