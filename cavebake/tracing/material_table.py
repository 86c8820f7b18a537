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
    x, y = u * texture.width - 0.5, v * texture.height - 0.5
    left, top = math.floor(x), math.floor(y)
    for corner in range(4):
        right, lower = corner & 1, corner >> 1
        line = _wrapped(top + lower, texture.height, texture.wrap_v)
        column = _wrapped(left + right, texture.width, texture.wrap_u)
        code = table.texels[texture.start + line * texture.width + column]
        weight = abs((1 - right - x + left) * (1 - lower - y + top))
        total = along(total, (_LINEAR[code[0]], _LINEAR[code[1]], _LINEAR[code[2]]), weight)
    return total


@inlined
def _wrapped(index: int, size: int, wrap: int) -> int:
    if wrap == _MIRROR:
        return min(index % (2 * size), 2 * size - 1 - index % (2 * size))
    return index % size if wrap == _REPEAT else min(max(index, 0), size - 1)
