"""A bundle's residuals, in standard errors, and their Jacobians.

A track has two rows for each view, two for its projector, which is a camera too, and one for its
height above the surface.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.spatial.transform import Rotation

from cavebake.maths.geometry import Array, dots, lengths
from cavebake.pipeline.rig.calibration.joint.bundle import Bundle, Station, Tracks
from cavebake.pipeline.rig.calibration.lens.model import POSES, LensModel
from cavebake.pipeline.rig.calibration.surface.shapes import TangentPlanes

# A projector's pixel, and the surface, are exact. They get this much of a camera's noise, which
# keeps the equations well conditioned.
_EXACT = 0.2
_STEP = 1e-5  # for a central difference: radians, or a fraction of the distance


class Projection(NamedTuple):
    pixels: Array  # (N, 2)
    by_point: Array  # (N, 2, 3)
    by_block: list[Array]  # for each of the chain, (N, 2, its free values)


class BlockJacobian(NamedTuple):
    block: int  # in `Bundle.blocks`
    rows: slice
    values: Array  # (N, 2, the block's free values)


class Linearisation(NamedTuple):
    """Of one projector's tracks."""

    residuals: Array  # (N, rows)
    by_point: Array  # (N, rows, 3)
    by_block: list[BlockJacobian]
    surface_weight: float  # times `TangentPlanes.jacobian`, it gives the last row's

    @property
    def freedom(self) -> Array:
        """Rows beyond the three that place the point."""
        return np.maximum(self.by_point.any(axis=2).sum(axis=1) - 3, 0)

    def point_covariances(self) -> Array:
        normal = self.by_point.swapaxes(1, 2) @ self.by_point
        ridge = 1e-12 * (1 + normal.trace(0, 1, 2))
        return np.linalg.inv(normal + ridge[:, None, None] * np.eye(3))

    def solve_points(self, columns: Array) -> Array:
        """(N, 3, K): the move of each point that best explains each of (N, rows, K) columns."""
        return self.point_covariances() @ (self.by_point.swapaxes(1, 2) @ columns)


def tangent_planes(bundle: Bundle) -> TangentPlanes:
    tracks = bundle.tracks
    if bundle.surface is None:
        count = len(tracks)
        return TangentPlanes(np.zeros((count, 3)), np.zeros(count), sparse.csr_array((count, 0)))
    return bundle.surface.tangent_planes(tracks.points, tracks.patches, bundle.best_eyes)


def linearise(
    bundle: Bundle, tracks: Tracks, planes: TangentPlanes, with_blocks: bool = False
) -> Linearisation:
    """For tracks of one projector."""
    residuals: list[Array] = []
    by_point: list[Array] = []
    by_block: list[BlockJacobian] = []

    def add(observed: Array, weights: Array, chain: list[int]) -> None:
        found = project([bundle.blocks[block] for block in chain], tracks.points, with_blocks)
        rows = slice(2 * len(residuals), 2 * len(residuals) + 2)
        scale = weights[:, None] / bundle.noise
        residuals.append((found.pixels - observed) * scale)
        by_point.append(found.by_point * scale[..., None])
        for block, jacobian in zip(chain, found.by_block, strict=with_blocks):
            by_block.append(BlockJacobian(block, rows, jacobian * scale[..., None]))

    for view in np.flatnonzero(tracks.weights.any(axis=0)).tolist():
        place, camera = divmod(view, len(bundle.cameras))
        add(tracks.seen[:, view], tracks.weights[:, view], [bundle.station_block(place), camera])
    if bundle.projectors:
        weights = 1 / (_EXACT * tracks.magnification)
        add(tracks.pixels, weights, [bundle.projector_block(tracks.projectors[0])])

    distance = np.median(lengths(tracks.points - bundle.stations[0].pose().position))
    weight = float(bundle.focal / (_EXACT * bundle.noise * distance))
    heights = dots(planes.normals, tracks.points) - planes.offsets
    residuals.append(weight * heights[:, None])
    by_point.append(weight * planes.normals[:, None])
    return Linearisation(np.hstack(residuals), np.hstack(by_point), by_block, weight)


def project_marks(bundle: Bundle, place: int) -> tuple[Array, list[Array]]:
    """The residuals of one place's marks, in pixels, and their Jacobians by its station and by
    the left camera."""
    marks = bundle.marks[bundle.marks.poses == place]
    found = project([bundle.stations[place], bundle.cameras[0]], marks.points, with_blocks=True)
    jacobians = [jacobian.reshape(-1, jacobian.shape[2]) for jacobian in found.by_block]
    return (found.pixels - marks.pixels).ravel(), jacobians


def mark_residuals(bundle: Bundle) -> Array:
    """(marks, 2) camera pixels."""
    marks = bundle.marks
    residuals = np.zeros((len(marks), 2))
    for place in np.unique(marks.poses):
        own = marks.poses == place
        local = bundle.stations[place].pose().to_local(marks.points[own])
        residuals[own] = bundle.cameras[0].pixels_of(local) - marks.pixels[own]
    return residuals


def project(chain: list[LensModel | Station], points: Array, with_blocks: bool) -> Projection:
    """Through each pose in turn, and then the last one's lens."""
    lens = chain[-1]
    assert isinstance(lens, LensModel)
    frames = []
    for block in chain:
        pose = block.pose()
        points = pose.to_local(points)
        frames.append((block, pose.axes, points))
    pixels = lens.project(points)
    by_local = _by_local_point(lens, points)

    by_block: list[Array] = []
    for block, axes, local in reversed(frames):  # the chain rule, from the lens outwards
        by_parent = by_local @ axes
        if with_blocks:
            by_lens = _by_lens(lens, points, pixels) if block is lens else []
            by_rotation = np.cross(local[:, None], by_local) @ _left_jacobian(block.values[-6:-3])
            by_block.insert(0, np.dstack([*by_lens, by_rotation, -by_parent]))
        by_local = by_parent
    return Projection(pixels, by_local, by_block)


def _by_local_point(lens: LensModel, local: Array) -> Array:
    steps = _STEP * lengths(local)[:, None]
    differences = [
        lens.project(local + steps * axis) - lens.project(local - steps * axis)
        for axis in np.eye(3)
    ]
    return np.stack(differences, axis=2) / (2 * steps[..., None])


def _by_lens(lens: LensModel, local: Array, pixels: Array) -> list[Array]:
    """A pixel is linear in each value alone, so a step of 1 is exact."""
    steps = np.eye(len(lens.values))[lens.free[lens.free < POSES]]
    return [replace(lens, values=lens.values + step).project(local) - pixels for step in steps]


def _left_jacobian(rotation_vector: Array) -> Array:
    """From a change of a rotation vector to the small rotation that it adds."""
    back = Rotation.from_rotvec(rotation_vector).inv()
    ahead = Rotation.from_rotvec(rotation_vector + _STEP * np.eye(3)) * back
    behind = Rotation.from_rotvec(rotation_vector - _STEP * np.eye(3)) * back
    return (ahead.as_rotvec() - behind.as_rotvec()).T / (2 * _STEP)
