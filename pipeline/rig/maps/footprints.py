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
        if not lit.any():
            return None
        corners = _corners(lit)
        ends = np.roll(corners, -1, axis=0)
        middle = corners.mean(axis=0)
        chords = np.linspace(corners, ends, _POINTS_A_SIDE, axis=1)
        pixels = np.array([[_last_lit(lit, middle, pixel) for pixel in chord] for chord in chords])
        pixels[:, 0] = corners
        pixels[:, -1] = ends
        rows, columns = np.moveaxis(pixels, 2, 0)
        points = warp.warp[rows, columns, :3].astype(float)
        points = np.where(lit[rows, columns, None], points, points[:, :1])
        sides = np.concatenate([points, np.tile(points.mean(axis=(0, 1)), (4, 1, 1))], axis=1)
        margins = _TOUCHING * warp.tile_pitch[:, None, None] * [[-1], [1]]
        return cls(sides, warp.tile_bounds + margins)

    def touches(self, point: Array) -> bool:
        return bool(((self.boxes[:, 0] <= point) & (point <= self.boxes[:, 1])).all(axis=1).any())


def _corners(lit: Array) -> Array:
    """(4, 2): the row and column of the lit pixel that lies furthest towards each corner."""
    rows = np.flatnonzero(lit.any(axis=1))
    first = lit.argmax(axis=1)[rows]
    last = lit.shape[1] - 1 - lit[:, ::-1].argmax(axis=1)[rows]
    row_ends = np.column_stack([np.tile(rows, 2), np.r_[first, last]])
    diagonals = [[-1, -1, 1, 1], [-1, 1, 1, -1]]
    return row_ends[np.argmax(row_ends / lit.shape @ diagonals, axis=0)]


def _last_lit(lit: Array, middle: Array, through: Array) -> Array:
    """On the line from the middle through this pixel."""
    steps = np.linspace(0, 2, 4 * int(abs(through - middle).max()) + 2)[:, None]
    path = np.rint(middle + steps * (through - middle)).astype(int)
    path = path[((path >= 0) & (path < lit.shape)).all(axis=1)]
    return path[-1 - np.argmax(lit[path[::-1, 0], path[::-1, 1]])]


def insets_of(rig: Rig, footprints: dict[str, Footprint]) -> Array:
    pairs: dict[tuple[str | None, ...], None] = {}
    for name in (name for name in footprints if rig.projector[name].inset):
        pair = name, _partner(rig, footprints, name)
        pairs[pair[::-1] if rig.projector[name].eye == "right" else pair] = None
    absent = np.full(NO_INSETS.shape[2:], np.nan)
    insets = [[footprints[name].sides if name else absent for name in pair] for pair in pairs]
    return np.reshape(insets, (-1, *NO_INSETS.shape[1:]))


def frame_of(rig: Rig, footprints: dict[str, Footprint], name: str) -> Array:
    """A side that another projector carries on from is no frame."""
    if name not in footprints or rig.projector[name].inset:
        return NO_FRAME
    partner = _partner(rig, footprints, name)
    if not partner:
        return NO_FRAME
    neighbours = [
        footprint
        for other, footprint in footprints.items()
        if other not in (name, partner)
        and rig.projector[other].eye in (None, rig.projector[partner].eye)
        and not rig.projector[other].inset
    ]
    sides = footprints[partner].sides
    middles = sides[:, _POINTS_A_SIDE // 2]
    return sides[[not any(each.touches(middle) for each in neighbours) for middle in middles]]


def _partner(rig: Rig, footprints: dict[str, Footprint], name: str) -> str | None:
    """The projector that shows the other eye the same place."""
    own = rig.projector[name]
    middle = footprints[name].sides[0, -1]
    if own.eye is None:
        return name
    reach = lengths(footprints[name].sides - middle).max()
    apart = {
        other: float(lengths(footprint.sides[0, -1] - middle))
        for other, footprint in footprints.items()
        if rig.projector[other].inset == own.inset
        and rig.projector[other].eye not in (None, own.eye)
    }
    nearest = min(apart, key=apart.__getitem__, default=None)
    return nearest if nearest and apart[nearest] < reach else None
