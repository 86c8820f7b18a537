"""The planes that part insets from wide projectors (Godin, Massicotte and Borgeat 2006). Every
node finds the same ones from the eyes alone."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np

from cavebake.maths.geometry import Array, unit

SIDES = {"left": -1, None: 0, "right": 1}
EVERYWHERE = np.array([0.0, 0.0, 0.0, 1.0])
_EYES = ("left", "right")


@dataclass(frozen=True)
class Partition:
    volumes: Array  # (8 V, 4)
    frame: Array  # (4, 4)
    is_inset: bool

    @classmethod
    def of(
        cls,
        insets: Array,
        frame: Array,
        is_inset: bool,
        eyes: Mapping[str | None, Array],
        side: str | None,
    ) -> "Partition | None":
        """From the arrays of a projector's maps, in the rig's axes. None if it draws everything."""
        volumes = []
        for inset in insets[:4]:
            has = dict(zip(_EYES, np.isfinite(inset).all(axis=(1, 2, 3)), strict=True))
            if side is None or has[side]:
                volumes += [
                    _plane(edge, eyes[side and eye], np.argmax) if has[eye] else EVERYWHERE
                    for eye, edges in zip(_EYES, inset, strict=True)
                    for edge in edges
                ]
        # Where this eye is outside the other's plane, it alone sees what lies before the screen.
        planes = [_plane(edge, eyes[_EYES[side == "left"]], np.argmin) for edge in frame if side]
        planes = [plane for plane in planes if plane @ [*eyes[side], 1] < -1e-6]
        if not (volumes or planes or is_inset):
            return None
        return cls(
            np.reshape(volumes, (-1, 4)), np.array([*planes, *[EVERYWHERE] * 4][:4]), is_inset
        )

    def share_of(self, points: Array) -> Array:
        """(..., 3) to (...): whether this projector draws them. The shader's twin."""
        inside = np.zeros(points.shape[:-1], bool)
        for planes in self.volumes.reshape(-1, 8, 4):
            inside |= _within(planes, points)
        return (inside == self.is_inset) & _within(self.frame, points)


def _within(planes: Array, points: Array) -> Array:
    return np.logical_and.reduce([points @ plane[:3] >= -plane[3] for plane in planes])


def _plane(edge: Array, eye: Array, choose: Callable[[Array], np.intp]) -> Array:
    """Through the eye, along the edge. If that is curved, argmax takes its innermost point."""
    directions, middle, chord = unit(edge[:-1] - eye), edge[-1] - eye, edge[-2] - edge[0]
    normals = unit(np.cross(chord, directions))
    normals *= np.sign(normals[0] @ middle)
    normal = normals[choose(directions @ normals[0])]
    return np.append(normal, -normal @ eye)
