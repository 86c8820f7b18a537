"""Edges and neighbours of a triangle mesh whose winding means nothing.

Half-edge 3 f + k runs from corner k of face f to its next corner.
"""

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from cavebake.maths.geometry import Array
from cavebake.pipeline.kernels.jit import compiled, inlined

# In place of a twin.
BOUNDARY = -1  # no other face shares the edge
NON_MANIFOLD = -2  # three or more faces do
FIRST_NON_MANIFOLD = -3  # the same, for one half-edge of each such edge, so that it can be counted


def half_edges(faces: Array) -> tuple[Array, Array]:
    """(3 F,) start and end vertices."""
    return faces.ravel(), faces[:, [1, 2, 0]].ravel()


def next_corners(corners: Array) -> Array:
    return np.asarray(corners - corners % 3 + (corners + 1) % 3)


@inlined
def next_corner(corner: int) -> int:
    return corner - 2 if corner % 3 == 2 else corner + 1


@inlined
def previous_corner(corner: int) -> int:
    return corner + 2 if corner % 3 == 0 else corner - 1


def edge_keys(starts: Array, ends: Array) -> Array:
    """One number for each edge, the same in both directions."""
    return np.asarray(np.minimum(starts, ends).astype(np.int64) << 32 | np.maximum(starts, ends))


def twins_of(faces: Array, vertices: int) -> Array:
    """(3 F,): the other half-edge on the same edge, or one of the marks above."""
    twins = np.full(faces.size, BOUNDARY, np.int32)
    chain = np.empty(faces.size, np.int32)
    heads = np.full(vertices, -1, np.int32)
    first_to = np.full(vertices, -1, np.int32)
    _find_twins(faces.ravel(), heads, chain, first_to, twins)
    return twins


@compiled
def _find_twins(vertices: Array, heads: Array, chain: Array, first_to: Array, twins: Array) -> None:
    """`heads` and `chain` link the half-edges by their lower vertex. Along one such list,
    `first_to` holds the first half-edge that was met for each higher vertex."""
    for edge in range(len(vertices)):
        low = min(vertices[edge], vertices[next_corner(edge)])
        chain[edge] = heads[low]
        heads[low] = edge
    for low in range(len(heads)):
        edge = heads[low]
        while edge >= 0:
            high = max(vertices[edge], vertices[next_corner(edge)])
            first = first_to[high]
            if first < 0 or min(vertices[first], vertices[next_corner(first)]) != low:
                first_to[high] = edge
            elif twins[first] == BOUNDARY:
                twins[first] = edge
                twins[edge] = first
            else:
                if twins[first] >= 0:
                    twins[twins[first]] = NON_MANIFOLD
                twins[first] = FIRST_NON_MANIFOLD
                twins[edge] = NON_MANIFOLD
            edge = chain[edge]


def corner_links(faces: Array, first: Array, second: Array) -> tuple[Array, Array, Array]:
    """For twin half-edges: the corners that meet, and whether their faces' windings conflict."""
    conflicts = faces.ravel()[first] == faces.ravel()[second]
    second_end = next_corners(second)
    at_start = np.where(conflicts, second, second_end)
    at_end = np.where(conflicts, second_end, second)
    here = np.concatenate([first, next_corners(first)])
    there = np.concatenate([at_start, at_end])
    return here, there, np.tile(conflicts, 2)


def component_labels(starts: Array, ends: Array, nodes: int) -> Array:
    """(nodes,): the connected component of each, in the graph with these edges."""
    graph = coo_array((np.ones(len(starts), bool), (starts, ends)), shape=(nodes, nodes))
    return np.asarray(connected_components(graph, directed=False)[1])
