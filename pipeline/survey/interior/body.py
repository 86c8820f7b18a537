"""A model's overall shape, whatever its unit and however it is turned about the vertical."""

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
_MIRRORED = 0.015  # of the length: a point this near another's mirror image has a counterpart
_BOX_PERCENTILES = (0.1, 99.9)
_SPAN_PERCENTILES = (2, 98)  # so that mirrors and open doors count little


class Body:
    """Points sampled on the walls. All places are measured from `centre`, the middle of their
    bounding box."""

    def __init__(self, mesh: Mesh) -> None:
        normals = area_normals(mesh.positions, mesh.faces)
        areas = lengths(normals)
        normals = unit(normals)
        is_upright = abs(normals[:, 1]) < _UPRIGHT
        faces, weights = spread_by_area(areas * is_upright if is_upright.any() else areas, _SAMPLES)
        points = np.einsum("nk,nkc->nc", weights, mesh.positions[mesh.faces[faces]])
        low, high = np.percentile(points, _BOX_PERCENTILES, axis=0)
        high[1] = max(high[1], bulk_bounds(mesh.positions)[1, 1])  # a roof is no wall

        self.mesh = mesh
        self.centre = (low + high) / 2
        self.size = high - low
        self.height = float(self.size[1])
        self.diagonal = float(lengths(self.size))
        self.points = points - self.centre
        self._normals = normals[faces]
        self.solid = self.without()

    def without(self, *face_masks: Array) -> Bvh:
        is_kept = np.ones(len(self.mesh.faces), bool)
        for mask in face_masks:
            is_kept &= ~mask
        return Bvh(self.mesh.positions - self.centre, self.mesh.faces[is_kept])

    @cached_property
    def long_axes(self) -> Array:
        """(2, 3): along it and across, by the principal axes of its plan."""
        _, axes = np.linalg.eigh(np.cov(self.points[:, ::2].T))
        x, z = axes[:, 1]
        return _level_axes(np.arctan2(x, z))

    @cached_property
    def wall_axes(self) -> Array:
        """(2, 3): those that most walls are square to, by a circular mean modulo 90 degrees."""
        headings = np.arctan2(self._normals[:, 0], self._normals[:, 2])
        return _level_axes(np.angle(np.exp(4j * headings).sum()) / 4)

    def span(self, axis: Array) -> float:
        return float(np.ptp(np.percentile(self.points @ axis, _SPAN_PERCENTILES)))

    def middle(self, axes: Array) -> Array:
        ends = np.percentile(self.points @ axes.T, _SPAN_PERCENTILES, axis=0)
        return ends.mean(axis=0) @ axes

    def symmetry(self, axes: Array) -> float:
        """The share of it that has a mirror image across its length."""
        along, across = axes
        offsets = (self.points - self.middle(axes)) @ across
        mirrored = self.points - 2 * offsets[:, None] * across
        gaps, _ = KDTree(self.points).query(mirrored)
        return float(np.mean(gaps < _MIRRORED * self.span(along)))

    def roundness(self, axes: Array) -> float:
        """The share of its walls that is not square to these."""
        cosines = abs(self._normals @ axes.T).max(axis=1)
        return float(np.mean(cosines < np.cos(2 * _SQUARE)))

    def distance(self, point: Array, direction: Array) -> float:
        """To the first face, or infinity."""
        return float(self.solid.distances(point[None], direction[None])[0])

    def above(self, point: Array) -> float:
        return self.distance(point, UP)

    def below(self, point: Array) -> float:
        return self.distance(point, -UP)


def _level_axes(angle: float) -> Array:
    """The first is this far from +Z towards +X."""
    nearest_square = np.round(angle / (np.pi / 2)) * np.pi / 2
    if abs(angle - nearest_square) < _SQUARE:
        angle = nearest_square
    x, _, z = turn_about_y(np.degrees(angle)).T
    return np.array([z, x]).round(12)


def cast(bvh: Bvh, origins: Array, directions: Array) -> tuple[Array, Array]:
    """Faces and distances for every direction from every origin: (origins, directions) each."""
    starts, aims = np.broadcast_arrays(np.atleast_2d(origins)[:, None], directions)
    faces, distances = bvh.cast(starts.reshape(-1, 3), aims.reshape(-1, 3))
    return faces.reshape(starts.shape[:2]), distances.reshape(starts.shape[:2])


def roominess(distances: Array, furthest: float) -> Array:
    """For each origin: the geometric mean of its distances, and far less where rays escape."""
    is_hit = np.isfinite(distances)
    logs = np.log(np.clip(distances, 1e-9 * furthest, furthest))
    mean_log = (logs * is_hit).sum(axis=1) / np.maximum(is_hit.sum(axis=1), 1)
    return np.exp(mean_log) * is_hit.mean(axis=1) ** 4
