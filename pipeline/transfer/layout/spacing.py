"""How far apart vectors should be: close where much is seen, and where the light varies quickly."""

import numpy as np
from scipy.spatial import cKDTree

from cavebake.maths.geometry import Array, lengths
from cavebake.threads import jobs

from .pilot import SIGHT_LINES, Pilot
from .views import Views

_NEIGHBOURS = 12
_GRADE = 0.7  # how fast the spacing grows away from what is seen
_UNSEEN = 6.0  # times the usual spacing
_NEAREST = 0.6  # of the usual spacing, however close to a head
_BRIGHTEST = 6.0
_VARIED = (0.55, 1.5)  # the range of the factor for how near the surroundings are


class Spacing:
    def __init__(self, pilot: Pilot, views: Views, degrees: float) -> None:
        self.usual, self._views = np.radians(degrees) * views.distance, views
        self._tree = (
            cKDTree(pilot.points, balanced_tree=False) if len(pilot.points) > _NEIGHBOURS else None
        )
        if self._tree is None:
            return
        radii, near = self._tree.query(pilot.points, _NEIGHBOURS + 1, workers=jobs())
        apart = radii[:, -1] * np.sqrt(np.pi / _NEIGHBOURS) / np.sqrt(4 * np.pi / SIGHT_LINES)
        sizes = np.maximum(np.radians(degrees) * apart[near].mean(axis=1), _NEAREST * self.usual)
        # As in an irradiance cache, light varies over the harmonic mean distance to what is around.
        closeness = (sizes[:, None] / np.fmax(pilot.distances, sizes[:, None])).mean(axis=1)
        factor = np.clip(np.sqrt(0.2 / np.maximum(closeness[near].mean(axis=1), 1e-6)), *_VARIED)
        # Where it is far brighter than the rest, as by a window, the same error counts for more.
        sky = pilot.sky.mean(axis=1)
        self._sizes = (
            sizes
            * factor
            / np.clip(sky[near].mean(axis=1) / (2 * sky.mean() + 0.01), 1, _BRIGHTEST) ** 0.5
        )

    def at(self, points: Array) -> Array:
        low, high = self._views.bounds
        unseen = _UNSEEN * self.usual + _GRADE * lengths(points - np.clip(points, low, high))
        if self._tree is None:
            return unseen
        reach = _UNSEEN * self.usual / _GRADE
        distances, nearest = self._tree.query(
            points, eps=0.5, distance_upper_bound=reach, workers=jobs()
        )
        sizes = self._sizes.take(nearest, mode="clip")
        return np.minimum(np.maximum(sizes, _GRADE * distances), unseen)
