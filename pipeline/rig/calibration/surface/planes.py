"""Walls in a cloud of points, each cut off where it meets the next (Quirk et al. 2006)."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.spatial import ConvexHull

from cavebake.maths.geometry import Array, dots, lengths, unit, world_from_camera
from cavebake.pipeline.rig.calibration.surface.cloud import Cloud
from cavebake.pipeline.rig.calibration.surface.rims import Rim, clipped, fan

_MOST_WALLS = 24
_TRIALS = 200
_SCORED_POINTS = 2000
_SMALLEST = 0.01  # of all points
_ROUGHNESS = 1e-3  # of the distance: no wall is flatter
_CREASE = np.cos(np.radians(10))
_DISTINCT = np.cos(np.radians(25))


@dataclass(frozen=True)
class Wall:
    values: Array  # (3,): its n, with n . point = 1

    def basis(self, rays: Array) -> sparse.csr_array:
        return sparse.csr_array(rays)

    def inverse_distances(self, rays: Array) -> Array:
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


def find_walls(cloud: Cloud) -> list[Wall]:
    """By sequential RANSAC."""
    random = np.random.default_rng(0)
    fewest = max(_SMALLEST * len(cloud), 30)
    walls: list[Wall] = []
    rest = cloud
    while len(walls) < _MOST_WALLS and len(rest) > fewest:
        plane = _best_plane(rest[random.permutation(len(rest))[:_SCORED_POINTS]], random)
        for _ in range(5):
            inliers = rest[_misfits(plane[None], rest)[:, 0] < 1]
            system = inliers.rays / inliers.sigmas[:, None]
            plane = np.linalg.lstsq(system, inliers.inverse_distances / inliers.sigmas)[0]
        if len(inliers) < fewest:
            break
        walls.append(Wall(plane))
        rest = rest[_misfits(plane[None], rest)[:, 0] > 2]
    return walls


def wall_triangles(walls: list[tuple[Wall, Rim]]) -> list[Array]:
    triangles = []
    for wall, rim in walls:
        sides = [(other.values, _side_of_crease(wall, rim, other, its)) for other, its in walls]
        creases = [(plane, side) for plane, side in sides if side]
        is_at_crease = np.zeros(len(rim.points), bool)  # where no crack may be left
        for plane, _ in creases:
            is_at_crease |= abs(rim.points @ plane - 1) < rim.widest_gap * lengths(plane)
        outline = _outline(wall.values, rim, is_at_crease)
        for plane, side in creases:
            outline = clipped(outline, side * (outline @ plane - 1))
        triangles.append(fan(outline))
    return triangles


def _best_plane(sample: Cloud, random: np.random.Generator) -> Array:
    """Each trial takes three points of one neighbourhood, which are likelier to share a wall."""
    seeds = sample.rays[random.integers(len(sample), size=_TRIALS)]
    nearest_first = np.argsort(-seeds @ sample.rays.T, axis=1)
    ranks = random.integers(len(sample) // 5 + 3, size=(_TRIALS, 3))
    trios = sample[np.take_along_axis(nearest_first, ranks, axis=1)]
    planes = (np.linalg.pinv(trios.rays) @ trios.inverse_distances[..., None])[..., 0]
    return planes[np.argmax((_misfits(planes, sample) < 1).sum(axis=0))]


def _misfits(planes: Array, cloud: Cloud) -> Array:
    """(N, P): below 1 for a point on that plane."""
    tolerance = np.hypot(4 * cloud.sigmas, _ROUGHNESS * cloud.inverse_distances)
    return abs(cloud.rays @ planes.T - cloud.inverse_distances[:, None]) / tolerance[:, None]


def _outline(plane: Array, rim: Rim, is_at_crease: Array) -> Array:
    """The convex hull of the rim's points, each grown by its margin."""
    axes = world_from_camera(plane)[:, :2]
    in_plane = rim.points @ axes
    angles = np.linspace(0, 2 * np.pi, 16, endpoint=False)
    circle = np.column_stack([np.cos(angles), np.sin(angles)])
    grown = []
    for points, margin in (
        (in_plane, rim.margin),
        (in_plane[rim.is_open], rim.open_margin),
        (in_plane[is_at_crease], max(rim.open_margin, rim.widest_gap / 4)),
    ):
        if len(points) > 3:
            points = points[ConvexHull(points, qhull_options="QJ").vertices]
        grown.append(points[:, None] + margin * circle)
    corners = np.concatenate(grown).reshape(-1, 2)
    return corners[ConvexHull(corners).vertices] @ axes.T + plane / dots(plane, plane)


def _side_of_crease(wall: Wall, rim: Rim, other: Wall, other_rim: Rim) -> int:
    """Which side of the other's plane this wall keeps to, if they meet; else 0."""
    if abs(unit(wall.values) @ unit(other.values)) > _CREASE:
        return 0
    gap = abs(other_rim.points @ wall.values - 1).min() / lengths(wall.values)
    heights = rim.points @ other.values - 1
    lies_on_both_sides = 0.02 < (heights > 0).mean() < 0.98
    if gap > 2 * other_rim.widest_gap or lies_on_both_sides:
        return 0
    return int(np.sign(np.median(heights)))
