"""Where a patch of the surface ends."""

from typing import NamedTuple

import numpy as np

from cavebake.maths.geometry import Array, lengths

_GENEROUS = 0.04  # of a patch's extent: the cameras cannot read stripes at a picture's very edge


class Rim(NamedTuple):
    """The patch holds these points, and ends a little beyond them."""

    points: Array  # (N, 3)
    is_open: Array  # (N,) bool: where the picture or the view ended, and so perhaps not the screen
    tight: float  # metres beyond the others
    loose: float  # metres beyond those

    @property
    def generous(self) -> float:
        """Metres: no gap between its points is wider."""
        return _GENEROUS * float(lengths(np.ptp(self.points, axis=0)))

    @classmethod
    def around(cls, points: Array) -> "Rim":
        rim = cls(points, np.ones(len(points), bool), 0.0, 0.0)
        return rim._replace(loose=rim.generous)


def clipped(outline: Array, heights: Array) -> Array:
    """The part of a convex polygon whose height is 0 or more."""
    kept = []
    for a, b, here, there in zip(
        outline, np.roll(outline, -1, 0), heights, np.roll(heights, -1), strict=True
    ):
        kept += [a] * int(here >= 0)
        if here * there < 0:
            kept.append(a + (b - a) * here / (here - there))
    return np.reshape(kept, (-1, 3))


def fan(outline: Array) -> Array:
    return np.reshape([outline[[0, i, i + 1]] for i in range(1, len(outline) - 1)], (-1, 3, 3))
