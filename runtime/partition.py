"""The planes of shaders/partition.glsl. Every node finds the same ones from the head alone."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from cavebake.geometry import Array, unit

from .seat import Seat

_EVERYWHERE = np.array([0.0, 0.0, 0.0, 1.0])
_EYES = ("left", "right")


@dataclass(frozen=True)
class Partition:
    volumes: Array  # (8 V, 4)
    frame: Array  # (4, 4)
    is_inset: bool

    @classmethod
    def of(
        cls, insets: Array, frame: Array, is_inset: bool, seat: Seat, side: str | None
    ) -> "Partition | None":
        """From the arrays of a projector's maps, in the rig's axes. None if it draws everything."""
        volumes = []
        for inset in insets[:4]:
            has = dict(zip(_EYES, np.isfinite(inset).all(axis=(1, 2, 3)), strict=True))
            if side is None or has[side]:
                volumes += [
                    _plane(edge, seat.eye(side and eye), np.argmax) if has[eye] else _EVERYWHERE
                    for eye, edges in zip(_EYES, inset, strict=True)
                    for edge in edges
                ]
        # Where this eye is outside the other's plane, it alone sees what lies before the screen.
        planes = [
            _plane(edge, seat.eye(_EYES[side == "left"]), np.argmin) for edge in frame if side
        ]
        planes = [plane for plane in planes if plane @ [*seat.eye(side), 1] < -1e-6]
        if not (volumes or planes or is_inset):
            return None
        return cls(
            np.reshape(volumes, (-1, 4)), np.array([*planes, *[_EVERYWHERE] * 4][:4]), is_inset
        )

    def in_scene(self, seat: Seat) -> "Partition":
        return replace(
            self, volumes=seat.planes_in_scene(self.volumes), frame=seat.planes_in_scene(self.frame)
        )


def settings_of(partition: Partition | None) -> tuple[list[str], dict[str, object]]:
    """The shader's flags and uniforms."""
    if partition is None:
        return [], {}
    return ["PARTED"], {
        "volumes": np.vstack([partition.volumes, _EVERYWHERE])[:32],
        "volume_count": len(partition.volumes) // 8,
        "is_inset": partition.is_inset,
        "frame": partition.frame,
    }


def _plane(edge: Array, eye: Array, choose: Callable[[Array], np.intp]) -> Array:
    """Through the eye, along the edge. If that is curved, argmax takes its innermost point."""
    ways, middle, chord = unit(edge[:-1] - eye), edge[-1] - eye, edge[-2] - edge[0]
    normals = unit(np.cross(chord, ways))
    normals *= np.sign(normals[0] @ middle)
    normal = normals[choose(ways @ normals[0])]
    return np.append(normal, -normal @ eye)
