"""The edges of the projectors' pictures, from which each node alone finds an inset's volume and
the screen's frame (Godin, Massicotte and Borgeat 2006)."""

from dataclasses import dataclass

import numpy as np

from cavebake.artifacts.formats import Warp
from cavebake.maths.geometry import Array, lengths
from cavebake.pipeline.project.rig_schema import Rig

_POINTS_A_SIDE = 9
_TOUCHING = 3  # pixels

NO_INSETS = np.zeros((0, 2, 4, _POINTS_A_SIDE + 1, 3))
NO_FRAME = np.zeros((0, _POINTS_A_SIDE + 1, 3))


@dataclass(frozen=True)
class Footprint:
    sides: Array  # (4, S, 3), as in ProjectorMaps
    boxes: Array  # (N, 2, 3) around all that it lights

    @classmethod
    def of(cls, warp: Warp) -> "Footprint | None":
        lit = warp.warp[..., 3] > 0
        if not len(rows := np.flatnonzero(lit.any(axis=1))):
            return None
        first, last = lit.argmax(axis=1)[rows], lit.shape[1] - 1 - lit[:, ::-1].argmax(axis=1)[rows]
        ends = np.column_stack([np.tile(rows, 2), np.r_[first, last]])
        corners = ends[np.argmax(ends / lit.shape @ [[-1, -1, 1, 1], [-1, 1, 1, -1]], axis=0)]
        chords = np.linspace(corners, np.roll(corners, -1, axis=0), _POINTS_A_SIDE, axis=1)
        pixels = np.array(
            [[_last_lit(lit, corners.mean(axis=0), p) for p in side] for side in chords]
        )
        pixels[:, 0], pixels[:, -1] = corners, np.roll(corners, -1, axis=0)
        points = warp.warp[pixels[..., 0], pixels[..., 1], :3].astype(float)
        known = lit[pixels[..., 0], pixels[..., 1], None]
        points = np.where(known, points, points[:, :1])
        sides = np.concatenate([points, np.tile(points.mean(axis=(0, 1)), (4, 1, 1))], axis=1)
        return cls(
            sides, warp.tile_bounds + _TOUCHING * warp.tile_pitch[:, None, None] * [[-1], [1]]
        )

    def touches(self, point: Array) -> bool:
        return bool(((self.boxes[:, 0] <= point) & (point <= self.boxes[:, 1])).all(axis=1).any())


def _last_lit(lit: Array, middle: Array, through: Array) -> Array:
    steps = np.linspace(0, 2, 4 * int(abs(through - middle).max()) + 2)[:, None]
    path = np.rint(middle + steps * (through - middle)).astype(int)
    path = path[((path >= 0) & (path < lit.shape)).all(axis=1)]
    return path[-1 - np.argmax(lit[path[::-1, 0], path[::-1, 1]])]


def insets_of(rig: Rig, prints: dict[str, Footprint]) -> Array:
    pairs: dict[tuple[str | None, ...], None] = {}
    for name in (name for name in prints if rig.projector[name].inset):
        pair = name, _partner(rig, prints, name)
        pairs[pair[::-1] if rig.projector[name].eye == "right" else pair] = None
    absent = np.full(NO_INSETS.shape[2:], np.nan)
    return np.concatenate(
        [NO_INSETS, *([[prints[n].sides if n else absent for n in pair]] for pair in pairs)]
    )


def frame_of(rig: Rig, prints: dict[str, Footprint], name: str) -> Array:
    """A side that another projector carries on from is no frame."""
    if (
        name not in prints
        or rig.projector[name].inset
        or not (other := _partner(rig, prints, name))
    ):
        return NO_FRAME
    eyes = (None, rig.projector[other].eye)
    rest = [
        p
        for n, p in prints.items()
        if n not in (name, other) and rig.projector[n].eye in eyes and not rig.projector[n].inset
    ]
    sides = prints[other].sides
    return sides[[not any(p.touches(side[_POINTS_A_SIDE // 2]) for p in rest) for side in sides]]


def _partner(rig: Rig, prints: dict[str, Footprint], name: str) -> str | None:
    """The projector that shows the other eye the same place."""
    own, middle = rig.projector[name], prints[name].sides[0, -1]
    if own.eye is None:
        return name
    reach = lengths(prints[name].sides - middle).max()
    apart = {
        other: float(lengths(footprint.sides[0, -1] - middle))
        for other, footprint in prints.items()
        if rig.projector[other].inset == own.inset
        and rig.projector[other].eye not in (None, own.eye)
    }
    return min(
        (other for other in apart if apart[other] < reach), key=apart.__getitem__, default=None
    )
