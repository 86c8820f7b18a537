"""Frustum culling of the runs of a scene's faces. From a seat, most of a cabin is out of sight."""

from collections.abc import Iterator
from itertools import pairwise

import numpy as np

from cavebake.maths.geometry import Array

# Left, right, bottom and top, as sums of a clip matrix's rows. Depth is clamped, never clipped.
_SIDES = np.array([[1, 0, 0, 1], [-1, 0, 0, 1], [0, 1, 0, 1], [0, -1, 0, 1]])


class Runs:
    def __init__(self, starts: Array, bounds: Array) -> None:
        self.count = len(bounds)
        self._starts = starts
        self._centres = bounds.mean(axis=1)
        self._half_sizes = np.ptp(bounds, axis=1) / 2

    def in_view(self, clip_from_scene: Array, among: Array | bool = True) -> Array:
        """(N, 2): the starts and stops of stretches of faces that may show, among these runs."""
        planes = (_SIDES @ clip_from_scene).T
        reach = self._centres @ planes[:3] + self._half_sizes @ abs(planes[:3]) + planes[3]
        changes = np.diff((reach >= 0).all(axis=1) & among, prepend=False, append=False)
        return self._starts[changes].reshape(-1, 2)

    def within(self, stretches: Array) -> Iterator[tuple[tuple[int, int], Array]]:
        """Each run of these, as its start and stop, and its centre."""
        for first, stop in np.searchsorted(self._starts, stretches):
            ends = pairwise(self._starts[first : stop + 1].tolist())
            yield from zip(ends, self._centres[first:stop], strict=True)
