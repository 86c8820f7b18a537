"""Closing cracks: vertices on open edges that nearly meet become one."""

from dataclasses import replace

import numpy as np
from scipy.spatial import cKDTree

from cavebake.maths.geometry import Array
from cavebake.pipeline.grouping import distinct_rows
from cavebake.pipeline.mesh.surface.soup import Soup
from cavebake.pipeline.mesh.surface.topology import OPEN, next_corner

_CELLS_A_TOLERANCE = 4
_CROWD = 16  # this many vertices in one such cell are joined before the search, to bound its pairs


def open_edges(soup: Soup) -> tuple[Array, Array, Array]:
    """The half-edges that no other face shares, and their start and end vertices."""
    edges = np.flatnonzero(soup.twins == OPEN)
    edges = edges[soup.piece[edges // 3] >= 0]
    return edges, soup.faces.ravel()[edges], soup.faces.ravel()[next_corner(edges)]


def rim_of(soup: Soup) -> Array:
    on_rim = np.zeros(len(soup.positions), bool)
    on_rim[np.concatenate(open_edges(soup)[1:])] = True
    return np.flatnonzero(on_rim)


def weld_cracks(soup: Soup, tolerance: float) -> tuple[Soup, int]:
    """Also how many vertices moved."""
    rim = rim_of(soup)
    if not len(rim) or not tolerance:
        return soup, 0
    points = soup.positions[rim]
    leader = _crowd_leaders(points, tolerance)
    if (leader == np.arange(len(rim))).all():
        leader = _leaders(points, tolerance)
    stand_in = np.arange(len(soup.positions), dtype=np.int32)
    stand_in[rim] = rim[leader]
    moved = np.count_nonzero(rim[leader] != rim)
    return replace(soup, faces=stand_in.take(soup.faces)) if moved else soup, int(moved)


def _crowd_leaders(points: Array, tolerance: float) -> Array:
    first, cell = distinct_rows(np.floor(points * (_CELLS_A_TOLERANCE / tolerance)))
    return np.where(np.bincount(cell)[cell] >= _CROWD, first[cell], np.arange(len(points)))


def _leaders(points: Array, tolerance: float) -> Array:
    leader = np.arange(len(points))
    pairs = cKDTree(points, balanced_tree=False).query_pairs(tolerance, output_type="ndarray")
    # Ranked by place, so the file's order is of no account; then shuffled, so that a chain of
    # close vertices is settled in a few rounds.
    close = np.unique(pairs)
    close = np.random.default_rng(0).permutation(close[np.lexsort(points[close].T)])
    rank = np.empty(len(points), np.int64)
    rank[close] = np.arange(len(close))
    pairs = np.sort(rank[pairs], axis=1)
    while len(pairs):
        outranked = np.zeros(len(close), bool)
        outranked[pairs[:, 1]] = True
        joins = pairs[~outranked[pairs[:, 0]]]
        best = np.full(len(close), len(close))
        np.minimum.at(best, joins[:, 1], joins[:, 0])
        moved = best < len(close)
        leader[close[moved]] = close[best[moved]]
        pairs = pairs[~moved[pairs].any(axis=1)]
    return leader
