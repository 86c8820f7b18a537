"""How far apart vectors should be: close where much is seen, and where the light varies quickly."""

import numpy as np
from scipy.spatial import cKDTree

from cavebake.maths.geometry import TINY, Array, lengths
from cavebake.pipeline.transfer import tuning
from cavebake.pipeline.transfer.layout.contrast import TrialLight, contrast_among
from cavebake.pipeline.transfer.layout.neighbours import nearest
from cavebake.pipeline.transfer.layout.pilot import Pilot
from cavebake.pipeline.transfer.layout.views import Views


class Spacing:
    def __init__(self, pilot: Pilot, light: TrialLight, views: Views, degrees: float) -> None:
        self._views = views
        self._unseen = np.radians(degrees) * views.unseen_distance
        self._tree = None
        if len(pilot.points) <= tuning.NEIGHBOURS:
            return
        self._tree = cKDTree(pilot.points, balanced_tree=False)
        radii, near = nearest(self._tree, pilot.points, k=tuning.NEIGHBOURS)
        radius = radii[:, -1][near].mean(axis=1)
        metres_a_radian = radius * np.sqrt(np.pi / (tuning.NEIGHBOURS * pilot.solid_angles))
        sizes = np.radians(degrees) * metres_a_radian
        sizes = np.maximum(sizes, tuning.NEAREST_SPACING * np.radians(degrees) * views.distance)

        # Bounced light varies over the harmonic mean distance (Ward, Rubinstein and Clear 1988).
        closeness = (sizes[:, None] / np.fmax(pilot.distances, sizes[:, None])).mean(axis=1)
        contrast = contrast_among(light, pilot.normals, near) * sizes / (radius + TINY)
        change = np.maximum(
            closeness[near].mean(axis=1) / tuning.USUAL_CLOSENESS, contrast / tuning.USUAL_CONTRAST
        )
        # A shadow's edges, where its slope changes, lie beside its steepest part.
        change = change[near].max(axis=1)[near].mean(axis=1)
        self._sizes = sizes * np.clip(
            (change + TINY) ** -tuning.CHANGE_EXPONENT, *tuning.SPACING_FACTORS
        )

    def at(self, points: Array) -> Array:
        low, high = self._views.bounds
        unseen = self._unseen + tuning.GRADE * lengths(points - np.clip(points, low, high))
        if self._tree is None:
            return unseen
        reach = self._unseen / tuning.GRADE
        distances, near = nearest(
            self._tree, points, eps=tuning.ROUGHLY, distance_upper_bound=reach
        )
        sizes = self._sizes.take(near, mode="clip")
        return np.minimum(np.maximum(sizes, tuning.GRADE * distances), unseen)
