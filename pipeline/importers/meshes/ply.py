"""PLY: polygons of any size or triangle strips, with colours or texture coordinates anywhere.

trimesh's loader is not used: it takes every binary face to be as long as the first.
"""

from dataclasses import replace
from pathlib import Path

import numpy as np

from cavebake.errors import MalformedError
from cavebake.maths.colour import linear_from_srgb
from cavebake.maths.geometry import Array
from cavebake.pipeline.importers.common.model import (
    PLAIN,
    VERTEX_COLOURED,
    Model,
    Piece,
    SourceMaterial,
    lines_left_out,
    shown_alphas,
)
from cavebake.pipeline.importers.common.polygons import strip, triangulate
from cavebake.pipeline.importers.common.textures import load_image
from cavebake.pipeline.importers.common.unit_hints import stated_unit
from cavebake.pipeline.importers.meshes.ply_data import Column, PlyHeader, read_elements
from cavebake.pipeline.project.paths import side_file
from cavebake.shading.material import Texture

Columns = dict[str, Column]


def read(path: Path) -> Model:
    header, elements = read_elements(path)
    metres = stated_unit("\n".join(header.comments))
    model = Model([], metres, unit_is_stated=metres is not None)
    vertices = elements.get("vertex", {})
    polygons = elements.get("face", {})
    if not any(count for _, count, _ in header.elements):
        return model
    if (positions := _table(vertices, "x y z")) is None:
        raise MalformedError("its vertices have no x, y and z")
    uvs = _table(vertices, "s t", "u v", "texture_u texture_v", "texture_s texture_t")
    no_faces = np.empty((0, 3), np.int64)
    normals = _table(vertices, "nx ny nz")
    whole = Piece((path.stem,), PLAIN, positions, no_faces, normals, uvs, _colours(vertices))
    whole = replace(whole, alphas=_alphas(vertices))
    materials = [_textured(path, name, model.notes) for name in _texture_names(header)] or [None]

    pieces = [(replace(whole, faces=_strips(elements.get("tristrips", {}))), 0)]
    if lists := _indices(polygons):
        piece, owners = _polygons(whole, lists, polygons)
        numbers = polygons["texnumber"].values[owners] if "texnumber" in polygons else 0 * owners
        pieces += [
            (replace(piece, faces=piece.faces[numbers == n]), int(n)) for n in np.unique(numbers)
        ]
    for piece, number in pieces:
        material = (
            materials[number] if piece.uvs is not None and 0 <= number < len(materials) else None
        )
        uvs = None if piece.uvs is None else piece.uvs * [1, -1] + [0, 1]
        plain = PLAIN if piece.colours is None else VERTEX_COLOURED
        model.pieces.append(replace(piece, material=material or plain, uvs=uvs))
    if len(next(iter(elements.get("edge", {}).values()), [[]])[0]):
        model.omissions.append(lines_left_out(path))
    if header.unread_bytes:
        model.omissions.append(
            f"{path.name} has {header.unread_bytes:,} bytes after all that its header counts. If "
            "parts are missing, export it again."
        )
    if any(materials) and all(piece.uvs is None for piece, _ in pieces):
        model.notes.append(f"{path.name} names a texture, but has no UVs for it. Export them too.")
    return model


def _polygons(whole: Piece, lists: Column, polygons: Columns) -> tuple[Piece, Array]:
    """Also each triangle's polygon."""
    corners = lists.values.astype(np.int64)
    if len(corners) and not 0 <= corners.min() <= corners.max() < len(whole.positions):
        raise MalformedError(
            f"a face has an index out of range: there are {len(whole.positions)} vertices"
        )
    triangles, owners = triangulate(whole.positions[corners], lists.sizes)
    uvs = polygons.get("texcoord")
    colours = _colours(polygons)
    uvs = uvs if uvs and np.array_equal(uvs.sizes, 2 * lists.sizes) else None
    # Where vertices have colours of their own, the faces' are usually filler.
    colours = (
        colours if whole.colours is None or (whole.colours == whole.colours[:1]).all() else None
    )
    alphas = _alphas(polygons) if whole.alphas is None else None
    if uvs is None and colours is None and alphas is None:
        return replace(whole, faces=corners[triangles]), owners

    def at_corners(of_vertices: Array | None, of_polygons: Array | None = None) -> Array | None:
        if of_polygons is not None:
            return np.repeat(of_polygons, lists.sizes, 0)
        return None if of_vertices is None else of_vertices[corners]

    return replace(
        whole,
        positions=whole.positions[corners],
        faces=triangles,
        normals=at_corners(whole.normals),
        uvs=uvs.values.reshape(-1, 2) if uvs else at_corners(whole.uvs),
        colours=at_corners(whole.colours, colours),
        alphas=at_corners(whole.alphas, alphas),
    ), owners


def _strips(columns: Columns) -> Array:
    if not (lists := _indices(columns)):
        return np.empty((0, 3), np.int64)
    triangles = strip(np.insert(lists.values.astype(np.int64), np.cumsum(lists.sizes), -1))
    return triangles[(triangles != -1).all(axis=1)]


def _indices(columns: Columns) -> Column | None:
    return columns.get("vertex_indices") or columns.get("vertex_index")


def _table(columns: Columns, *spellings: str) -> Array | None:
    for names in map(str.split, spellings):
        if set(names) <= set(columns):
            return np.column_stack([columns[name].values for name in names])
    return None


def _colours(columns: Columns) -> Array | None:
    for spelling in ("red green blue", "diffuse_red diffuse_green diffuse_blue", "r g b"):
        if (values := _table(columns, spelling)) is not None:
            highest = values.max(initial=0)
            is_whole = columns[spelling.split()[0]].kind.kind != "f"
            return linear_from_srgb(
                values / (65535 if highest > 255 else 255 if is_whole or highest > 2 else 1)
            )
    return None


def _alphas(columns: Columns) -> Array | None:
    if (values := _table(columns, "alpha", "diffuse_alpha", "a")) is None:
        return None
    highest = values.max(initial=0)
    return shown_alphas(values / (65535 if highest > 255 else 255 if highest > 1 else 1))


def _texture_names(header: PlyHeader) -> list[str]:
    return [line[11:].strip() for line in header.comments if line.lower().startswith("texturefile")]


def _textured(path: Path, name: str, notes: list[str]) -> SourceMaterial | None:
    image = load_image(side_file(path, name), f"'{name}' of {path.name}", notes)
    if image is None:
        return None
    return SourceMaterial(
        Path(name).stem, (1.0, 1.0, 1.0), textures={"colour": Texture(image.colours)}
    )
