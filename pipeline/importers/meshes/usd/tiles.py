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
from cavebake.pipeline.importers.meshes.usd.slots import with_value
from cavebake.pipeline.importers.meshes.usd.textures import TextureMap

_ON_BORDER = 1e-4  # of a tile: under half a texel of the largest texture, and above rounding


def in_tiles(piece: Piece, maps: Mapping[str, TextureMap]) -> Iterator[Piece]:
    """With the textures on its material."""
    if not any(any(texture.extent) for texture in maps.values()):
        yield replace(piece, material=_textured(piece.material, maps, np.zeros((len(maps), 2))))
        return
    for texture in maps.values():
        for axis, count in enumerate(texture.extent):
            for border in range(count + bool(count)):
                piece = _cut(piece, _places(piece, texture)[:, axis] - border)
    tiles = np.hstack([_tiles(piece, texture) for texture in maps.values()])
    distinct, owners = np.unique(tiles, axis=0, return_inverse=True)
    for number, own in enumerate(distinct):
        material = _textured(piece.material, maps, own.reshape(-1, 2))
        yield replace(_only(piece, owners.ravel() == number), material=material)


def _textured(
    material: SourceMaterial, maps: Mapping[str, TextureMap], tiles: Array
) -> SourceMaterial:
    textures = {}
    for (slot, texture), (s, t) in zip(maps.items(), tiles, strict=True):
        factor, textures[slot] = texture.at((int(s), int(t)))
        material = with_value(material, texture.decoding.slot, factor)
    return material.with_textures(textures)


def _places(piece: Piece, texture: TextureMap) -> Array:
    """(V, 2), in the texture's st."""
    uvs = (piece.uvs, piece.second_uvs)[texture.uv_set]
    if uvs is None:
        return np.zeros((len(piece.positions), 2))
    return np.nan_to_num(uvs @ texture.placing[:2, :2].T + texture.placing[:2, 2])


def _tiles(piece: Piece, texture: TextureMap) -> Array:
    """(F, 2). All that lies before the first tile is at -1, and beyond the last at the extent."""
    centres = _places(piece, texture)[piece.faces].mean(axis=1)
    tiles = np.floor(abs(centres - _ON_BORDER / 2)).clip(max=texture.extent)
    tiles[(centres < -_ON_BORDER) & (np.array(texture.extent) > 0)] = -1
    return np.asarray(tiles, int)


def _cut(piece: Piece, heights: Array) -> Piece:
    """So that no face has corners on both sides of 0."""
    heights = np.where(abs(heights) < _ON_BORDER, 0, heights)
    own = heights[piece.faces]
    is_cut = (own.min(axis=1) < 0) & (own.max(axis=1) > 0)
    if not is_cut.any():
        return piece
    sides = np.sign(own[is_cut])
    lone_side = np.where(sides.sum(axis=1, keepdims=True) > 0, -1, 1)
    turned = ((sides == lone_side).argmax(axis=1)[:, None] + np.arange(3)) % 3
    lone, second, third = np.take_along_axis(piece.faces[is_cut], turned, axis=1).T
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


def _only(piece: Piece, is_kept: Array) -> Piece:
    used, faces = np.unique(piece.faces[is_kept], return_inverse=True)
    arrays: dict[str, Any] = {n: rows[used] for n, rows in piece.arrays.items() if n != "faces"}
    return replace(piece, **arrays, faces=faces.reshape(-1, 3))
