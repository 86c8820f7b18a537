"""Where a patch of the surface ends."""

from typing import NamedTuple

import numpy as np

from cavebake.maths.geometry import Array, lengths

_WIDEST_GAP = 0.04  # of a patch's extent: the cameras cannot read stripes at a picture's very edge


class Rim(NamedTuple):
    """The patch holds these points, and ends a little beyond them."""

    points: Array  # (N, 3)
    is_open: Array  # (N,) bool: where the picture or the view ended, and so perhaps not the screen
    margin: float  # metres beyond every point
    open_margin: float  # metres beyond the open ones

    @property
    def widest_gap(self) -> float:
        """Metres, between its points."""
        return _WIDEST_GAP * float(lengths(np.ptp(self.points, axis=0)))

    @classmethod
    def around(cls, points: Array) -> "Rim":
        """Wide enough to hold all of the patch."""
        rim = cls(points, np.ones(len(points), bool), 0.0, 0.0)
        return rim._replace(open_margin=rim.widest_gap)


def clipped(polygon: Array, heights: Array) -> Array:
    """The part of a convex polygon whose height is 0 or more (Sutherland and Hodgman 1974)."""
    kept = []
    for start in range(len(polygon)):
        end = (start + 1) % len(polygon)
        if heights[start] >= 0:
            kept.append(polygon[start])
        if heights[start] * heights[end] < 0:
            fraction = heights[start] / (heights[start] - heights[end])
            kept.append(polygon[start] + fraction * (polygon[end] - polygon[start]))
    return np.reshape(kept, (-1, 3))


def fan(polygon: Array) -> Array:
    """(F, 3, 3)."""
    return np.reshape([polygon[[0, i, i + 1]] for i in range(1, len(polygon) - 1)], (-1, 3, 3))
