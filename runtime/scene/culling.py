"""Which runs of a scene's faces a view needs. From a seat, most of a cabin is out of sight."""

from collections.abc import Iterator
from itertools import pairwise

import numpy as np

from cavebake.maths.geometry import Array

# Left, right, bottom and top, as sums of a clip matrix's rows. Depth is clamped, never clipped.
_SIDES = np.array([[1, 0, 0, 1], [-1, 0, 0, 1], [0, 1, 0, 1], [0, -1, 0, 1]])


class Runs:
    def __init__(self, starts: Array, bounds: Array) -> None:
        self._starts = starts
        self._middles, self._halves = bounds.mean(axis=1), np.ptp(bounds, axis=1) / 2

    def in_view(self, clip_from_scene: Array, among: Array | bool = True) -> Array:
        """(N, 2): the starts and stops of stretches of faces that may show, among these runs."""
        planes = (_SIDES @ clip_from_scene).T
        reach = self._middles @ planes[:3] + self._halves @ abs(planes[:3]) + planes[3]
        changes = np.diff((reach >= 0).all(axis=1) & among, prepend=False, append=False)
        return self._starts[changes].reshape(-1, 2)

    def behind(self, farthest: Array, clip_from_scene: Array, margin: float) -> Array:
        """Which runs a parallel view cannot see, even from `margin` of its width aside. `farthest`
        is square, and has the greatest depth in each block of that view, bottom row first."""
        linear, side = clip_from_scene[:3, :3].T / 2, len(farthest)
        middles = self._middles @ linear + (clip_from_scene[:3, 3] + 1) / 2
        halves = self._halves @ abs(linear) + margin
        low, high = (
            ((middles + sign * halves)[:, :2] * side).clip(0, side - 1).astype(int).T
            for sign in (-1, 1)
        )
        nearest = np.minimum(middles[:, 2] - halves[:, 2], 1)  # as the map's own depths are
        levels, width = np.frexp((high - low).max(axis=0) + 1)[1] - 1, 1
        is_behind = np.zeros(len(middles), bool)
        # Each run is covered by four squares. `farthest` is for those that start at each block.
        for level in range(levels.max(initial=0) + 1):
            own = np.flatnonzero(levels == level)
            first = np.minimum(low[:, own], side - width)
            (x, y), (x2, y2) = first, np.maximum(high[:, own] + 1 - width, first)
            is_behind[own] = nearest[own] > farthest[[y, y, y2, y2], [x, x2, x, x2]].max(axis=0)
            farthest = np.maximum(farthest[width:], farthest[:-width])
            farthest, width = np.maximum(farthest[:, width:], farthest[:, :-width]), 2 * width
        return is_behind

    def within(self, stretches: Array) -> Iterator[tuple[tuple[int, int], Array]]:
        """Each run of these, as its start and stop, and its middle."""
        for first, stop in np.searchsorted(self._starts, stretches):
            ends = pairwise(self._starts[first : stop + 1].tolist())
            yield from zip(ends, self._middles[first:stop], strict=True)
