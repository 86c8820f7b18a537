"""What is left of a triangle when others in its plane are taken away, by Sutherland and Hodgman's
clipping against each of their edges.

Polygons are convex, with their corners given by the triangle's barycentric weights.
"""

from typing import NamedTuple

import numpy as np

from cavebake.maths.geometry import Array, dots, unit
from cavebake.pipeline.kernels.jit import Vec, compiled, dot, inlined, row, scaled

_MOST_POLYGONS = 1024
_MOST_CORNERS = 24
_SCRATCH = _MOST_POLYGONS  # three more rows hold what is still inside, after each edge
_TOO_MANY = -1


class Remainders(NamedTuple):
    parents: Array  # (N,) the triangle that each remaining one is a part of
    weights: Array  # (N, 3, 3) its corners, in that triangle
    given_up: Array  # the triangles that would fall into too many parts


class _PolygonPool(NamedTuple):
    corners: Array  # (P, _MOST_CORNERS, 3)
    sizes: Array  # (P,)


def subtract_covers(triangles: Array, covered: Array, covers: Array, snap: float) -> Remainders:
    """`covered` and `covers` are pairs of places in `triangles`, grouped by the first.
    A corner within `snap` of a cut counts as on it."""
    cutters = triangles[covers]
    edges = np.roll(cutters, -1, axis=1) - cutters
    normals = np.cross(edges[:, 0], edges[:, 1])
    inward = unit(np.cross(normals[:, None], edges))
    # (pairs, 3, 3): how far inside each edge of the cover each covered corner lies.
    depths = dots(inward[:, :, None], triangles[covered][:, None] - cutters[:, :, None])

    polygons = _PolygonPool(
        corners=np.empty((_SCRATCH + 3, _MOST_CORNERS, 3)),
        sizes=np.empty(_SCRATCH + 3, np.int64),
    )
    left = np.empty((_MOST_POLYGONS * _MOST_CORNERS, 3, 3))
    starts = np.flatnonzero(np.diff(covered, prepend=-1))
    counts = np.empty(len(starts), np.int64)
    weights = []
    for number, own_depths in enumerate(np.split(depths, starts[1:])):
        counts[number] = _subtract(own_depths, snap, polygons, left)
        weights.append(left[: max(counts[number], 0)].copy())
    return Remainders(
        parents=covered[starts].repeat(np.maximum(counts, 0)),
        weights=np.concatenate(weights),
        given_up=covered[starts][counts == _TOO_MANY],
    )


@compiled
def _subtract(depths: Array, snap: float, polygons: _PolygonPool, left: Array) -> int:
    """Of one triangle. Returns the number of triangles written to `left`, or _TOO_MANY."""
    sizes = polygons.sizes
    for corner in range(3):
        for axis in range(3):
            polygons.corners[0, corner, axis] = corner == axis
    sizes[0] = 3
    count = 1
    for cover in range(len(depths)):
        for polygon in range(count - 1, -1, -1):
            if count + 3 > _MOST_POLYGONS or sizes[polygon] + 3 > _MOST_CORNERS:
                return _TOO_MANY
            inside = polygon
            added = 0
            for edge in range(3):
                inward = row(depths[cover], edge)
                _clip(polygons, inside, count + added, scaled(inward, -1.0), snap)
                added += sizes[count + added] > 0
                _clip(polygons, inside, _SCRATCH + edge, inward, snap)
                inside = _SCRATCH + edge
            if sizes[inside]:  # some of it is covered: the parts outside take its place
                count += added - 1
                _copy(polygons, count, polygon)
    return _triangulate(polygons, count, left)


@inlined
def _clip(polygons: _PolygonPool, source: int, target: int, depths: Vec, snap: float) -> None:
    """Keeps the part of positive depth; nothing if no corner is further in than `snap`.
    `depths` are those at the whole triangle's corners."""
    size = polygons.sizes[source]
    kept = polygons.corners[target]
    count = 0
    reaches_in = False
    for corner in range(size):
        start = row(polygons.corners[source], corner)
        end = row(polygons.corners[source], (corner + 1) % size)
        start_depth = dot(start, depths)
        end_depth = dot(end, depths)
        reaches_in = reaches_in or start_depth > snap
        if start_depth >= -snap:
            kept[count, 0], kept[count, 1], kept[count, 2] = start
            count += 1
        if min(start_depth, end_depth) < -snap and max(start_depth, end_depth) > snap:
            for axis in range(3):
                crossing = start_depth * end[axis] - end_depth * start[axis]
                kept[count, axis] = crossing / (start_depth - end_depth)
            count += 1
    polygons.sizes[target] = count if reaches_in else 0


@inlined
def _copy(polygons: _PolygonPool, source: int, target: int) -> None:
    polygons.sizes[target] = polygons.sizes[source]
    for corner in range(polygons.sizes[source]):
        for axis in range(3):
            polygons.corners[target, corner, axis] = polygons.corners[source, corner, axis]


@inlined
def _triangulate(polygons: _PolygonPool, count: int, triangles: Array) -> int:
    """The first `count` polygons as fans. Returns the number of triangles."""
    written = 0
    for polygon in range(count):
        for second in range(1, polygons.sizes[polygon] - 1):
            for corner, source in enumerate((0, second, second + 1)):
                for axis in range(3):
                    triangles[written, corner, axis] = polygons.corners[polygon, source, axis]
            written += 1
    return written
