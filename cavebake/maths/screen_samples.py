"""Where a head is with respect to a screen, judged on the projectors' coarse grids."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from cavebake.maths.geometry import Array, dots, lengths, unit

SOME = 0.2  # of a screen's points: more than noise or a shadow's edge accounts for

_MOST_A_SIDE = 16
_TOUCHING = 0.01  # of the screen's size
_LARGEST = 5.0  # metres: a head may come as near to a larger screen as to one of this size
_FAR = 30.0  # times its size: it then fills 2 degrees


def coarse(meter: Array) -> Array:
    """The points of a projector's `meter`, or fewer; NaN for a miss."""
    rows, columns = (
        np.unique(np.linspace(0, n - 1, _MOST_A_SIDE).astype(int)) for n in meter.shape[:2]
    )
    return np.asarray(meter[np.ix_(rows, columns)][..., :3], float)


@dataclass(frozen=True)
class ScreenSamples:
    points: Array  # (N, 3)
    normals: Array  # (N, 3), to either side

    @classmethod
    def of(cls, meters: Iterable[Array]) -> "ScreenSamples":
        rows = [np.zeros((0, 6))]
        for grid in map(coarse, meters):
            corner = grid[:-1, :-1]
            normals = unit(np.cross(grid[1:, :-1] - corner, grid[:-1, 1:] - corner))
            rows.append(np.dstack([corner, normals])[lengths(normals) > 0.5])
        return cls(*np.hsplit(np.concatenate(rows), 2))

    @property
    def size(self) -> float:
        return float(lengths(np.ptp(self.points, axis=0)))

    def heights(self, place: Array) -> Array:
        """Metres above each point's tangent plane."""
        return dots(place - self.points, self.normals)

    def fault_of(self, head: Array, in_front: Array | None = None) -> str | None:
        """In words that follow "the head is". `in_front` is a place on the right side."""
        if not len(self.points):
            return None
        distances = lengths(head - self.points)
        heights = self.heights(head)
        if distances.min() > _FAR * self.size:
            return f"{distances.min():,.0f} m from a screen that is {self.size:.3g} m across"
        touching = abs(heights) < _TOUCHING * min(self.size, _LARGEST)
        if touching.mean() > SOME or touching[distances.argmin()]:
            return "on the screen, or in its plane"
        if in_front is not None and np.mean(heights * self.heights(in_front) < 0) > SOME:
            return "behind the screen"
        return None
