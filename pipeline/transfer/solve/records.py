"""What a ray met, in an int32: a vector if it is 0 or more, the sky if it is below NOTHING.

Each has the tint that windows and lenses gave it, as a place in a palette. A vector's record has
the sector that its light left in. The sky's has its direction, as a cell of an octahedral map, and
the root of the ray's weight among the samplers.
"""

import math
from functools import cache

import numpy as np

from cavebake.maths.colour import LUMINANCE
from cavebake.maths.geometry import Array, lengths, unit
from cavebake.pipeline.kernels.jit import Vec, dot, inlined, minus, row
from cavebake.pipeline.transfer.glazing import distinct_tints
from cavebake.shading.relight import sky_cells

NOTHING = -1
SECTORS = 24  # the quarters of a cube's faces
MOST_VECTORS = 1 << 23
GREY = 3  # the column of a palette that holds the luminance

_SIDE = 64  # cells 3 degrees wide, under a third of the shortest wave of 16 bands
_CELL_BITS, _SECTOR_BITS, _TINT_BITS = 12, 5, 3
_TINT_MASK = (1 << _TINT_BITS) - 1
_EXACT = 1e-12  # the square of a float32's rounding, with room to spare
_FULL_ROOT = 1 << 15
_SKY = -(1 << 31)


def palette_of(tints: Array, hues: Array) -> Array:
    """(8, 4) float32: no glass, and as there is room each kind, the hues of lenses, and one of
    those behind a kind. The rest is black."""
    palette = np.zeros((1 << _TINT_BITS, 4), np.float32)
    one, other = np.triu_indices(len(tints), 1)
    behind = np.vstack([tints[one] * tints[other], *(tints * hue for hue in hues)])
    known = np.ones((1, 3))
    for candidates in (tints, hues, behind):
        known = distinct_tints(candidates, len(palette), known)
    palette[: len(known)] = np.column_stack([known, known @ LUMINANCE])
    return palette


@inlined
def place_in(palette: Array, tint: Vec) -> int:
    """Of the nearest."""
    nearest, least = 0, np.inf
    for place in range(len(palette)):
        apart = minus(row(palette, place), tint)
        if dot(apart, apart) < least:
            nearest, least = place, dot(apart, apart)
        if least < _EXACT:
            break
    return nearest


@inlined
def tint_in(record: int) -> int:
    return record & _TINT_MASK


@inlined
def surface_record(transfer_index: int, tint: int, leaving: Vec) -> int:
    return (transfer_index << _SECTOR_BITS | sector_of(leaving)) << _TINT_BITS | tint


@inlined
def surface_in(record: int) -> tuple[int, int]:
    """The vector, which is negative for the sky, and the sector."""
    return record >> _SECTOR_BITS + _TINT_BITS, record >> _TINT_BITS & (1 << _SECTOR_BITS) - 1


@inlined
def sector_of(direction: Vec) -> int:
    x, y, z = direction
    axis = (abs(x) < max(abs(y), abs(z))) * (1 + (abs(y) < abs(z)))
    return 8 * axis + 4 * (x < 0) + 2 * (y < 0) + (z < 0)


@inlined
def sky_record(direction: Vec, mis_weight: float, tint: int) -> int:
    x, y, z = direction
    size = abs(x) + abs(y) + abs(z)
    u, v = x / size, z / size
    if y < 0:
        u, v = np.copysign(1 - abs(v), u), np.copysign(1 - abs(u), v)
    column = min(int((u + 1) * _SIDE / 2), _SIDE - 1)
    line = min(int((v + 1) * _SIDE / 2), _SIDE - 1)
    root = int(math.sqrt(mis_weight) * _FULL_ROOT + 0.5)
    return _SKY + ((root << _CELL_BITS | line * _SIDE + column) << _TINT_BITS | tint)


@inlined
def sky_in(record: int) -> tuple[int, float]:
    """The cell and the weight."""
    root = (record - _SKY >> _CELL_BITS + _TINT_BITS) / _FULL_ROOT
    return record >> _TINT_BITS & _SIDE * _SIDE - 1, root * root


@cache
def _on_octahedron() -> Array:
    v, u = (np.mgrid[:_SIDE, :_SIDE].reshape(2, -1) + 0.5) * 2 / _SIDE - 1
    y = 1 - abs(u) - abs(v)
    x, z = (np.where(y < 0, np.copysign(1 - abs(b), a), a) for a, b in ((u, v), (v, u)))
    return np.column_stack([x, y, z])


def cell_directions() -> Array:
    return unit(_on_octahedron())


@cache
def nearest_cells(count: int) -> tuple[Array, Array]:
    """For each cell of a record, the nearest of `sky_cells`; and for each of those, a factor. They
    are not quite equal, and a sun in a large one must not shine the brighter for it."""
    lines, cells = cell_directions().reshape(_SIDE, _SIDE, 3), sky_cells(count).T
    nearest = np.concatenate([(line @ cells).argmax(axis=1) for line in lines])
    solid_angles = (2 / _SIDE) ** 2 / lengths(_on_octahedron()) ** 3
    return nearest, 4 * np.pi / count / np.bincount(nearest, solid_angles, count)
