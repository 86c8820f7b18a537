"""A head in a rig, and the rig in the scene: the head's resting place lies at the viewpoint."""

from dataclasses import dataclass, replace

import numpy as np

from cavebake.maths.camera import Camera, Viewpoint
from cavebake.maths.geometry import Array
from cavebake.maths.partition import SIDES, Partition


@dataclass(frozen=True)
class HeadPose:
    viewpoint: Viewpoint
    viewer: Array  # the resting place, in the rig
    head: Array
    facing: Array  # (3, 3): its right, up and back
    eye_distance: float

    def eye(self, side: str | None) -> Array:
        return self.head + SIDES[side] * self.eye_distance / 2 * self.facing[:, 0]

    @property
    def eyes(self) -> dict[str | None, Array]:
        return {side: self.eye(side) for side in SIDES}

    def in_scene(self, point: Array) -> Array:
        return self.viewpoint.position + self.viewpoint.axes @ (point - self.viewer)

    def camera(self, in_rig: Camera) -> Camera:
        axes = self.viewpoint.axes @ in_rig.axes
        return Camera(self.in_scene(in_rig.position), axes, in_rig.window)

    def partition_in_scene(self, partition: Partition) -> Partition:
        volumes, frame = map(self._planes_in_scene, (partition.volumes, partition.frame))
        return replace(partition, volumes=volumes, frame=frame)

    def _planes_in_scene(self, planes: Array) -> Array:
        """Planes are (N, 4): a normal and an offset."""
        normals = planes[:, :3] @ self.viewpoint.axes.T
        return np.column_stack([normals, planes[:, 3] - normals @ self.in_scene(np.zeros(3))])
