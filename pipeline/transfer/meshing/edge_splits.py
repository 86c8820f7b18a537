"""Splitting faces at points on their edges. Faces that share an edge share its new vertex."""

from typing import NamedTuple

import numpy as np

from cavebake.maths.geometry import Array, lengths
from cavebake.pipeline.mesh.surface.topology import edge_keys, half_edges
from cavebake.pipeline.tracing.attributes import with_unit_normals
from cavebake.threads import in_order, spans

_FACES_A_PIECE = 1 << 14

# The ways to split a face. Corners are 0, 1, 2, and the point on edge k, from corner k to the next,
# is 3 + k. A face is first turned so that a lone split edge is edge 0, and a lone whole one edge 2.
_CASES = (
    [[0, 3, 2], [3, 1, 2]] * 2,
    [[3, 1, 4], [0, 3, 2], [3, 4, 2], [3, 4, 2]],
    [[3, 1, 4], [0, 3, 4], [0, 4, 2], [0, 4, 2]],
    [[0, 3, 5], [3, 1, 4], [5, 4, 2], [3, 4, 5]],
)
_TURNS = np.array([0, 0, 1, 0, 2, 2, 1, 0])  # by the bits of the split edges
_CHILDREN = np.array(
    [
        [np.array(case) // 3 * 3 + (np.array(case) + turn) % 3 for turn in range(3)]
        for case in _CASES
    ]
)


class EdgeSplits(NamedTuple):
    """Of edges, by ascending key."""

    keys: Array
    starts: Array  # the vertex from which the fraction counts
    stops: Array
    fractions: Array


def at_splits(values: Array, splits: EdgeSplits) -> Array:
    low, high = values[splits.starts].T.astype(float), values[splits.stops].T.astype(float)
    return np.asarray((low + splits.fractions * (high - low)).T, values.dtype)


def split_faces(
    positions: Array, faces: Array, attributes: Array, splits: EdgeSplits, first_new: int
) -> list[Array]:
    parts = in_order(
        lambda span: _split(positions, faces[span], attributes[span], splits, first_new),
        spans(len(faces), _FACES_A_PIECE),
    )
    return [*map(np.concatenate, zip(*parts, strict=True))]


def _split(
    positions: Array, faces: Array, attributes: Array, splits: EdgeSplits, first_new: int
) -> tuple[Array, Array, Array]:
    """How many children each face has, and their vertices and attributes."""
    keys = edge_keys(*half_edges(faces)).reshape(-1, 3)
    places = splits.keys.searchsorted(keys).clip(max=len(splits.keys) - 1)
    is_split = splits.keys[places] == keys
    counts = 1 + is_split.sum(axis=1)
    cut = np.flatnonzero(counts > 1)
    places, own = places[cut], attributes[cut]

    fractions = splits.fractions[places].astype(np.float32)
    fractions = np.where(splits.starts[places] == faces[cut], fractions, 1 - fractions)
    between = own + fractions[..., None] * (np.roll(own, -1, axis=1) - own)
    rows = np.hstack([own, with_unit_normals(between)])
    vertices = np.hstack([faces[cut], first_new + places])
    turns = _TURNS[is_split[cut] @ [1, 2, 4]]

    def at(number: int) -> Array:
        turned = number // 3 * 3 + (number + turns) % 3
        return np.asarray(positions[vertices[np.arange(len(cut)), turned]])

    # Where two edges are split, the quad that is left is cut along its shorter diagonal.
    is_other_diagonal = lengths(at(3) - at(2)) >= lengths(at(4) - at(0))
    cases = np.choose(counts[cut] - 2, [0, 1 + is_other_diagonal, 3])
    parent, child = np.nonzero(np.arange(4) < counts[cut, None])
    corners = parent[:, None], _CHILDREN[cases[parent], turns[parent], child]
    faces, attributes = faces.repeat(counts, axis=0), attributes.repeat(counts, axis=0)
    is_child = (counts > 1).repeat(counts)
    faces[is_child], attributes[is_child] = vertices[corners], rows[corners]
    return counts, faces, attributes
