"""Walls in a cloud of points, each cut off where it meets the next (Quirk et al. 2006)."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse
from scipy.spatial import ConvexHull

from cavebake.maths.geometry import Array, dots, lengths, unit, world_from_camera

from .cloud import Cloud

_MOST, _TRIALS = 12, 200
_SMALLEST = 0.01  # of all points
_ROUGHNESS = 1e-3  # of the distance: no wall is flatter
_MARGIN = 0.04  # of a wall's extent: the cameras cannot read stripes at the very edge
_CREASE = np.cos(np.radians(10))


@dataclass(frozen=True)
class Planes:
    values: Array  # (3 P,): each plane's n, with n . point = 1

    @property
    def words(self) -> str:
        return f"{len(self.values) // 3} planes"

    @property
    def are_distinct(self) -> bool:
        """Unlike the strips that would pass for a curve."""
        normals = unit(self.values.reshape(-1, 3))
        return bool((np.triu(normals @ normals.T, 1) < np.cos(np.radians(25))).all())

    def basis(self, cloud: Cloud) -> sparse.csr_array:
        """Times the values, it gives each point's nearness; 0 unless just one plane has it."""
        near = _misfits(self.values.reshape(-1, 3), cloud) < 1
        point, plane = np.nonzero(near & (near.sum(axis=1) == 1)[:, None])
        places = np.repeat(point, 3), (3 * plane[:, None] + range(3)).ravel()
        return sparse.csr_array((cloud.rays[point].ravel(), places), (len(near), len(self.values)))

    def stiffness(self) -> Array:
        return np.zeros((len(self.values),) * 2)

    def with_values(self, values: Array) -> "Planes":
        return replace(self, values=values)

    def misses(self, cloud: Cloud) -> Array:
        """In standard errors."""
        return (
            abs(cloud.rays @ self.values.reshape(-1, 3).T - cloud.nearness[:, None]).min(axis=1)
            / cloud.spread
        )

    def share_explained(self, cloud: Cloud) -> float:
        return float((_misfits(self.values.reshape(-1, 3), cloud) < 1).any(axis=1).mean())

    def triangles(self, cloud: Cloud) -> Array:
        planes = self.values.reshape(-1, 3)
        near = _misfits(planes, cloud) < 1
        owned = [cloud.rays[own & (near.sum(axis=1) == 1)] for own in near.T]
        walls = [
            (n, rays / (rays @ n)[:, None])
            for n, rays in zip(planes, owned, strict=True)
            if len(rays) > 9
        ]
        fans = []
        for plane, points in walls:
            outline = _outline(plane, points)
            for other, others in walls:
                if side := _side_of_crease(plane, points, other, others):
                    outline = _clipped(outline, side * (outline @ other - 1))
            fans += [outline[[0, i, i + 1]] for i in range(1, len(outline) - 1)]
        return np.array(fans)


def find_planes(cloud: Cloud) -> Planes | None:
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
    return Planes(np.concatenate(planes)) if planes else None


def _misfits(planes: Array, cloud: Cloud) -> Array:
    """(N, P): below 1 for a point on that plane."""
    tolerance = np.hypot(4 * cloud.spread, _ROUGHNESS * cloud.nearness)
    return abs(cloud.rays @ planes.T - cloud.nearness[:, None]) / tolerance[:, None]


def _margin(points: Array) -> float:
    return _MARGIN * float(lengths(np.ptp(points, axis=0)))


def _outline(plane: Array, points: Array) -> Array:
    axes = world_from_camera(plane)[:, :2]
    places, turns = points @ axes, np.linspace(0, 2 * np.pi, 8, endpoint=False)
    ring = _margin(points) * np.column_stack([np.cos(turns), np.sin(turns)])
    grown = (places[ConvexHull(places, qhull_options="QJ").vertices, None] + ring).reshape(-1, 2)
    return grown[ConvexHull(grown).vertices] @ axes.T + plane / dots(plane, plane)


def _side_of_crease(plane: Array, points: Array, other: Array, others: Array) -> int:
    """Which side of the other plane this one keeps to, if they meet; else 0."""
    if abs(unit(plane) @ unit(other)) > _CREASE:
        return 0
    heights, theirs = (points @ other - 1) / lengths(other), (others @ plane - 1) / lengths(plane)
    if abs(theirs).min() > 2 * _margin(others) or 0.02 < (heights > 0).mean() < 0.98:
        return 0
    return int(np.sign(np.median(heights)))


def _clipped(outline: Array, heights: Array) -> Array:
    kept = []
    for a, b, here, there in zip(
        outline, np.roll(outline, -1, 0), heights, np.roll(heights, -1), strict=True
    ):
        kept += [a] * int(here >= 0)
        if here * there < 0:
            kept.append(a + (b - a) * here / (here - there))
    return np.reshape(kept, (-1, 3))
