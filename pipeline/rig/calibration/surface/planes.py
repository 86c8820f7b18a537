"""Walls in a cloud of points, each cut off where it meets the next (Quirk et al. 2006)."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.spatial import ConvexHull

from cavebake.maths.geometry import Array, dots, lengths, unit, world_from_camera
from cavebake.pipeline.rig.calibration.surface.cloud import Cloud
from cavebake.pipeline.rig.calibration.surface.rims import Rim, clipped, fan

_MOST, _TRIALS = 24, 200
_SMALLEST = 0.01  # of all points
_ROUGHNESS = 1e-3  # of the distance: no wall is flatter
_CREASE = np.cos(np.radians(10))
_DISTINCT = np.cos(np.radians(25))


@dataclass(frozen=True)
class Wall:
    values: Array  # (3,): its n, with n . point = 1

    def basis(self, rays: Array) -> sparse.csr_array:
        return sparse.csr_array(rays)

    def nearness(self, rays: Array) -> Array:
        return rays @ self.values

    def stiffness(self) -> Array:
        return np.zeros((3, 3))


def are_distinct(walls: list[Wall]) -> bool:
    """Unlike the strips that would pass for a curve."""
    normals = unit([wall.values for wall in walls])
    return bool((np.triu(normals @ normals.T, 1) < _DISTINCT).all())


def lies_on(walls: list[Wall], cloud: Cloud) -> Array:
    """(N, walls)."""
    return _misfits(np.reshape([wall.values for wall in walls], (-1, 3)), cloud) < 1


def wall_triangles(walls: list[tuple[Wall, Rim]]) -> list[Array]:
    found = []
    for wall, rim in walls:
        creases = [
            (other.values, side)
            for other, theirs in walls
            if (side := _side_of_crease(wall.values, rim.points, other.values, theirs))
        ]
        is_near = np.zeros(len(rim.points), bool)  # to a crease, where no crack may be left
        for other, _ in creases:
            is_near |= abs(rim.points @ other - 1) < rim.generous * lengths(other)
        outline = _outline(wall.values, rim, is_near)
        for other, side in creases:
            outline = clipped(outline, side * (outline @ other - 1))
        found.append(fan(outline))
    return found


def find_walls(cloud: Cloud) -> list[Wall]:
    random, planes, rest = np.random.default_rng(0), list[Array](), cloud
    fewest = max(_SMALLEST * len(cloud.rays), 30)
    while len(planes) < _MOST and len(rest.rays) > fewest:
        few = rest[random.permutation(len(rest.rays))[:2000]]
        # Three points of one neighbourhood are likelier to share a wall.
        order = np.argsort(
            -few.rays[random.integers(len(few.rays), size=_TRIALS)] @ few.rays.T, axis=1
        )
        trios = np.take_along_axis(
            order, random.integers(len(few.rays) // 5 + 3, size=(_TRIALS, 3)), axis=1
        )
        tried = (np.linalg.pinv(few.rays[trios]) @ few.nearness[trios][..., None])[..., 0]
        plane = tried[np.argmax((_misfits(tried, few) < 1).sum(axis=0))]
        for _ in range(5):
            own = rest[inside := _misfits(plane[None], rest)[:, 0] < 1]
            plane = np.linalg.lstsq(own.rays / own.spread[:, None], own.nearness / own.spread)[0]
        if inside.sum() < fewest:
            break
        planes.append(plane)
        rest = rest[_misfits(plane[None], rest)[:, 0] > 2]
    return [Wall(plane) for plane in planes]


def _misfits(planes: Array, cloud: Cloud) -> Array:
    """(N, P): below 1 for a point on that plane."""
    tolerance = np.hypot(4 * cloud.spread, _ROUGHNESS * cloud.nearness)
    return abs(cloud.rays @ planes.T - cloud.nearness[:, None]) / tolerance[:, None]


def _outline(plane: Array, rim: Rim, is_near: Array) -> Array:
    axes, turns = world_from_camera(plane)[:, :2], np.linspace(0, 2 * np.pi, 16, endpoint=False)
    places, grown = rim.points @ axes, []
    margins = (
        (slice(None), rim.tight),
        (rim.is_open, rim.loose),
        (is_near, max(rim.loose, rim.generous / 4)),
    )
    for chosen, margin in margins:
        own = places[chosen]
        own = own[ConvexHull(own, qhull_options="QJ").vertices] if len(own) > 3 else own
        grown.append(own[:, None] + margin * np.column_stack([np.cos(turns), np.sin(turns)]))
    corners = np.concatenate(grown).reshape(-1, 2)
    return corners[ConvexHull(corners).vertices] @ axes.T + plane / dots(plane, plane)


def _side_of_crease(plane: Array, points: Array, other: Array, theirs: Rim) -> int:
    """Which side of the other plane this one keeps to, if they meet; else 0."""
    if abs(unit(plane) @ unit(other)) > _CREASE:
        return 0
    heights, gaps = points @ other - 1, abs(theirs.points @ plane - 1) / lengths(plane)
    if gaps.min() > 2 * theirs.generous or 0.02 < (heights > 0).mean() < 0.98:
        return 0
    return int(np.sign(np.median(heights)))
