"""PLY: polygons of any size or triangle strips, with colours or texture coordinates anywhere.

trimesh's loader is not used: it takes every binary face to be as long as the first.
"""

from dataclasses import replace
from pathlib import Path
from typing import Any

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
from cavebake.pipeline.importers.common.numbers import stated_unit
from cavebake.pipeline.importers.common.polygons import strip, triangulate
from cavebake.pipeline.importers.common.textures import load_image
from cavebake.pipeline.importers.common.transforms import flip_v
from cavebake.pipeline.importers.meshes.ply_data import Column, PlyHeader, read_elements
from cavebake.pipeline.project.paths import side_file
from cavebake.shading.material import Texture

Columns = dict[str, Column]


def read(path: Path) -> Model:
    header, elements = read_elements(path)
    metres = stated_unit("\n".join(header.comments))
    model = Model([], metres, unit_is_stated=metres is not None)
    if not any(count for _, count, _ in header.elements):
        return model
    cloud = _vertices(path.stem, elements.get("vertex", {}))
    materials = [_textured(path, name, model.notes) for name in _texture_names(header)]
    strips = replace(cloud, faces=_strips(elements.get("tristrips", {})))
    for piece, number in [(strips, 0), *_by_texture(cloud, elements.get("face", {}))]:
        material = PLAIN if piece.colours is None else VERTEX_COLOURED
        if piece.uvs is not None:
            piece = replace(piece, uvs=flip_v(piece.uvs))
            if 0 <= number < len(materials):
                material = materials[number] or material
        model.pieces.append(replace(piece, material=material))
    if any(len(column.values) for column in elements.get("edge", {}).values()):
        model.omissions.append(lines_left_out(path))
    if header.unread_bytes:
        model.omissions.append(
            f"{path.name} has {header.unread_bytes:,} bytes after all that its header counts. If "
            "parts are missing, export it again."
        )
    if any(materials) and all(piece.uvs is None for piece in model.pieces):
        model.notes.append(f"{path.name} names a texture, but has no UVs for it. Export them too.")
    return model


def _vertices(name: str, columns: Columns) -> Piece:
    """Without faces."""
    positions = _table(columns, "x y z")
    if positions is None:
        raise MalformedError("its vertices have no x, y and z")
    return Piece(
        (name,),
        PLAIN,
        positions,
        faces=np.empty((0, 3), np.int64),
        normals=_table(columns, "nx ny nz"),
        uvs=_table(columns, "s t", "u v", "texture_u texture_v", "texture_s texture_t"),
        colours=_colours(columns),
        alphas=_alphas(columns),
    )


def _by_texture(cloud: Piece, polygons: Columns) -> list[tuple[Piece, int]]:
    """The polygons that have each texture, and its number."""
    lists = _indices(polygons)
    if not lists:
        return []
    piece, owners = _polygons(cloud, lists, polygons)
    if "texnumber" in polygons:
        numbers = polygons["texnumber"].values[owners]
    else:
        numbers = np.zeros_like(owners)
    return [(replace(piece, faces=piece.faces[numbers == n]), int(n)) for n in np.unique(numbers)]


def _polygons(cloud: Piece, lists: Column, polygons: Columns) -> tuple[Piece, Array]:
    """Also each triangle's polygon."""
    corners = lists.values.astype(np.int64)
    if len(corners) and not 0 <= corners.min() <= corners.max() < len(cloud.positions):
        raise MalformedError(
            f"a face has an index out of range: there are {len(cloud.positions)} vertices"
        )
    triangles, owners = triangulate(cloud.positions[corners], lists.sizes)
    per_corner: dict[str, Any] = {}
    uvs = polygons.get("texcoord")
    if uvs and np.array_equal(uvs.sizes, 2 * lists.sizes):
        per_corner["uvs"] = uvs.values.reshape(-1, 2)
    # Where vertices have colours of their own, the faces' are usually filler.
    vertex_colours_vary = cloud.colours is not None and (cloud.colours != cloud.colours[:1]).any()
    colours = None if vertex_colours_vary else _colours(polygons)
    if colours is not None:
        per_corner["colours"] = np.repeat(colours, lists.sizes, axis=0)
    alphas = _alphas(polygons) if cloud.alphas is None else None
    if alphas is not None:
        per_corner["alphas"] = np.repeat(alphas, lists.sizes, axis=0)
    if not per_corner:
        return replace(cloud, faces=corners[triangles]), owners
    return replace(cloud.with_vertices(corners, triangles), **per_corner), owners


def _strips(columns: Columns) -> Array:
    lists = _indices(columns)
    if not lists:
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
        values = _table(columns, spelling)
        if values is not None:
            highest = values.max(initial=0)
            is_whole = columns[spelling.split()[0]].kind.kind != "f"
            if highest > 255:
                return linear_from_srgb(values / 65535)
            return linear_from_srgb(values / 255 if is_whole or highest > 2 else values)
    return None


def _alphas(columns: Columns) -> Array | None:
    values = _table(columns, "alpha", "diffuse_alpha", "a")
    if values is None:
        return None
    highest = values.max(initial=0)
    if highest > 255:
        return shown_alphas(values / 65535)
    return shown_alphas(values / (255 if highest > 1 else 1))


def _texture_names(header: PlyHeader) -> list[str]:
    key = "texturefile"
    return [line[len(key) :].strip() for line in header.comments if line.lower().startswith(key)]


def _textured(path: Path, name: str, notes: list[str]) -> SourceMaterial | None:
    image = load_image(side_file(path, name), f"'{name}' of {path.name}", notes)
    if image is None:
        return None
    return SourceMaterial(
        Path(name).stem, (1.0, 1.0, 1.0), textures={"colour": Texture(image.colours)}
    )
