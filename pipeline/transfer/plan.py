"""Which corners share a transfer vector, and how many rays each side gets."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from cavebake.geometry import Array

from ..grouping import distinct_rows, distinct_values
from .quality import Quality
from .sides import HIDDEN, INSIDE, Sides
from .surface import Surface

RAYS_A_POINT = 8
MOST_POINTS_A_SIDE = 256

_SIDES_A_CELL = 6  # the hidden sides that are traced for one shared vector
_POINTS_A_CHUNK = 1 << 13


class Plan(NamedTuple):
    vectors: Array  # (2 F, 3) int32: the vector at each corner of each side
    region: Array  # (2 F,)
    traced: Array  # (S,) the sides that get sample points
    first_point: (
        Array  # (S + 1,) traced[i] has the points from first_point[i] to first_point[i + 1]
    )


def make_plan(surface: Surface, sides: Sides, cell: float, quality: Quality) -> Plan:
    """A visible side has vectors at its corners. Hidden sides share one in each `cell` metres."""
    seen, hidden = np.flatnonzero(sides.region != HIDDEN), np.flatnonzero(sides.region == HIDDEN)
    vectors, points = np.empty_like(sides.fans), np.zeros(len(sides.region), np.int64)
    own = 0
    if len(seen):
        # A floor that runs under a wall has one vector indoors and another outdoors.
        keys = 2 * sides.fans[seen].astype(np.int64) + (sides.region[seen, None] == INSIDE)
        first, numbers = distinct_values(keys.ravel())
        vectors[seen], own = numbers.reshape(-1, 3), len(first)
        points[seen] = _share_points(sides.importance[seen], quality)
    if len(hidden):
        cells = _cells(surface, hidden, cell)
        vectors[hidden] = own + cells[:, None]
        points[hidden[_largest_in_each(cells, surface.side_areas[hidden])]] = 1
    traced = np.flatnonzero(points)
    return Plan(vectors, sides.region, traced, np.append(0, np.cumsum(points[traced])))


def chunks(plan: Plan) -> list[slice]:
    """Runs of `plan.traced` that hold about equal work."""
    marks = np.arange(0, plan.first_point[-1], _POINTS_A_CHUNK)
    edges = np.unique(np.append(np.searchsorted(plan.first_point, marks), len(plan.traced)))
    return [slice(start, stop) for start, stop in pairwise(edges.tolist())]


def _share_points(importance: Array, quality: Quality) -> Array:
    # Error falls as rays ** -1/2, so its weighted sum is least with rays ~ importance ** 2/3.
    share = importance ** (2 / 3)
    points = share * (quality.rays / RAYS_A_POINT / share.sum())
    points = np.clip(points, quality.least_rays / RAYS_A_POINT, MOST_POINTS_A_SIDE)
    return np.asarray(2 ** np.rint(np.log2(points)), np.int64)  # Sobol sets are powers of two


def _cells(surface: Surface, sides: Array, cell: float) -> Array:
    """Number the sides by the cube that they lie in and the axis that they face."""
    faces = sides >> 1
    middles = surface.positions[surface.faces[faces]].mean(axis=1)
    normals = surface.area_normals[faces] * (1 - 2 * (sides & 1))[:, None]
    facing = np.hstack([normals, -normals]).argmax(axis=1)
    return distinct_rows(np.column_stack([np.floor(middles / cell).astype(np.int64), facing]))[1]


def _largest_in_each(cells: Array, areas: Array) -> Array:
    order = np.lexsort((-areas, cells))
    rank = np.arange(len(order)) - np.searchsorted(cells[order], cells[order])
    return np.asarray(order[rank < _SIDES_A_CELL])
