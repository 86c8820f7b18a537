"""The planes that part insets from wide projectors (Godin, Massicotte and Borgeat 2006). Every
node finds the same ones from the eyes alone."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np

from cavebake.maths.geometry import Array, unit

SIDES = {"left": -1, None: 0, "right": 1}
EVERYWHERE = np.array([0.0, 0.0, 0.0, 1.0])
_EYES = ("left", "right")
MOST_INSETS = 4  # as the shader's table holds


@dataclass(frozen=True)
class Partition:
    volumes: Array  # (8 V, 4): the planes around each inset, facing inwards
    frame: Array  # (4, 4): the planes at which the whole picture ends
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
        volumes = [
            plane for inset in insets[:MOST_INSETS] for plane in _inset_planes(inset, eyes, side)
        ]
        masks = _frame_planes(frame, eyes, side) if side else []
        if not (volumes or masks or is_inset):
            return None
        padded_masks = [*masks, *[EVERYWHERE] * 4][:4]
        return cls(np.reshape(volumes, (-1, 4)), np.array(padded_masks), is_inset)

    def share_of(self, points: Array) -> Array:
        """(..., 3) to (...): whether this projector draws them. The shader's twin."""
        inside = np.zeros(points.shape[:-1], bool)
        for planes in self.volumes.reshape(-1, 8, 4):
            inside |= _within(planes, points)
        return (inside == self.is_inset) & _within(self.frame, points)


def _within(planes: Array, points: Array) -> Array:
    return np.logical_and.reduce([points @ plane[:3] >= -plane[3] for plane in planes])


def _inset_planes(inset: Array, eyes: Mapping[str | None, Array], side: str | None) -> list[Array]:
    """Four for each eye, from an inset's (2, 4, S, 3) edges; none if this side does not have it."""
    is_shown = {name: np.isfinite(edges).all() for name, edges in zip(_EYES, inset, strict=True)}
    if side and not is_shown[side]:
        return []
    planes = []
    for name, edges in zip(_EYES, inset, strict=True):
        eye = eyes[name if side else None]
        planes += [_plane(edge, eye, np.argmax) if is_shown[name] else EVERYWHERE for edge in edges]
    return planes


def _frame_planes(frame: Array, eyes: Mapping[str | None, Array], side: str) -> list[Array]:
    """Where this eye is outside the other's plane, it alone sees what lies before the screen."""
    other_eye = eyes["right" if side == "left" else "left"]
    planes = [_plane(edge, other_eye, np.argmin) for edge in frame]
    return [plane for plane in planes if plane @ [*eyes[side], 1] < -1e-6]


def _plane(edge: Array, eye: Array, choose: Callable[[Array], np.intp]) -> Array:
    """Through the eye, along the edge. If that is curved, argmax takes its innermost point.
    The edge's last point is the middle of its footprint."""
    directions = unit(edge[:-1] - eye)
    chord = edge[-2] - edge[0]
    normals = unit(np.cross(chord, directions))
    normals *= np.sign(normals[0] @ (edge[-1] - eye))
    normal = normals[choose(directions @ normals[0])]
    return np.append(normal, -normal @ eye)
