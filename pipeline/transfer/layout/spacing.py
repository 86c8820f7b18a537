"""How far apart vectors should be: close where much is seen, and where the light varies quickly."""

import numpy as np
from scipy.spatial import cKDTree

from cavebake.maths.geometry import TINY, Array, lengths
from cavebake.pipeline.transfer import tuning
from cavebake.pipeline.transfer.layout.pilot import Pilot
from cavebake.pipeline.transfer.layout.views import Views
from cavebake.threads import jobs


class Spacing:
    def __init__(self, pilot: Pilot, views: Views, degrees: float, lamps: Array) -> None:
        """`lamps` are the places of the points that shine."""
        self._lamps = cKDTree(lamps) if len(lamps) else None
        self.usual, self._views = np.radians(degrees) * views.distance, views
        self._tree = (
            cKDTree(pilot.points, balanced_tree=False)
            if len(pilot.points) > tuning.NEIGHBOURS
            else None
        )
        if self._tree is None:
            return
        radii, near = self._tree.query(pilot.points, tuning.NEIGHBOURS + 1, workers=jobs())
        apart = (
            radii[:, -1]
            * np.sqrt(np.pi / tuning.NEIGHBOURS)
            / np.sqrt(4 * np.pi / tuning.SIGHT_LINES)
        )
        sizes = np.maximum(
            np.radians(degrees) * apart[near].mean(axis=1), tuning.NEAREST_SPACING * self.usual
        )
        # Light varies over the harmonic mean distance (Ward, Rubinstein and Clear 1988).
        closeness = (sizes[:, None] / np.fmax(pilot.distances, sizes[:, None])).mean(axis=1)
        factor = np.clip(
            np.sqrt(tuning.USUAL_CLOSENESS / np.maximum(closeness[near].mean(axis=1), TINY)),
            *tuning.CLOSENESS_FACTORS,
        )
        self._sizes = sizes * factor

    def at(self, points: Array) -> Array:
        sizes = self._for_the_view(points)
        if self._lamps is None:
            return sizes
        near = tuning.LAMP_SPACING * self._lamps.query(points, workers=jobs())[0]
        return np.minimum(sizes, np.maximum(near, tuning.FINEST_AT_A_LAMP * self.usual))

    def _for_the_view(self, points: Array) -> Array:
        low, high = self._views.bounds
        unseen = tuning.UNSEEN_SPACING * self.usual + tuning.GRADE * lengths(
            points - np.clip(points, low, high)
        )
        if self._tree is None:
            return unseen
        reach = tuning.UNSEEN_SPACING * self.usual / tuning.GRADE
        distances, nearest = self._tree.query(
            points, eps=tuning.ROUGHLY, distance_upper_bound=reach, workers=jobs()
        )
        sizes = self._sizes.take(nearest, mode="clip")
        return np.minimum(np.maximum(sizes, tuning.GRADE * distances), unseen)
