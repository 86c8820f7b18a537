"""A piece's textures, where they are UDIM tiles or end in black.

Faces are cut at the tiles' borders, and each tile becomes a material. An atlas would have to fit
them all into the pixels of one texture.
"""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from cavebake.maths.geometry import Array
from cavebake.pipeline.importers.common.model import Piece, SourceMaterial
from cavebake.pipeline.importers.meshes.usd.shaders import with_value
from cavebake.pipeline.importers.meshes.usd.textures import TextureMap

_ON_BORDER = 1e-4  # of a tile: under half a texel of the largest texture, and above rounding


def in_tiles(piece: Piece, maps: Mapping[str, TextureMap]) -> Iterator[Piece]:
    """With the textures on its material."""
    if not any(any(texture.extent) for texture in maps.values()):
        yield replace(piece, material=_textured(piece.material, maps, np.zeros((len(maps), 2))))
        return
    for texture in maps.values():
        for axis, count in enumerate(texture.extent):
            for border in range(count + 1) if count else ():
                piece = _cut(piece, _st(piece, texture)[:, axis] - border)
    tiles = np.hstack([_tiles(piece, texture) for texture in maps.values()])
    distinct, owners = np.unique(tiles, axis=0, return_inverse=True)
    for number, combination in enumerate(distinct):
        material = _textured(piece.material, maps, combination.reshape(-1, 2))
        yield replace(piece.submesh(owners.ravel() == number), material=material)


def _textured(
    material: SourceMaterial, maps: Mapping[str, TextureMap], tiles: Array
) -> SourceMaterial:
    textures = {}
    for (slot, texture), (s, t) in zip(maps.items(), tiles, strict=True):
        factor, textures[slot] = texture.at((int(s), int(t)))
        material = with_value(material, texture.decoding.slot, factor)
    return material.with_textures(textures)


def _st(piece: Piece, texture: TextureMap) -> Array:
    """(V, 2), in the texture's st."""
    uvs = (piece.uvs, piece.second_uvs)[texture.uv_set]
    if uvs is None:
        return np.zeros((len(piece.positions), 2))
    return np.nan_to_num(uvs @ texture.st_from_uv[:2, :2].T + texture.st_from_uv[:2, 2])


def _tiles(piece: Piece, texture: TextureMap) -> Array:
    """(F, 2). All that lies before the first tile is at -1, and beyond the last at the extent."""
    centres = _st(piece, texture)[piece.faces].mean(axis=1)
    # A face that lies along a border goes to the tile before it, or at 0 to the first.
    tiles = np.floor(centres - _ON_BORDER / 2).clip(0, texture.extent)
    tiles[(centres < -_ON_BORDER) & (np.array(texture.extent) > 0)] = -1
    return np.asarray(tiles, int)


def _cut(piece: Piece, heights: Array) -> Piece:
    """So that no face has corners on both sides of 0."""
    heights = np.where(abs(heights) < _ON_BORDER, 0, heights)
    at_corners = heights[piece.faces]
    is_cut = (at_corners.min(axis=1) < 0) & (at_corners.max(axis=1) > 0)
    if not is_cut.any():
        return piece
    # Each cut face is turned until the corner that is alone on its side comes first.
    sides = np.sign(at_corners[is_cut])
    lone_side = np.where(sides.sum(axis=1, keepdims=True) > 0, -1, 1)
    lone_corner = (sides == lone_side).argmax(axis=1)
    order = (lone_corner[:, None] + np.arange(3)) % 3
    lone, second, third = np.take_along_axis(piece.faces[is_cut], order, axis=1).T
    # The two edges from that corner each get a new vertex.
    starts = np.tile(lone, 2)
    ends = np.r_[second, third]
    shares = (heights[starts] / (heights[starts] - heights[ends]))[:, None]
    arrays: dict[str, Any] = {
        name: np.vstack([rows, rows[starts] + shares * (rows[ends] - rows[starts])])
        for name, rows in piece.arrays.items()
        if name != "faces"
    }
    near, far = len(heights) + np.arange(len(starts)).reshape(2, -1)
    faces = [
        piece.faces[~is_cut],
        np.column_stack([lone, near, far]),
        np.column_stack([near, second, third])[heights[second] != 0],
        np.column_stack([near, third, far])[heights[third] != 0],
    ]
    return replace(piece, **arrays, faces=np.vstack(faces))
