"""A scene's materials and textures as arrays, which kernels can read."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from cavebake.maths.colour import linear_from_srgb
from cavebake.maths.geometry import Array
from cavebake.pipeline.kernels.jit import (
    BLACK,
    WHITE,
    Vec,
    along,
    dot,
    inlined,
    mix,
    outlined,
    row,
    times,
)
from cavebake.pipeline.kernels.references import by_reference
from cavebake.pipeline.tracing.attributes import ALPHA, COLOUR, SECOND_UV, UV
from cavebake.shading.ggx_albedo import ggx_albedos
from cavebake.shading.material import SLOTS, Material, Texture

NORMAL_SLOT, COAT_NORMAL_SLOT = SLOTS.index("normal"), SLOTS.index("clearcoat_normal")

_COLOUR, _EMISSION, _TINT, _, _, _OPACITY, _ROUGHNESS, _METALLIC = range(8)  # of SLOTS
_SPECULAR, _COAT, _COAT_ROUGHNESS, _TRANSMISSION = range(8, len(SLOTS))
_RED, _ALPHA, _UV_SETS = COLOUR.start, ALPHA.start, (UV.start, SECOND_UV.start)
_WRAPS = ("repeat", "mirror", "clamp")
_REPEAT, _MIRROR = _WRAPS.index("repeat"), _WRAPS.index("mirror")
_DECODED = np.stack([linear_from_srgb(np.arange(256) / 255), np.arange(256) / 255])

_MATERIAL = np.dtype(
    [("factors", "f8", (len(SLOTS), 3)), ("textures", "i8", len(SLOTS))]
    + [(name, "f8") for name in ("f0", "cutoff", "openness")]
    + [(name, "?") for name in ("is_patterned", "is_see_through", "unlit", "has_falloff")]
    + [("keeps_gloss", "?")]
    + [("lamp_group", "i8"), ("level", "f8", (1, 3)), ("falloff", "f4", 91)],
    align=True,
)
_TEXTURE = np.dtype(
    [(name, "i8") for name in ("start", "height", "width", "channels", "wrap_u", "wrap_v")]
    + [("linear", "i8"), ("nearest", "i8"), ("uv_set", "i8"), ("transform", "f8", (2, 3))]
)

Corners = tuple[Array, Array, Array]  # the attributes of a face's three


@by_reference
class MaterialTable(NamedTuple):
    materials: Array  # of _MATERIAL
    textures: Array  # of _TEXTURE
    texels: Array  # uint8: one texture after another
    albedos: Array  # as in `ggx_albedo.py`
    is_opaque: bool  # all of them

    def dimmed(self, levels: Array) -> "MaterialTable":
        """(G, 3) for the groups of lamps."""
        materials = self.materials.copy()
        materials["level"][:, 0] = np.vstack([levels, WHITE])[materials["lamp_group"]]
        return self._replace(materials=materials)


class Values(NamedTuple):
    """A material at one point."""

    colour: Vec
    emission: Vec
    f0: Vec  # of what is not metal, before `specular`
    specular: float
    roughness: float
    metallic: float
    clearcoat: float
    clearcoat_roughness: float
    opacity: float
    transmission: float
    clear: float  # the share of it that is colourless glass, with the same gloss


def material_table(materials: Sequence[Material], textures: Sequence[Texture]) -> MaterialTable:
    texels = [texture.pixels.ravel() for texture in textures]
    places = [
        (start, *t.pixels.shape, _WRAPS.index(t.wrap_u), _WRAPS.index(t.wrap_v), t.linear,
         t.nearest, t.uv_set, np.reshape(t.transform, (2, 3)))
        for start, t in zip(np.cumsum([0, *map(len, texels)]), textures, strict=False)
    ]  # fmt: skip
    rows = [
        (m.factors, [m.textures.get(slot, -1) for slot in SLOTS], m.f0, m.cutoff,
         m.openness(textures), _is_patterned(m), m.is_see_through,
         m.unlit, bool(m.falloff), m.keeps_gloss, m.lamp_group, 1.0, m.falloff or 1.0)
        for m in materials
    ]  # fmt: skip
    joined = np.concatenate([np.empty(0, np.uint8), *texels])
    is_opaque = not any(material.is_see_through for material in materials)
    return MaterialTable(
        np.array(rows, _MATERIAL), np.array(places, _TEXTURE), joined, ggx_albedos(), is_opaque
    )


def _is_patterned(material: Material) -> bool:
    return material.has_vertex_alpha or any("normal" not in slot for slot in material.textures)


@outlined
def values_at(table: MaterialTable, number: int, corners: Corners, u: float, v: float) -> Values:
    """The twin of runtime/shaders/material.glsl."""
    material, at, (a, b, c) = table.materials[number], (table, number, corners, u, v), corners
    colour = times(_slot(at, _COLOUR), mix(_colour_of(a), _colour_of(b), _colour_of(c), u, v))
    emission, opacity = _slot(at, _EMISSION), _slot(at, _OPACITY)[0]
    if len(a) > _ALPHA:
        opacity *= a[_ALPHA] + u * (b[_ALPHA] - a[_ALPHA]) + v * (c[_ALPHA] - a[_ALPHA])
    if material.cutoff > 0:
        opacity = 1.0 if opacity >= material.cutoff else 0.0
    emission = colour if material.unlit and max(emission) == 0 else emission
    emission = times(emission, row(material.level, 0))
    if material.unlit:
        return Values(BLACK, emission, BLACK, 0.0, 1.0, 0.0, 0.0, 0.0, opacity, 0.0, 0.0)
    clear = 1 - opacity if material.keeps_gloss else 0.0
    tint, f0 = _slot(at, _TINT), material.f0
    return Values(
        colour, emission, (min(f0 * tint[0], 1.0), min(f0 * tint[1], 1.0), min(f0 * tint[2], 1.0)),
        _slot(at, _SPECULAR)[0], _slot(at, _ROUGHNESS)[0], _slot(at, _METALLIC)[0],
        _slot(at, _COAT)[0], _slot(at, _COAT_ROUGHNESS)[0], opacity + clear,
        _slot(at, _TRANSMISSION)[0], clear,
    )  # fmt: skip


@inlined
def falloff_at(factors: Array, cosine: float) -> float:
    """Between the factors for each degree from a panel's normal."""
    degrees = math.degrees(math.acos(min(cosine, 1.0)))
    below = min(int(degrees), len(factors) - 2)
    return float(factors[below] + (degrees - below) * (factors[below + 1] - factors[below]))


@inlined
def _colour_of(corner: Array) -> Vec:
    return np.float64(corner[_RED]), np.float64(corner[_RED + 1]), np.float64(corner[_RED + 2])


@inlined
def _slot(at: tuple[MaterialTable, int, Corners, float, float], slot: int) -> Vec:
    table, number, corners, u, v = at
    material = table.materials[number]
    texture = material.textures[slot]
    pattern = texture_at(table, texture, corners, u, v) if texture >= 0 else WHITE
    return times(row(material.factors, slot), pattern)


@outlined
def texture_at(table: MaterialTable, number: int, corners: Corners, u: float, v: float) -> Vec:
    a, b, c = texture_corners(table, number, corners)
    s, t, _ = mix(a, b, c, u, v)
    return texture_colour(table, number, s, t)


@inlined
def texture_corners(table: MaterialTable, number: int, corners: Corners) -> tuple[Vec, Vec, Vec]:
    """Where they lie in this texture, as (s, t, 0)."""
    texture = table.textures[number]
    first, matrix, (a, b, c) = _UV_SETS[texture.uv_set], texture.transform, corners
    return _placed(matrix, a, first), _placed(matrix, b, first), _placed(matrix, c, first)


@inlined
def _placed(matrix: Array, corner: Array, first: int) -> Vec:
    place = np.float64(corner[first]), np.float64(corner[first + 1]), 1.0
    return dot(row(matrix, 0), place), dot(row(matrix, 1), place), 0.0


@inlined
def texture_colour(table: MaterialTable, number: int, u: float, v: float) -> Vec:
    """Linear, and bilinear or nearest, as OpenGL reads it. One channel reads as all three."""
    texture, total = table.textures[number], BLACK
    decoded, step = _DECODED[texture.linear], texture.channels // 3
    x, y = u * texture.width, v * texture.height
    if texture.nearest:
        x, y = math.floor(x) + 0.5, math.floor(y) + 0.5
    for corner in range(4):
        column, line, weight = bilinear_tap(x, y, corner)
        line = _wrapped(line, texture.height, texture.wrap_v)
        column = _wrapped(column, texture.width, texture.wrap_u)
        code = table.texels[texture.start + (line * texture.width + column) * texture.channels :]
        texel = decoded[code[0]], decoded[code[step]], decoded[code[2 * step]]
        total = along(total, texel, weight)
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
