"""Where new vertices go: along borders by halving, and inside regions on a graded square lattice.

The lattice follows a region's longest border, as most shadows in a building do, and a straight
shadow along it comes out straight.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.spatial import cKDTree

from cavebake.maths.geometry import TINY, Array, lengths
from cavebake.pipeline.grouping import distinct_rows
from cavebake.pipeline.transfer import tuning
from cavebake.pipeline.transfer.meshing.flat_regions import FlatRegions

SizesAt = Callable[[Array], Array]  # from (N, 3) points to the spacing that is wanted there

_SQUARE = np.array([[0, 0], [1, 0], [0, 1], [1, 1]])
_ON_AN_EDGE = -1e-9  # a weight: such a point is found in both faces, and never in neither
_NEAREST_BORDERS = 4  # by their middles; the nearest piece of border is among them


class OverBudgetError(Exception):
    """The spacing asks for more points than there may be."""


class EdgePoints(NamedTuple):
    """In order along each edge."""

    edge: Array
    fraction: Array
    sizes: Array


class LatticePoints(NamedTuple):
    face: Array  # into the `FlatRegions`
    places: Array  # (N, 2)
    cells: Array  # the side of the smallest square that each is a corner of


def along_edges(ends: Array, sizes: Array, sizes_at: SizesAt, budget: int) -> EdgePoints:
    """`ends` is (E, 2, 3), and `sizes` (E, 2)."""
    edge = np.arange(len(ends))
    starts = np.zeros(len(ends))
    spans = lengths(ends[:, 1] - ends[:, 0])
    found = []
    for depth in range(tuning.MOST_HALVINGS):
        share = 0.5**depth
        is_long = share * spans[edge] > tuning.LONGEST_EDGE * sizes.min(axis=1)
        edge, starts, sizes = edge[is_long], starts[is_long], sizes[is_long]
        if (budget := budget - len(edge)) < 0:
            raise OverBudgetError
        middles = starts + share / 2
        between = sizes_at(ends[edge, 0] + middles[:, None] * (ends[edge, 1] - ends[edge, 0]))
        found.append((edge, middles, between))
        if not len(edge):
            break
        edge, starts = np.tile(edge, 2), np.r_[starts, middles]
        sizes = np.column_stack([np.r_[sizes[:, 0], between], np.r_[between, sizes[:, 1]]])
    edge, fraction, sizes = map(np.concatenate, zip(*found, strict=True))
    order = np.lexsort((fraction, edge))
    return EdgePoints(edge[order], fraction[order], sizes[order])


def within_regions(
    regions: FlatRegions, triangles: Array, finest: Array, sizes_at: SizesAt, budget: int
) -> LatticePoints:
    """The corners of a quadtree's leaves. `triangles` are the faces' (N, 3, 3) positions, and
    `finest` is each region's least spacing along its border."""
    starts = np.flatnonzero(np.diff(regions.region, prepend=-1))
    low = np.minimum.reduceat(regions.corners.min(axis=1), starts)
    extents = np.maximum.reduceat(regions.corners.max(axis=1), starts) - low
    has_room = extents.min(axis=1) > 2 * tuning.CLEARANCE * finest
    roomy = np.flatnonzero(has_room[regions.region])
    first_side = np.exp2(np.ceil(np.log2(extents.max(axis=1) + TINY)))[regions.region[roomy]]
    first_cell = np.floor(low[regions.region[roomy]] / first_side[:, None])

    face = roomy.repeat(4)
    sides = first_side.repeat(4)
    cells = (first_cell[:, None] + _SQUARE).reshape(-1, 2) * sides[:, None]  # their low corners
    found = []
    for depth in range(tuning.MOST_HALVINGS + 1):
        corners = cells[:, None] + _SQUARE * sides[:, None, None]
        own = regions.corners[face]
        weights = weights_in(own, corners)
        overlaps = (weights.max(axis=1) >= _ON_AN_EDGE).all(axis=1)
        overlaps &= ((cells <= own.max(axis=1)) & (corners[:, 3] >= own.min(axis=1))).all(axis=1)
        face, sides, corners, weights = (a[overlaps] for a in (face, sides, corners, weights))

        first, alike = distinct_rows(np.column_stack([regions.region[face], corners[:, 0]]))
        centres = np.einsum("nc,ncx->nx", weights[first].mean(axis=1), triangles[face[first]])
        is_leaf = sides <= tuning.LONGEST_EDGE * sizes_at(centres)[alike]
        is_leaf |= depth == tuning.MOST_HALVINGS
        cell, corner = np.nonzero(is_leaf[:, None] & (weights >= _ON_AN_EDGE).all(axis=2))
        found.append((face[cell], corners[cell, corner], sides[cell]))
        budget -= len(cell) // 4
        if budget < np.count_nonzero(~is_leaf[first]):
            raise OverBudgetError
        if is_leaf.all():
            break
        face, sides = face[~is_leaf].repeat(4), sides[~is_leaf].repeat(4) / 2
        cells = ((corners[~is_leaf] + corners[~is_leaf, :1]) / 2).reshape(-1, 2)

    face, places, sides = map(np.concatenate, zip(*reversed(found), strict=True))
    first, _ = distinct_rows(np.column_stack([regions.region[face], places]))
    return LatticePoints(face[first], places[first], sides[first])


def clear_of_borders(points: LatticePoints, region: Array, borders: Array, owners: Array) -> Array:
    """Whether each is far enough from the (B, 2, 2) pieces of border to make no sliver with one.
    `region` is that of each point, and `owners` that of each piece."""
    if not len(region):
        return np.zeros(0, bool)
    borders, owners = (array[np.isin(owners, region)] for array in (borders, owners))
    apart = 4 * np.ptp(borders)  # so that no other region's border is near
    tree = cKDTree(np.column_stack([borders.mean(axis=1), apart * owners]), balanced_tree=False)
    count = min(_NEAREST_BORDERS, len(borders))
    _, near = tree.query(np.column_stack([points.places, apart * region]), count)
    offsets = points.places[:, None] - borders[near, 0]
    pieces = (borders[:, 1] - borders[:, 0])[near]
    along = (offsets * pieces).sum(axis=2) / ((pieces**2).sum(axis=2) + TINY)
    distances = lengths(offsets - along.clip(0, 1)[..., None] * pieces)
    distances[owners[near] != region[:, None]] = np.inf
    return np.asarray(distances.min(axis=1) > tuning.CLEARANCE * points.cells)


def weights_in(triangles: Array, places: Array) -> Array:
    """(N, K, 3): the barycentric weights of (N, K, 2) places in (N, 3, 2) triangles."""
    first = triangles[:, None, 0]
    one, other = triangles[:, None, 1] - first, triangles[:, None, 2] - first
    area = np.maximum(perp_dot(one, other), TINY)
    u, v = perp_dot(places - first, other) / area, perp_dot(one, places - first) / area
    return np.stack([1 - u - v, u, v], axis=2)


def perp_dot(one: Array, other: Array) -> Array:
    return np.asarray(one[..., 0] * other[..., 1] - one[..., 1] * other[..., 0])
