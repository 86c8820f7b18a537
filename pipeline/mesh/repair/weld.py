"""Closing cracks: boundary vertices that nearly meet become one."""

from dataclasses import replace

import numpy as np
from scipy.spatial import KDTree

from cavebake.maths.geometry import Array
from cavebake.pipeline.grouping import distinct_rows
from cavebake.pipeline.mesh.surface.soup import Soup

_CELLS_A_TOLERANCE = 4
_CROWD = 16  # this many vertices in one such cell are joined before the search, to bound its pairs


def weld_cracks(soup: Soup, tolerance: float) -> tuple[Soup, int]:
    """Also returns how many vertices moved."""
    boundary = soup.boundary_vertices
    if not len(boundary) or not tolerance:
        return soup, 0
    points = soup.positions[boundary]
    representative = _cluster_crowds(points, tolerance)
    if (representative == np.arange(len(points))).all():
        representative = _cluster(points, tolerance)
    targets = boundary[representative]
    moved = int(np.count_nonzero(targets != boundary))
    if not moved:
        return soup, 0
    remap = np.arange(len(soup.positions), dtype=np.int32)
    remap[boundary] = targets
    return replace(soup, faces=remap.take(soup.faces)), moved


def _cluster_crowds(points: Array, tolerance: float) -> Array:
    """Each point's representative: itself, or the first in its cell if that is crowded."""
    first, cell = distinct_rows(np.floor(points * (_CELLS_A_TOLERANCE / tolerance)))
    is_crowded = np.bincount(cell)[cell] >= _CROWD
    return np.where(is_crowded, first[cell], np.arange(len(points)))


def _cluster(points: Array, tolerance: float) -> Array:
    """Each point's representative, which lies within the tolerance and does not move itself.
    The representatives are a maximal independent set of the close pairs (Luby 1986)."""
    pairs = KDTree(points, leafsize=16, balanced_tree=False).query_pairs(
        tolerance, output_type="ndarray"
    )
    # Ranked by place, so the file's order is of no account; then shuffled, so that a chain of
    # close vertices is settled in a few rounds.
    by_rank = np.unique(pairs)
    by_rank = by_rank[np.lexsort(points[by_rank].T)]
    by_rank = np.random.default_rng(0).permutation(by_rank)
    count = len(by_rank)
    rank = np.empty(len(points), np.int64)
    rank[by_rank] = np.arange(count)
    pairs = np.sort(rank[pairs], axis=1)

    representative = np.arange(len(points))
    while len(pairs):
        is_outranked = np.zeros(count, bool)
        is_outranked[pairs[:, 1]] = True
        stayers, movers = pairs[~is_outranked[pairs[:, 0]]].T
        target = np.full(count, count)
        np.minimum.at(target, movers, stayers)
        has_moved = target < count
        representative[by_rank[has_moved]] = by_rank[target[has_moved]]
        pairs = pairs[~has_moved[pairs].any(axis=1)]
    return representative
