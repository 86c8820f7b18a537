"""Splitting long edges, so that light stored at vertices can show a shadow. No crack opens: whether
an edge is split depends on its ends alone, so every face that has it agrees."""

from collections.abc import Callable

import numpy as np

from cavebake.geometry import Array
from cavebake.rays.jit import compiled, dot, minus, normalised, row
from cavebake.threads import for_spans

from ..mesh.topology import edge_keys, half_edges
from .surface import Surface

_LONGEST = 1.5  # times the spacing: halves then lie about it
_COARSER = 1.3  # for each new try, when the budget is spent

# Corners are 0, 1, 2 and the middle of edge k, from corner k to the next, is 3 + k.
# Faces are first turned so that a lone split edge is edge 0, and a lone whole one is edge 2.
_CHILDREN = np.array(
    [
        [[0, 3, 2], [3, 1, 2], [0, 0, 0], [0, 0, 0]],
        [[3, 1, 4], [0, 3, 2], [3, 4, 2], [0, 0, 0]],
        [[3, 1, 4], [0, 3, 4], [0, 4, 2], [0, 0, 0]],
        [[0, 3, 5], [3, 1, 4], [5, 4, 2], [3, 4, 5]],
    ]
)
_TURNS = (0, 0, 1, 0, 2, 2, 1, 0)  # by the bits of the split edges


def refine(
    surface: Surface, spacing: Callable[[Array], Array], budget: int
) -> tuple[Surface, Array]:
    """Adds at most `budget` faces. Also returns the spacing at each vertex."""
    sizes, scale = spacing(surface.positions), 1.0
    while (result := _refined(surface, sizes, spacing, scale, budget)) is None:
        scale *= _COARSER
    return result


def _refined(
    surface: Surface, sizes: Array, spacing: Callable[[Array], Array], scale: float, budget: int
) -> tuple[Surface, Array] | None:
    positions, faces, parents = (
        surface.positions,
        surface.faces,
        np.arange(len(surface.faces), dtype=np.int32),
    )
    weights = np.tile(np.float32([[0, 0], [1, 0], [0, 1]]), (len(faces), 1, 1))  # in the parent
    done = []
    while len(faces):
        long = np.empty(faces.shape, bool)
        _mark_long(positions, sizes, _LONGEST * scale, faces, long)
        cut = long[:, 0] | long[:, 1] | long[:, 2]
        done.append([array.compress(~cut, 0) for array in (faces, weights, parents)])
        faces, weights, parents, long = (
            array.compress(cut, 0) for array in (faces, weights, parents, long)
        )
        if (budget := budget - int(np.count_nonzero(long))) < 0:
            return None
        keys, places = np.unique(edge_keys(*half_edges(faces))[long.ravel()], return_inverse=True)
        middles = np.full(faces.shape, -1, np.int32)
        middles[long] = len(positions) + places
        fresh = (positions[keys >> 32] + positions[keys & 0xFFFFFFFF]) / 2
        positions, sizes = (
            np.concatenate([positions, fresh]),
            np.concatenate([sizes, spacing(fresh)]),
        )
        parents = parents.repeat(1 + long.sum(axis=1))
        children = np.empty((len(parents), 3), np.int32), np.empty((len(parents), 3, 2), np.float32)
        _split(positions, faces, middles, weights, *children)
        faces, weights = children
    faces, weights, parents = (np.concatenate(arrays) for arrays in zip(*done, strict=True))
    order = np.argsort(parents, kind="stable")  # neighbours stay near each other in memory
    faces, weights, parents = (array.take(order, 0) for array in (faces, weights, parents))
    attributes = np.empty((len(faces), *surface.attributes.shape[1:]), np.float32)
    for_spans(
        lambda s: _interpolate(surface.attributes, parents[s], weights[s], attributes[s]),
        len(faces),
        1 << 15,
    )
    return Surface(positions, faces, attributes, surface.material[parents]), scale * sizes


@compiled
def _mark_long(positions: Array, sizes: Array, limit: float, faces: Array, long: Array) -> None:
    for face in range(len(faces)):
        for edge in range(3):
            a, b = faces[face, edge], faces[face, (edge + 1) % 3]
            way = minus(row(positions, a), row(positions, b))
            long[face, edge] = dot(way, way) > (limit * min(sizes[a], sizes[b])) ** 2


@compiled
def _split(
    positions: Array,
    faces: Array,
    middles: Array,
    weights: Array,
    new_faces: Array,
    new_weights: Array,
) -> None:
    out = 0
    for face in range(len(faces)):
        split = middles[face, 0] >= 0, middles[face, 1] >= 0, middles[face, 2] >= 0
        count, turn = split[0] + split[1] + split[2], _TURNS[split[0] + 2 * split[1] + 4 * split[2]]
        case = (0, 0, 1, 3)[count]
        if count == 2:  # the quad that is left is cut along its shorter diagonal
            one = minus(
                row(positions, middles[face, turn]), row(positions, faces[face, (turn + 2) % 3])
            )
            other = minus(
                row(positions, middles[face, (turn + 1) % 3]), row(positions, faces[face, turn])
            )
            case += dot(one, one) >= dot(other, other)
        for child in range(count + 1):
            for corner in range(3):
                label = _CHILDREN[case, child, corner]
                start = (label + turn) % 3
                end = start if label < 3 else (start + 1) % 3
                new_faces[out, corner] = faces[face, start] if label < 3 else middles[face, start]
                for axis in range(2):
                    new_weights[out, corner, axis] = (
                        weights[face, start, axis] + weights[face, end, axis]
                    ) / 2
            out += 1


@compiled
def _interpolate(old: Array, parents: Array, weights: Array, new: Array) -> None:
    for face, parent in enumerate(parents):
        for corner in range(3):
            u, v = float(weights[face, corner, 0]), float(weights[face, corner, 1])
            for channel in range(old.shape[2]):
                a, b, c = old[parent, 0, channel], old[parent, 1, channel], old[parent, 2, channel]
                new[face, corner, channel] = (1.0 - u - v) * a + u * b + v * c
            new[face, corner, 0], new[face, corner, 1], new[face, corner, 2] = normalised(
                row(new[face], corner)
            )
