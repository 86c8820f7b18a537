"""Splitting long edges, so that light stored at vertices can show a shadow. No crack opens: whether
an edge is split depends on its ends alone, so every face that has it agrees."""

from collections.abc import Callable

import numpy as np

from cavebake.maths.geometry import Array
from cavebake.pipeline.kernels.jit import (
    compiled,
    dot,
    minus,
    normalised,
    row,
)
from cavebake.pipeline.mesh.surface.topology import edge_keys, half_edges
from cavebake.pipeline.tracing.splits import CHILDREN, TURNS
from cavebake.pipeline.tracing.surface import Refined, Surface
from cavebake.pipeline.transfer import tuning
from cavebake.threads import for_spans, in_order

_FACES_A_PIECE = 1 << 15


def refine(surface: Surface, spacing: Callable[[Array], Array], budget: int) -> Refined:
    """Adds at most `budget` faces."""
    sizes, scale = spacing(surface.positions), 1.0
    while (result := _refined(surface, sizes, spacing, scale, budget)) is None:
        scale *= tuning.COARSER
    return result


def _refined(
    surface: Surface, sizes: Array, spacing: Callable[[Array], Array], scale: float, budget: int
) -> Refined | None:
    positions, faces = surface.positions, surface.faces
    parents: Array = np.arange(len(faces), dtype=np.int32)
    weights: Array = np.tile(np.eye(3, 2, -1, np.float32), (len(faces), 1, 1))  # in the parent
    leaves, levels = list[list[Array]](), list[Array]()
    while len(faces):
        long = np.empty(faces.shape, bool)
        _mark_long(positions, sizes, tuning.LONGEST_EDGE * scale, faces, long)
        long &= len(levels) < tuning.DEEPEST_SPLIT
        cut = long[:, 0] | long[:, 1] | long[:, 2]
        leaves.append([array.compress(~cut, 0) for array in (faces, weights, parents)])
        faces, weights, parents, long = (
            array.compress(cut, 0) for array in (faces, weights, parents, long)
        )
        if (budget := budget - int(np.count_nonzero(long))) < 0:
            return None
        keys, places = np.unique(edge_keys(*half_edges(faces))[long.ravel()], return_inverse=True)
        middles = np.full(faces.shape, -1, np.int32)
        middles[long] = len(positions) + places
        fresh = (positions[keys >> 32] + positions[keys & 0xFFFFFFFF]) / 2
        positions = np.concatenate([positions, fresh])
        sizes = np.concatenate([sizes, spacing(fresh)])
        parents = parents.repeat(1 + long.sum(axis=1))
        new_faces = np.empty((len(parents), 3), np.int32)
        new_weights = np.empty((len(parents), 3, 2), np.float32)
        nodes = np.empty(len(faces), np.int32)
        _split(positions, faces, middles, weights, nodes, new_faces, new_weights)
        faces, weights = new_faces, new_weights
        levels.append(np.full(len(cut), -1, np.int32))
        levels[-1][cut] = nodes + 16 * sum(map(len, levels))
    return _assembled(surface, positions, scale * sizes, leaves, np.concatenate(levels))


def _assembled(
    old: Surface, positions: Array, sizes: Array, leaves: list[list[Array]], tree: Array
) -> Refined:
    faces, weights, parents = in_order(np.concatenate, zip(*leaves, strict=True))
    order = np.argsort(parents, kind="stable")  # neighbours stay near each other in memory
    tree[np.flatnonzero(tree < 0)[order]] = ~np.arange(len(order))
    faces, weights, parents = in_order(lambda a: a.take(order, 0), (faces, weights, parents))
    attributes = np.empty((len(faces), *old.attributes.shape[1:]), np.float32)
    for_spans(
        lambda s: _interpolate(old.attributes, parents[s], weights[s], attributes[s]),
        len(faces),
        _FACES_A_PIECE,
    )
    u, v = (weights[:, 1:, axis] - weights[:, :1, axis] for axis in range(2))
    shares = abs(u[:, 0] * v[:, 1] - u[:, 1] * v[:, 0])
    return Refined(
        Surface(positions, faces, attributes, old.material[parents]), sizes, parents, shares, tree
    )


@compiled
def _mark_long(positions: Array, sizes: Array, limit: float, faces: Array, long: Array) -> None:
    for face in range(len(faces)):
        for edge in range(3):
            a, b = faces[face, edge], faces[face, (edge + 1) % 3]
            direction = minus(row(positions, a), row(positions, b))
            long[face, edge] = dot(direction, direction) > (limit * min(sizes[a], sizes[b])) ** 2


@compiled
def _split(
    positions: Array,
    faces: Array,
    middles: Array,
    weights: Array,
    nodes: Array,
    new_faces: Array,
    new_weights: Array,
) -> None:
    out = 0
    for face in range(len(faces)):
        split = middles[face, 0] >= 0, middles[face, 1] >= 0, middles[face, 2] >= 0
        count, turn = split[0] + split[1] + split[2], TURNS[split[0] + 2 * split[1] + 4 * split[2]]
        case = (0, 0, 1, 3)[count]
        if count == 2:  # the quad that is left is cut along its shorter diagonal
            one = minus(
                row(positions, middles[face, turn]), row(positions, faces[face, (turn + 2) % 3])
            )
            other = minus(
                row(positions, middles[face, (turn + 1) % 3]), row(positions, faces[face, turn])
            )
            case += dot(one, one) >= dot(other, other)
        nodes[face] = 16 * out + 3 * case + turn
        for child in range(count + 1):
            for corner in range(3):
                is_middle, start = divmod(CHILDREN[3 * case + turn, child, corner], 3)
                end = (start + is_middle) % 3
                new_faces[out, corner] = middles[face, start] if is_middle else faces[face, start]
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
