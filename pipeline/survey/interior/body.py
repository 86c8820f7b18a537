"""A model's build, whatever its unit and however it is turned about the vertical."""

from functools import cached_property

import numpy as np
from scipy.spatial import KDTree

from cavebake.artifacts.formats import Mesh
from cavebake.maths.geometry import UP, Array, area_normals, lengths, turn_about_y, unit
from cavebake.pipeline.kernels.embree import Bvh
from cavebake.pipeline.mesh.surface.measure import bulk_bounds
from cavebake.pipeline.tracing.sampling import spread_by_area

_SAMPLES = 1 << 14
_UPRIGHT = 0.7  # the largest upward part of a wall's normal; the ground is no part of the body
_SQUARE = np.radians(4)  # nearer than this to a coordinate axis is along it
_MIRRORED = 0.015  # of the length


class Body:
    """Its points are from the middle of its walls' box."""

    def __init__(self, mesh: Mesh) -> None:
        normals = area_normals(mesh.positions, mesh.faces)
        areas, normals = lengths(normals), unit(normals)
        is_upright = abs(normals[:, 1]) < _UPRIGHT
        faces, weights = spread_by_area(areas * is_upright if is_upright.any() else areas, _SAMPLES)
        points = np.einsum("nk,nkc->nc", weights, mesh.positions[mesh.faces[faces]])
        bounds = np.percentile(points, [0.1, 99.9], axis=0)
        bounds[1, 1] = max(bounds[1, 1], bulk_bounds(mesh.positions)[1, 1])  # a roof is no wall
        self.mesh, self.centre, self.size = mesh, bounds.mean(axis=0), np.ptp(bounds, axis=0)
        self.points, self._normals = points - self.centre, normals[faces]
        self.solid = self.without(np.zeros(len(areas), bool))

    def without(self, faces: Array) -> Bvh:
        return Bvh(self.mesh.positions - self.centre, self.mesh.faces[~faces])

    @cached_property
    def long_axes(self) -> Array:
        """(2, 3): along it and across."""
        return _level_axes(np.arctan2(*np.linalg.eigh(np.cov(self.points[:, ::2].T))[1][:, 1]))

    @cached_property
    def wall_axes(self) -> Array:
        """(2, 3): those that most walls are square to."""
        turns = np.arctan2(self._normals[:, 0], self._normals[:, 2])
        return _level_axes(np.angle(np.exp(4j * turns).sum()) / 4)

    def span(self, axis: Array) -> float:
        """Mirrors and open doors count little."""
        return float(np.ptp(np.percentile(self.points @ axis, [2, 98])))

    def middle(self, axes: Array) -> Array:
        return np.percentile(self.points @ axes.T, [2, 98], axis=0).mean(axis=0) @ axes

    def symmetry(self, axes: Array) -> float:
        """The share of it that has a mirror image across its length."""
        heights = (self.points - self.middle(axes)) @ axes[1]
        gaps = KDTree(self.points).query(self.points - 2 * heights[:, None] * axes[1])[0]
        return float(np.mean(gaps < _MIRRORED * self.span(axes[0])))

    def roundness(self, axes: Array) -> float:
        """The share of its walls that is not square to these."""
        return float(np.mean(abs(self._normals @ axes.T).max(axis=1) < np.cos(2 * _SQUARE)))

    def headroom(self, eye: Array) -> Array:
        """The distances to the roof and to the floor."""
        return cast(self.solid, eye, np.array([UP, -UP]))[1][0]


def _level_axes(angle: float) -> Array:
    """The first is this far from +Z towards +X."""
    square = np.round(angle / (np.pi / 2)) * np.pi / 2
    return (
        turn_about_y(np.degrees(square if abs(angle - square) < _SQUARE else angle))
        .T[::-2]
        .round(12)
    )


def cast(bvh: Bvh, origins: Array, directions: Array) -> tuple[Array, Array]:
    """Every direction from every origin: (origins, directions)."""
    starts, aims = np.broadcast_arrays(np.atleast_2d(origins)[:, None], directions)
    faces, distances = bvh.cast(starts.reshape(-1, 3), aims.reshape(-1, 3))
    return faces.reshape(starts.shape[:2]), distances.reshape(starts.shape[:2])


def roominess(distances: Array, furthest: float) -> Array:
    """For each origin: the typical distance, and far less where rays escape."""
    met, logs = np.isfinite(distances), np.log(np.clip(distances, 1e-9 * furthest, furthest))
    return np.exp((logs * met).sum(axis=1) / np.maximum(met.sum(axis=1), 1)) * met.mean(axis=1) ** 4
