"""Constrained Delaunay triangulations of many regions. Thousands share one call of the library,
side by side in an atlas, since most have only a few points."""

from typing import Any, NamedTuple

import numpy as np
import pythoncdt

from cavebake.maths.geometry import TINY, Array

_REGIONS_A_ROW = 32
_SHEAR = 1e-3  # gives every square of a lattice the same diagonal


class _Atlas(NamedTuple):
    places: Array  # (P, 2)
    borders: Array  # (B, 2) into those
    first_place: Array  # (regions + 1,)
    first_border: Array


def triangulate(places: Array, region: Array, borders: Array) -> Array:
    """(F, 3) counter-clockwise faces over the places. Both they and the (B, 2) pieces of border are
    in the order of their regions. A region whose border crosses itself gets no faces."""
    numbers = np.arange(region[-1] + 2)
    first_place = region.searchsorted(numbers)
    low = np.minimum.reduceat(places, first_place[:-1])
    extents = (np.maximum.reduceat(places, first_place[:-1]) - low).max(axis=1) + TINY
    within = (places - low[region]) / extents[region, None] @ [[1, 0], [_SHEAR, 1]]

    spread = within + 2 * np.column_stack(np.divmod(region, _REGIONS_A_ROW))
    atlas = _Atlas(spread, borders, first_place, region[borders[:, 0]].searchsorted(numbers))
    return _faces_of(atlas, 0, numbers[-1])


def _faces_of(atlas: _Atlas, start: int, stop: int) -> Array:
    first = atlas.first_place[start]
    borders = atlas.borders[atlas.first_border[start] : atlas.first_border[stop]] - first
    result: Any = pythoncdt.Triangulation(
        pythoncdt.VertexInsertionOrder.AUTO, pythoncdt.IntersectingConstraintEdges.NOT_ALLOWED, 0.0
    )
    try:  # to its stubs, an array is no buffer before Python 3.12
        result.insert_vertices(atlas.places[first : atlas.first_place[stop]])
        result.insert_edges(np.ascontiguousarray(borders, np.uint32))
    except RuntimeError:
        if stop - start == 1:
            return np.empty((0, 3), np.int64)
        middle = (start + stop) // 2
        return np.concatenate([_faces_of(atlas, start, middle), _faces_of(atlas, middle, stop)])
    result.erase_outer_triangles_and_holes()
    return np.asarray(result.triangles_array()["vertices"].astype(np.int64) + first)
