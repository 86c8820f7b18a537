"""What a ray met, in an int32: a vector if it is 0 or more, the sky if it is below NOTHING.

The lowest bit says whether it passed a window. The sky's record has its direction, as a cell of an
octahedral map, and the ray's weight among the samplers.
"""

from functools import cache

import numpy as np

from cavebake.kernels.jit import Vec, inlined
from cavebake.maths.geometry import Array, lengths, unit

NOTHING = -1

_SIDE = 64  # cells 3 degrees wide, under a third of the shortest wave of 16 bands
_FULL_WEIGHT = 1 << 17
_SKY = -(1 << 31)


@inlined
def surface_record(transfer_index: int, glazed: bool) -> int:
    return 2 * transfer_index + glazed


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


def cell_solid_angles() -> Array:
    return (2 / _SIDE) ** 2 / lengths(_on_octahedron()) ** 3
