"""A head in a rig, and the rig in the scene: the head's resting place lies at the viewpoint."""

from dataclasses import dataclass

import numpy as np

from cavebake.geometry import Array

from .camera import Camera, Viewpoint

SIDES = {"left": -1, None: 0, "right": 1}


@dataclass(frozen=True)
class Seat:
    viewpoint: Viewpoint
    viewer: Array
    head: Array
    facing: Array  # (3, 3): its right, up and back
    eye_distance: float

    def eye(self, side: str | None) -> Array:
        return self.head + SIDES[side] * self.eye_distance / 2 * self.facing[:, 0]

    def in_scene(self, point: Array) -> Array:
        return self.viewpoint.position + self.viewpoint.axes @ (point - self.viewer)

    def camera(self, in_rig: Camera) -> Camera:
        return Camera(
            self.in_scene(in_rig.position), self.viewpoint.axes @ in_rig.axes, in_rig.window
        )

    def planes_in_scene(self, planes: Array) -> Array:
        """(N, 4), both."""
        normals = planes[:, :3] @ self.viewpoint.axes.T
        return np.column_stack([normals, planes[:, 3] - normals @ self.in_scene(np.zeros(3))])
