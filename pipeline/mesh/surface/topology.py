"""Edges and neighbours of a triangle mesh whose winding means nothing.

Half-edge 3 f + k runs from corner k of face f to its next corner.
"""

import numpy as np

from cavebake.maths.geometry import Array
from cavebake.pipeline.kernels.jit import compiled, inlined

OPEN = -1
CROWDED = -2  # three or more faces share the edge; one of its half-edges is marked FIRST_CROWDED
FIRST_CROWDED = -3


def half_edges(faces: Array) -> tuple[Array, Array]:
    """(3 F,) start and end vertices."""
    return faces.ravel(), faces[:, [1, 2, 0]].ravel()


def next_corner(corners: Array) -> Array:
    return np.asarray(corners - corners % 3 + (corners + 1) % 3)


@inlined
def after(corner: int) -> int:
    return corner - 2 if corner % 3 == 2 else corner + 1


def edge_keys(starts: Array, ends: Array) -> Array:
    """One number for each edge, the same in both directions."""
    return np.asarray(np.minimum(starts, ends).astype(np.int64) << 32 | np.maximum(starts, ends))


def twins_of(faces: Array, vertices: int) -> Array:
    """(3 F,): the other half-edge on the same edge, or one of the marks above."""
    twins, chain = np.full(faces.size, OPEN, np.int32), np.empty(faces.size, np.int32)
    heads, met = np.full((2, vertices), -1, np.int32)
    _pair_up(faces.ravel(), heads, met, chain, twins)
    return twins


@compiled
def _pair_up(corners: Array, heads: Array, met: Array, chain: Array, twins: Array) -> None:
    """Chain the half-edges by their lower vertex; along a chain, note them by their higher one."""
    for edge in range(len(corners)):
        low = min(corners[edge], corners[after(edge)])
        chain[edge], heads[low] = heads[low], edge
    for low in range(len(heads)):
        edge = heads[low]
        while edge >= 0:
            high = max(corners[edge], corners[after(edge)])
            first = met[high]
            if first < 0 or min(corners[first], corners[after(first)]) != low:
                met[high] = edge
            elif twins[first] == OPEN:
                twins[first], twins[edge] = edge, first
            else:
                if twins[first] >= 0:
                    twins[twins[first]] = CROWDED
                twins[first], twins[edge] = FIRST_CROWDED, CROWDED
            edge = chain[edge]


def corner_links(faces: Array, first: Array, second: Array) -> tuple[Array, Array, Array]:
    """For twin half-edges: the corners that meet, and whether their faces are wound apart."""
    rewound = faces.ravel()[first] == faces.ravel()[second]
    here, onward = np.concatenate([first, next_corner(first)]), next_corner(second)
    there = np.concatenate([np.where(rewound, second, onward), np.where(rewound, onward, second)])
    return here, there, np.tile(rewound, 2)
