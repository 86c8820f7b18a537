"""Poses, and the step from a tracker's marker to the point between the eyes, in the rig."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from cavebake.artifacts.formats import TrackerEntry
from cavebake.io.addresses import POSE_FIELDS
from cavebake.maths.geometry import Array, axes_of

_FURTHEST = 1e6
_METRES_PER_UNIT = {"dtrack": 0.001, "opentrack": 0.01}


@dataclass(frozen=True, eq=False)
class TrackedPose:
    position: Array
    axes: Array  # (3, 3): the columns are the body's

    def __post_init__(self) -> None:
        if not ((abs(self.position) < _FURTHEST).all() and (abs(self.axes) < 2).all()):
            raise ValueError("not a pose")
        if abs(self.axes @ self.axes.T - np.eye(3)).max() > 0.05 or np.linalg.det(self.axes) < 0:
            raise ValueError("not a rotation")

    @classmethod
    def of(cls, values: Mapping[str, float]) -> "TrackedPose":
        """By the names of POSE_FIELDS; those left out are 0."""
        numbers = np.array([values.get(name, 0.0) for name in POSE_FIELDS], float)
        if not (abs(numbers) < _FURTHEST).all():
            raise ValueError("not a pose")
        position, angles, quaternion = np.split(numbers, [3, 6])
        return cls(position, _from_quaternion(quaternion) if "qw" in values else axes_of(*angles))


class RoomCalibration:
    """Where a tracker stands in the rig, and its marker on the head."""

    def __init__(self, keys: TrackerEntry, protocol: str, viewer: list[float]) -> None:
        self._keys = keys
        self._metres = keys.metres_per_unit or _METRES_PER_UNIT.get(protocol, 1.0)
        signs = [[-1 if axis[0] == "-" else 1] for axis in keys.axes]
        self._swap = signs * np.eye(3)[["xyz".index(axis[-1]) for axis in keys.axes]]
        self._rig_from_tracker = axes_of(*keys.rotation) @ self._swap
        # opentrack counts from where the head rested, and what OSC does not send stays there.
        unsent = [protocol == "osc" and axis[-1] not in keys.order for axis in keys.axes]
        self._origin = keys.origin or np.multiply(viewer, protocol == "opentrack" or unsent)

    def in_rig(self, marker: TrackedPose) -> TrackedPose:
        position = self._origin + self._rig_from_tracker @ marker.position * self._metres
        axes = _nearest_rotation(self._rig_from_tracker @ marker.axes @ self._swap.T)
        return TrackedPose(position, axes)

    def head(self, marker: TrackedPose) -> TrackedPose:
        marker = self.in_rig(marker)
        position = marker.position
        axes = marker.axes @ axes_of(*self._keys.marker_rotation).T
        return TrackedPose(position + axes @ self._keys.eye_offset, axes)


def between(old: TrackedPose, new: TrackedPose, part: float) -> TrackedPose:
    axes = _nearest_rotation(old.axes + part * (new.axes - old.axes))
    return TrackedPose(old.position + part * (new.position - old.position), axes)


def smoothed(
    old: TrackedPose | None, new: TrackedPose, seconds: float, time_constant: float
) -> TrackedPose:
    if not (old and time_constant):
        return new
    return between(old, new, -math.expm1(-seconds / time_constant))


def _from_quaternion(quaternion: Array) -> Array:
    square = quaternion @ quaternion
    if not 0.8 < square < 1.2:
        raise ValueError("not a unit quaternion")
    cross = np.cross(np.eye(3), quaternion[:3])
    return np.eye(3) + 2 / square * (quaternion[3] * cross + cross @ cross)


def _nearest_rotation(matrix: Array) -> Array:
    left, _, right = np.linalg.svd(matrix)
    return left * [1, 1, np.linalg.det(left @ right)] @ right
