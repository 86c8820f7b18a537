"""What a ray met, in an int32: a vector if it is 0 or more, the sky if it is below NOTHING.

Each says whether it passed a window. A vector's record has the sector that its light left in. The
sky's has its direction, as a cell of an octahedral map, and the ray's weight among the samplers.
"""

from functools import cache

import numpy as np

from cavebake.kernels.jit import Vec, inlined
from cavebake.maths.geometry import Array, lengths, unit
from cavebake.shading.relight import sky_cells

NOTHING = -1
SECTORS = 24  # the quarters of a cube's faces

_SIDE = 64  # cells 3 degrees wide, under a third of the shortest wave of 16 bands
_SECTOR_BITS = 5
_FULL_WEIGHT = 1 << 17
_SKY = -(1 << 31)


@inlined
def surface_record(transfer_index: int, glazed: bool, leaving: Vec) -> int:
    return (2 * transfer_index + glazed) << _SECTOR_BITS | sector_of(leaving)


@inlined
def surface_in(record: int) -> tuple[int, int]:
    """Twice the vector, plus 1 behind a window; and the sector. For the sky, a negative number."""
    return record >> _SECTOR_BITS, record & (1 << _SECTOR_BITS) - 1


@inlined
def sector_of(direction: Vec) -> int:
    x, y, z = direction
    axis = (abs(x) < max(abs(y), abs(z))) * (1 + (abs(y) < abs(z)))
    return 8 * axis + 4 * (x < 0) + 2 * (y < 0) + (z < 0)


@inlined
def sky_record(direction: Vec, mis_weight: float, glazed: bool) -> int:
    x, y, z = direction
    size = abs(x) + abs(y) + abs(z)
    u, v = x / size, z / size
    if y < 0:
        u, v = np.copysign(1 - abs(v), u), np.copysign(1 - abs(u), v)
    column = min(int((u + 1) * _SIDE / 2), _SIDE - 1)
    line = min(int((v + 1) * _SIDE / 2), _SIDE - 1)
    return _SKY + (
        int(mis_weight * _FULL_WEIGHT + 0.5) << 13 | (line * _SIDE + column) << 1 | glazed
    )


@inlined
def sky_in(record: int) -> tuple[int, float]:
    """The cell and the weight."""
    return record >> 1 & _SIDE * _SIDE - 1, (record - _SKY >> 13) / _FULL_WEIGHT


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
