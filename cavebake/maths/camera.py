"""Where a scene is seen from, and the matrices for it."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from cavebake.maths.geometry import Array, lengths, turn_about_x, turn_about_y, unit

_THREE_QUARTERS = (-0.6, -0.4, -0.8)  # at the front of a glTF model, from above
_NEAR = 0.02  # metres: no eye comes nearer to a part
_NEAR_A_SIZE = 2e-3  # of a small model's diagonal
_NEAR_A_DISTANCE = 0.2  # of the way to a model that is seen from outside


@dataclass(frozen=True)
class Camera:
    position: Array  # (3,)
    axes: Array  # (3, 3): the columns are right, up and back; any basis shears the view
    window: Array  # (2, 2): the lower left and upper right corners, one unit ahead

    @classmethod
    def with_fov(cls, position: Array, axes: Array, fov: float, size: tuple[int, int]) -> "Camera":
        """`fov` is horizontal, in degrees."""
        corner = np.tan(np.radians(fov) / 2) * np.array([1, size[1] / size[0]])
        return cls(position, axes, np.array([-corner, corner]))

    def cropped(self, corners: Array) -> "Camera":
        """(2, 2): the lower left and upper right of a part of the image, from 0 to 1."""
        return replace(self, window=self.window[0] + corners * (self.window[1] - self.window[0]))

    def direction_from_place(self) -> Array:
        """(3, 3): from (x, y, 1), with x and y 0..1 across the image, to a direction."""
        left, bottom = self.window[0]
        width, height = self.window[1] - self.window[0]
        return np.asarray(self.axes @ [[width, 0, left], [0, height, bottom], [0, 0, -1]])

    def clip_from_world(self, near: float) -> Array:
        """(4, 4), with the far plane at infinity."""
        x, y, w = np.linalg.inv(self.direction_from_place())
        linear = np.array([2 * x - w, 2 * y - w, w, w])
        return np.column_stack([linear, -linear @ self.position - [0, 0, 2 * near, 0]])


@dataclass(frozen=True)
class Viewpoint:
    """A place in a scene and a way to look, never rolled. With both angles 0 it faces -Z."""

    position: Array
    heading: float = 0.0  # degrees to the left
    pitch: float = 0.0  # degrees up

    @classmethod
    def looking(cls, position: Array, look: Array) -> "Viewpoint":
        x, y, z = look
        heading = np.degrees(np.arctan2(-x, -z)) if x or z else 0.0
        pitch = np.degrees(np.arctan2(y, np.hypot(x, z)))
        return cls(position, float(heading), float(pitch))

    @property
    def axes(self) -> Array:
        return np.asarray(turn_about_y(self.heading) @ turn_about_x(self.pitch))

    def levelled(self) -> "Viewpoint":
        return replace(self, pitch=0.0)


def first_viewpoint(
    eye: Array | None, look: Array | None, bounds: Array, fov: float, size: tuple[int, int]
) -> Viewpoint:
    """At the eye; or without one, far enough back to see all that is within `bounds`."""
    if eye is not None:
        return Viewpoint.looking(eye, np.array([0.0, 0.0, 1.0]) if look is None else unit(look))
    look = unit(_THREE_QUARTERS if look is None else look)
    half_angle = np.arctan(np.tan(np.radians(fov) / 2) * min(1, size[1] / size[0]))
    distance = lengths(bounds[1] - bounds[0]) / 2 / np.sin(half_angle)
    return Viewpoint.looking(bounds.mean(axis=0) - distance * look, look)


def look_in_scene(look: Sequence[float] | None, scene_from_file: Array) -> Array:
    """From the mesh file's axes. Without one, an eye looks along the scene's +Z, as above."""
    return np.asarray(scene_from_file @ look) if look else np.array([0.0, 0.0, 1.0])


def near_plane(position: Array, bounds: Array) -> float:
    """As far out as it can be, for the sake of depth precision."""
    outside = float(lengths(position - np.clip(position, *bounds)))
    size = float(lengths(bounds[1] - bounds[0]))
    return max(min(_NEAR, _NEAR_A_SIZE * size), _NEAR_A_DISTANCE * outside)
