"""What is left of a triangle when others in its plane are taken away.

Polygons are convex, with their corners given by the triangle's barycentric weights.
"""

import numpy as np

from cavebake.maths.geometry import Array, dots, unit
from cavebake.pipeline.kernels.jit import compiled, inlined

_MOST_POLYGONS = 1024
_MOST_CORNERS = 24
_SPARE = _MOST_POLYGONS  # rows from here on are for work


def uncovered(
    triangles: Array, losers: Array, winners: Array, snap: float
) -> tuple[Array, Array, Array]:
    """`losers` and `winners` are pairs of places in `triangles`, grouped by loser.

    Returns each remaining triangle's parent and its corners' weights (N, 3, 3); and the losers that
    would fall into too many pieces. A corner within `snap` of a cut counts as on it.
    """
    covers = triangles[winners]
    edges = np.roll(covers, -1, axis=1) - covers
    inward = unit(np.cross(np.cross(edges[:, 0], edges[:, 1])[:, None], edges))
    # How far each of the loser's corners lies inside each edge of the winner.
    depths = dots(inward[:, :, None], triangles[losers][:, None] - covers[:, :, None])

    polygons = np.empty((_MOST_POLYGONS + 3, _MOST_CORNERS, 3))
    sizes, out = np.empty(len(polygons), np.int64), np.empty((_MOST_POLYGONS * _MOST_CORNERS, 3, 3))
    starts = np.flatnonzero(np.diff(losers, prepend=-1))
    weights, counts = [], np.empty(len(starts), np.int64)
    for number, cuts in enumerate(np.split(depths, starts[1:])):
        counts[number] = _subtract(cuts, snap, polygons, sizes, out)
        weights.append(out[: max(counts[number], 0)].copy())
    return (
        losers[starts].repeat(np.maximum(counts, 0)),
        np.concatenate(weights),
        losers[starts][counts < 0],
    )


@compiled
def _subtract(cuts: Array, snap: float, polygons: Array, sizes: Array, out: Array) -> int:
    """The number of triangles written to `out`, or -1."""
    for corner in range(3):
        for axis in range(3):
            polygons[0, corner, axis] = corner == axis
    sizes[0], count = 3, 1
    for cover in range(len(cuts)):
        for polygon in range(count - 1, -1, -1):
            if count + 3 > _MOST_POLYGONS or sizes[polygon] + 3 > _MOST_CORNERS:
                return -1
            source, added = polygon, 0
            for edge in range(3):
                _clip(polygons, sizes, source, count + added, cuts[cover, edge], -1.0, snap)
                added += sizes[count + added] > 0
                _clip(polygons, sizes, source, _SPARE + edge, cuts[cover, edge], 1.0, snap)
                source = _SPARE + edge
            if sizes[source]:  # some of it is covered: the parts outside take its place
                count += added - 1
                sizes[polygon] = sizes[count]
                for corner in range(sizes[count]):
                    for axis in range(3):
                        polygons[polygon, corner, axis] = polygons[count, corner, axis]
    written = 0
    for polygon in range(count):
        for blade in range(1, sizes[polygon] - 1):
            for corner, source in enumerate((0, blade, blade + 1)):
                for axis in range(3):
                    out[written, corner, axis] = polygons[polygon, source, axis]
            written += 1
    return written


@inlined
def _clip(
    polygons: Array, sizes: Array, source: int, target: int, depths: Array, sign: float, snap: float
) -> None:
    """Keep the part where sign * depth > 0; nothing if no corner is further in than `snap`."""
    size, count, reaches = sizes[source], 0, False
    for corner in range(size):
        here, there = polygons[source, corner], polygons[source, (corner + 1) % size]
        now = sign * (here[0] * depths[0] + here[1] * depths[1] + here[2] * depths[2])
        then = sign * (there[0] * depths[0] + there[1] * depths[1] + there[2] * depths[2])
        reaches = reaches or now > snap
        if now >= -snap:
            for axis in range(3):
                polygons[target, count, axis] = here[axis]
            count += 1
        if min(now, then) < -snap and max(now, then) > snap:
            for axis in range(3):
                polygons[target, count, axis] = (now * there[axis] - then * here[axis]) / (
                    now - then
                )
            count += 1
    sizes[target] = count if reaches else 0
