"""From a tracker's pose of a marker to the point between the eyes, in the rig."""

import math

import numpy as np

from cavebake.artifacts.formats import TrackerEntry
from cavebake.maths.geometry import Array, axes_of
from cavebake.runtime.tracking.packets import Pose

_METRES_PER_UNIT = {"dtrack": 0.001, "opentrack": 0.01}


class Room:
    def __init__(self, keys: TrackerEntry, protocol: str, viewer: list[float]) -> None:
        self._keys, self._metres = keys, keys.metres_per_unit or _METRES_PER_UNIT.get(protocol, 1.0)
        signs = [[-1 if axis[0] == "-" else 1] for axis in keys.axes]
        self._swap = signs * np.eye(3)[["xyz".index(axis[-1]) for axis in keys.axes]]
        # opentrack counts from where the head rested, and what OSC does not send stays there.
        unsent = [protocol == "osc" and axis[-1] not in keys.order for axis in keys.axes]
        self._origin = np.array(
            keys.origin or np.multiply(viewer, protocol == "opentrack" or unsent)
        )

    def axes_of(self, marker: Pose) -> Array:
        return nearest_rotation(
            axes_of(*self._keys.rotation) @ self._swap @ marker.axes @ self._swap.T
        )

    def head(self, marker: Pose) -> Pose:
        turn = axes_of(*self._keys.rotation) @ self._swap
        axes = self.axes_of(marker) @ axes_of(*self._keys.marker_rotation).T
        return Pose(
            self._origin + turn @ marker.position * self._metres + axes @ self._keys.eye_offset,
            axes,
        )


def between(old: Pose, new: Pose, part: float) -> Pose:
    axes = nearest_rotation(old.axes + part * (new.axes - old.axes))
    return Pose(old.position + part * (new.position - old.position), axes)


def smoothed(old: Pose | None, new: Pose, seconds: float, time_constant: float) -> Pose:
    return (
        between(old, new, -math.expm1(-seconds / time_constant)) if old and time_constant else new
    )


def nearest_rotation(matrix: Array) -> Array:
    left, _, right = np.linalg.svd(matrix)
    return left * [1, 1, np.linalg.det(left @ right)] @ right
