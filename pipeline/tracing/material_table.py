"""A scene's materials and textures as arrays, and their values at a point."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from cavebake.maths.geometry import TINY, Array
from cavebake.pipeline.kernels.jit import (
    BLACK,
    WHITE,
    Vec,
    along,
    cross,
    dot,
    inlined,
    mix,
    normalised,
    outlined,
    row,
    scaled,
    times,
)
from cavebake.pipeline.kernels.references import by_reference
from cavebake.pipeline.tracing.attributes import ALPHA, BOX, COLOUR, IN_BOX, NORMAL, SECOND_UV, UV
from cavebake.shading.ggx_albedo import ggx_albedos
from cavebake.shading.material import DECODED, PROJECTED, SLOTS, WRAPS, Material, Texture

NORMAL_SLOT = SLOTS.index("normal")
COAT_NORMAL_SLOT = SLOTS.index("clearcoat_normal")
_COLOUR, _EMISSION, _TINT, _, _, _OPACITY, _ROUGHNESS, _METALLIC = range(8)  # of SLOTS
_SPECULAR, _COAT, _COAT_ROUGHNESS, _TRANSMISSION = range(8, len(SLOTS))

# Columns of a corner's attributes.
_RED = COLOUR.start
_ALPHA = ALPHA.start
_UV_SETS = (UV.start, SECOND_UV.start)
_NORMAL = NORMAL.start
_BOX = BOX.start
_IN_BOX = IN_BOX.start

_REPEAT = WRAPS.index("repeat")
_MIRROR = WRAPS.index("mirror")

_MATERIAL = np.dtype(
    [
        ("factors", "f8", (len(SLOTS), 3)),
        ("textures", "i8", len(SLOTS)),  # or -1
        ("f0", "f8"),
        ("cutoff", "f8"),
        ("openness", "f8"),
        ("is_patterned", "?"),
        ("is_see_through", "?"),
        ("unlit", "?"),
        ("has_falloff", "?"),
        ("keeps_gloss", "?"),
        ("ignores_vertex_colours", "?"),
        ("lamp_group", "i8"),
        ("level", "f8", (1, 3)),  # of its dimmer
        ("falloff", "f4", 91),
    ],
    align=True,
)
_TEXTURE = np.dtype(
    [
        ("start", "i8"),  # among the texels
        ("height", "i8"),
        ("width", "i8"),
        ("channels", "i8"),
        ("wrap_u", "i8"),
        ("wrap_v", "i8"),
        ("linear", "i8"),
        ("nearest", "i8"),
        ("uv_set", "i8"),
        ("transform", "f8", (2, 3)),
        ("mean", "f8", (1, 3)),  # of a projected one
    ]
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
        """`levels` is (G, 3), for the groups of lamps."""
        materials = self.materials.copy()
        materials["level"][:, 0] = np.vstack([levels, WHITE])[materials["lamp_group"]]
        return self._replace(materials=materials)


class MaterialParams(NamedTuple):
    """A material at one point, with its textures read."""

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


class _TextureContext(NamedTuple):
    """The point at which a material's slots are read."""

    table: MaterialTable
    number: int  # the material's
    corners: Corners
    u: float
    v: float


def material_table(materials: Sequence[Material], textures: Sequence[Texture]) -> MaterialTable:
    texels = [texture.pixels.ravel() for texture in textures]
    starts = np.cumsum([0, *map(len, texels)])
    return MaterialTable(
        materials=np.array([_material_row(each, textures) for each in materials], _MATERIAL),
        textures=np.array([*map(_texture_row, textures, starts)], _TEXTURE),
        texels=np.concatenate([np.empty(0, np.uint8), *texels]),
        albedos=ggx_albedos(),
        is_opaque=not any(material.is_see_through for material in materials),
    )


def _material_row(material: Material, textures: Sequence[Texture]) -> tuple[object, ...]:
    has_pattern = any("normal" not in slot for slot in material.textures)
    return (
        material.factors,
        [material.textures.get(slot, -1) for slot in SLOTS],
        material.f0,
        material.cutoff,
        material.openness(textures),
        has_pattern or material.has_vertex_alpha,
        material.is_see_through,
        material.unlit,
        bool(material.falloff),
        material.keeps_gloss,
        material.ignores_vertex_colours,
        material.lamp_group,
        1.0,
        material.falloff or 1.0,
    )


def _texture_row(texture: Texture, start: int) -> tuple[object, ...]:
    return (
        start,
        *texture.pixels.shape,
        WRAPS.index(texture.wrap_u),
        WRAPS.index(texture.wrap_v),
        texture.linear,
        texture.nearest,
        texture.uv_set,
        np.reshape(texture.transform, (2, 3)),
        _mean_of(texture) if texture.uv_set == PROJECTED else 0.0,
    )


def _mean_of(texture: Texture) -> Array:
    return np.asarray(DECODED[int(texture.linear)][texture.some_lines].mean(axis=(0, 1)))


@outlined
def params_at(
    table: MaterialTable, number: int, corners: Corners, u: float, v: float
) -> MaterialParams:
    """The twin of runtime/shaders/material.glsl."""
    material = table.materials[number]
    context = _TextureContext(table, number, corners, u, v)
    a, b, c = corners

    vertex_colour = mix(attribute(a, _RED), attribute(b, _RED), attribute(c, _RED), u, v)
    colour = times(
        _rgb(context, _COLOUR), WHITE if material.ignores_vertex_colours else vertex_colour
    )

    opacity = _scalar(context, _OPACITY)
    if len(a) > _ALPHA:
        opacity *= a[_ALPHA] + u * (b[_ALPHA] - a[_ALPHA]) + v * (c[_ALPHA] - a[_ALPHA])
    if material.cutoff > 0:
        opacity = 1.0 if opacity >= material.cutoff else 0.0

    emission = _rgb(context, _EMISSION)
    if material.unlit and max(emission) == 0:
        emission = colour
    emission = times(emission, row(material.level, 0))
    if material.unlit:
        return _unlit(emission, opacity)

    red, green, blue = scaled(_rgb(context, _TINT), material.f0)
    clear = 1 - opacity if material.keeps_gloss else 0.0
    return MaterialParams(
        colour=colour,
        emission=emission,
        f0=(min(red, 1.0), min(green, 1.0), min(blue, 1.0)),
        specular=_scalar(context, _SPECULAR),
        roughness=_scalar(context, _ROUGHNESS),
        metallic=_scalar(context, _METALLIC),
        clearcoat=_scalar(context, _COAT),
        clearcoat_roughness=_scalar(context, _COAT_ROUGHNESS),
        opacity=opacity + clear,
        transmission=_scalar(context, _TRANSMISSION),
        clear=clear,
    )


@inlined
def _unlit(emission: Vec, opacity: float) -> MaterialParams:
    return MaterialParams(
        colour=BLACK,
        emission=emission,
        f0=BLACK,
        specular=0.0,
        roughness=1.0,
        metallic=0.0,
        clearcoat=0.0,
        clearcoat_roughness=0.0,
        opacity=opacity,
        transmission=0.0,
        clear=0.0,
    )


@inlined
def regularised(params: MaterialParams, min_roughness: float) -> MaterialParams:
    """With neither lobe smoother than this."""
    return MaterialParams(
        colour=params.colour,
        emission=params.emission,
        f0=params.f0,
        specular=params.specular,
        roughness=max(params.roughness, min_roughness),
        metallic=params.metallic,
        clearcoat=params.clearcoat,
        clearcoat_roughness=max(params.clearcoat_roughness, min_roughness),
        opacity=params.opacity,
        transmission=params.transmission,
        clear=params.clear,
    )


@inlined
def falloff_at(factors: Array, cosine: float) -> float:
    """Interpolates the factors for each degree from a panel's normal."""
    degrees = math.degrees(math.acos(min(cosine, 1.0)))
    below = min(int(degrees), len(factors) - 2)
    return float(factors[below] + (degrees - below) * (factors[below + 1] - factors[below]))


@inlined
def attribute(corner: Array, first: int) -> Vec:
    """Three of a corner's columns."""
    return np.float64(corner[first]), np.float64(corner[first + 1]), np.float64(corner[first + 2])


@inlined
def _rgb(context: _TextureContext, slot: int) -> Vec:
    """A slot's factor, times its texture if it has one."""
    table, number, corners, u, v = context
    material = table.materials[number]
    texture = material.textures[slot]
    pattern = texture_at(table, texture, corners, u, v) if texture >= 0 else WHITE
    return times(row(material.factors, slot), pattern)


@inlined
def _scalar(context: _TextureContext, slot: int) -> float:
    return _rgb(context, slot)[0]


@outlined
def texture_at(table: MaterialTable, number: int, corners: Corners, u: float, v: float) -> Vec:
    """At a face's barycentric `u` and `v`."""
    if table.textures[number].uv_set == PROJECTED:
        return projected_at(table, number, corners, u, v)[0]
    a, b, c = texture_corners(table, number, corners)
    s, t, _ = mix(a, b, c, u, v)
    return texture_colour(table, number, s, t)


@outlined
def projected_at(
    table: MaterialTable, number: int, corners: Corners, u: float, v: float
) -> tuple[Vec, Vec]:
    """Its value, and the tilt of the front if it is a normal map. The twin of
    runtime/shaders/projection.glsl. A scene without boxes, which only tells what light passes a
    face or leaves it, gets its mean."""
    texture = table.textures[number]
    a, b, c = corners
    if len(a) <= _BOX:
        return row(texture.mean, 0), BLACK
    place = mix(attribute(a, _IN_BOX), attribute(b, _IN_BOX), attribute(c, _IN_BOX), u, v)
    normal = mix(attribute(a, _NORMAL), attribute(b, _NORMAL), attribute(c, _NORMAL), u, v)
    normal = _turned(attribute(a, _BOX), -np.float64(a[_BOX + 3]), normalised(normal))
    value, tilt, total = BLACK, BLACK, TINY
    for side in range(3):
        weight = max(abs(normal[side]) - 0.5, 0.0) ** 2
        if weight > 0:
            right, down = _side_axes(side, math.copysign(1.0, normal[side]))
            along_s = along(scaled(right, texture.transform[0, 0]), down, texture.transform[0, 1])
            along_t = along(scaled(right, texture.transform[1, 0]), down, texture.transform[1, 1])
            texel = texture_colour(table, number, dot(place, along_s), dot(place, along_t))
            value = along(value, texel, weight)
            tilt = along(tilt, normalised(along_s), weight * (2 * texel[0] - 1))
            tilt = along(tilt, normalised(along_t), weight * (1 - 2 * texel[1]))
            total += weight
    tilt = _turned(attribute(a, _BOX), np.float64(a[_BOX + 3]), tilt)
    return scaled(value, 1 / total), scaled(tilt, 1 / total)


@inlined
def _turned(axis: Vec, real: float, vector: Vec) -> Vec:
    """By this quaternion."""
    turn = cross(axis, along(cross(axis, vector), vector, real))
    return along(vector, turn, 2 / (dot(axis, axis) + real**2))


@inlined
def _side_axes(side: int, way: float) -> tuple[Vec, Vec]:
    if side == 1:
        return (1.0, 0.0, 0.0), (0.0, 0.0, way)
    return (way * (side == 2), 0.0, -way * (side == 0)), (0.0, -1.0, 0.0)


@inlined
def texture_corners(table: MaterialTable, number: int, corners: Corners) -> tuple[Vec, Vec, Vec]:
    """Where a face's corners lie in this texture, as (s, t, 0)."""
    texture = table.textures[number]
    first = _UV_SETS[texture.uv_set]
    a, b, c = corners
    return (
        _transformed_uv(texture.transform, a, first),
        _transformed_uv(texture.transform, b, first),
        _transformed_uv(texture.transform, c, first),
    )


@inlined
def _transformed_uv(matrix: Array, corner: Array, first: int) -> Vec:
    uv = np.float64(corner[first]), np.float64(corner[first + 1]), 1.0
    return dot(row(matrix, 0), uv), dot(row(matrix, 1), uv), 0.0


@inlined
def texture_colour(table: MaterialTable, number: int, s: float, t: float) -> Vec:
    """Linear, and bilinear or nearest, as OpenGL reads it. One channel reads as all three."""
    texture = table.textures[number]
    decoded = DECODED[texture.linear]
    step = texture.channels // 3
    x = s * texture.width
    y = t * texture.height
    if texture.nearest:
        x = math.floor(x) + 0.5
        y = math.floor(y) + 0.5

    total = BLACK
    for corner in range(4):
        column, line, weight = bilinear_tap(x, y, corner)
        line = _wrapped(line, texture.height, texture.wrap_v)
        column = _wrapped(column, texture.width, texture.wrap_u)
        first = texture.start + (line * texture.width + column) * texture.channels
        codes = table.texels[first:]
        texel = decoded[codes[0]], decoded[codes[step]], decoded[codes[2 * step]]
        total = along(total, texel, weight)
    return total


@inlined
def bilinear_tap(x: float, y: float, corner: int) -> tuple[int, int, float]:
    """The column, the line and the weight of one of the four texels around a place."""
    column = math.floor(x - 0.5) + (corner & 1)
    line = math.floor(y - 0.5) + (corner >> 1)
    return column, line, (1 - abs(x - 0.5 - column)) * (1 - abs(y - 0.5 - line))


@inlined
def _wrapped(index: int, size: int, wrap: int) -> int:
    if wrap == _REPEAT:
        return index % size
    if wrap == _MIRROR:
        in_period = index % (2 * size)
        return min(in_period, 2 * size - 1 - in_period)
    return min(max(index, 0), size - 1)
