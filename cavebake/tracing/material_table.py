"""A scene's materials and textures as arrays, which kernels can read."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..kernels.jit import BLACK, WHITE, Vec, along, inlined
from ..maths.colour import linear_from_srgb
from ..maths.geometry import Array
from ..shading.material import Material, Texture

_WRAPS = ("repeat", "mirror", "clamp")
_REPEAT, _MIRROR = _WRAPS.index("repeat"), _WRAPS.index("mirror")
_LINEAR = linear_from_srgb(np.arange(256) / 255)

_MATERIAL = np.dtype(
    [("albedo", "f8", 3), ("emission", "f8", 3), ("texture", "i8"), ("emission_texture", "i8")]
)
_TEXTURE = np.dtype([(name, "i8") for name in ("start", "height", "width", "wrap_u", "wrap_v")])


class MaterialTable(NamedTuple):
    materials: Array  # of _MATERIAL
    textures: Array  # of _TEXTURE
    texels: Array  # (N, 3) uint8, sRGB: one texture after another


def material_table(materials: Sequence[Material], textures: Sequence[Texture]) -> MaterialTable:
    texels = [texture.pixels.reshape(-1, 3) for texture in textures]
    places = [
        (start, *t.pixels.shape[:2], _WRAPS.index(t.wrap_u), _WRAPS.index(t.wrap_v))
        for start, t in zip(np.cumsum([0, *map(len, texels)]), textures, strict=False)
    ]
    rows = [(m.colour, m.emission, m.texture, m.emission_texture) for m in materials]
    joined = np.concatenate([np.empty((0, 3), np.uint8), *texels])
    return MaterialTable(np.array(rows, _MATERIAL), np.array(places, _TEXTURE), joined)


@inlined
def texture_colour(table: MaterialTable, number: int, u: float, v: float) -> Vec:
    """Linear and bilinear, as OpenGL reads an sRGB texture; white for the number -1."""
    if number < 0:
        return WHITE
    texture, total = table.textures[number], BLACK
    for corner in range(4):
        column, line, weight = bilinear_tap(u * texture.width, v * texture.height, corner)
        line = _wrapped(line, texture.height, texture.wrap_v)
        column = _wrapped(column, texture.width, texture.wrap_u)
        code = table.texels[texture.start + line * texture.width + column]
        total = along(total, (_LINEAR[code[0]], _LINEAR[code[1]], _LINEAR[code[2]]), weight)
    return total


@inlined
def bilinear_tap(x: float, y: float, corner: int) -> tuple[int, int, float]:
    """The column, the line and the weight of one of the four texels around a place."""
    column, line = math.floor(x - 0.5) + (corner & 1), math.floor(y - 0.5) + (corner >> 1)
    return column, line, (1 - abs(x - 0.5 - column)) * (1 - abs(y - 0.5 - line))


@inlined
def _wrapped(index: int, size: int, wrap: int) -> int:
    if wrap == _MIRROR:
        return min(index % (2 * size), 2 * size - 1 - index % (2 * size))
    return index % size if wrap == _REPEAT else min(max(index, 0), size - 1)
