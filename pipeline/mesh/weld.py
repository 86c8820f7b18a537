"""Closing cracks: vertices on open edges that nearly meet become one."""

import numpy as np
from scipy.spatial import cKDTree

from cavebake.geometry import Array, lengths

from .topology import Edges, half_edges

# Of the model's size: 0.1 mm on a car, which is also the step of Draco's usual quantisation.
RELATIVE_TOLERANCE = 2.5e-5


def typical_size(positions: Array) -> float:
    """The diagonal of the bounding box, disregarding a ground plane or a few strays."""
    low, high = np.percentile(positions, [1, 99], axis=0, method="nearest")
    return float(lengths(high - low) or lengths(np.ptp(positions, axis=0)))


def weld_cracks(positions: Array, faces: Array, tolerance: float) -> Array:
    """(V,): the vertex that stands in for each one. None moves further than `tolerance`."""
    stand_in = np.arange(len(positions))
    starts, ends = half_edges(faces)
    open_edges = Edges(faces).open()
    rim = np.union1d(starts[open_edges], ends[open_edges])
    # Ranked by place, so the file's order is of no account; then shuffled, so that a chain of
    # close vertices is settled in a few rounds.
    rim = rim[np.lexsort(positions[rim].T)]
    rim = rim[np.random.default_rng(0).permutation(len(rim))]
    pairs = cKDTree(positions[rim]).query_pairs(tolerance, output_type="ndarray")
    while len(pairs):
        outranked = np.zeros(len(rim), bool)
        outranked[pairs[:, 1]] = True
        joins = pairs[~outranked[pairs[:, 0]]]
        leader = np.full(len(rim), len(rim))
        np.minimum.at(leader, joins[:, 1], joins[:, 0])
        moved = leader < len(rim)
        stand_in[rim[moved]] = rim[leader[moved]]
        pairs = pairs[~moved[pairs].any(axis=1)]
    return stand_in
