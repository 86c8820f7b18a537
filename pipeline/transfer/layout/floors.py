"""Where a person can stand in a building: over a floor, under a roof, and clear of the walls."""

from collections.abc import Callable

import numpy as np

from cavebake.maths.geometry import Array, turn_about_y
from cavebake.pipeline.tracing.sampling import unit_cube
from cavebake.pipeline.transfer import tuning

Distances = Callable[[Array, Array], Array]  # as `Bvh.distances`

_DOWN = np.array([0.0, -1.0, 0.0])
_AROUND = np.array([turn_about_y(22.5 * step)[0] for step in range(16)])
_THROUGH = 1e-3  # metres past a face, from where a plumb line goes on


def standing_places(clearances: Distances, bounds: Array) -> Array:
    """(N, 3) at the height of an eye, evenly over all storeys. Any run of them is even too."""
    x, z = (bounds[0, ::2] + unit_cube(tuning.PLUMB_LINES, 2) * np.ptp(bounds, axis=0)[::2]).T
    points = np.column_stack([x, np.full(len(x), bounds[1, 1] + _THROUGH), z])
    lines, found, numbers = np.arange(len(x)), [], []
    for faces_passed in range(tuning.MOST_LAYERS):
        drops = clearances(points, np.tile(_DOWN, (len(points), 1)))
        points, lines, drops = (array[np.isfinite(drops)] for array in (points, lines, drops))
        points = points + _DOWN * (drops[:, None] + _THROUGH)
        has_room = (drops > tuning.HEADROOM) & (faces_passed > 0)
        found.append(points[has_room] - _DOWN * tuning.EYE_HEIGHT)
        numbers.append(lines[has_room])
    places = np.vstack(found)[np.argsort(np.concatenate(numbers), kind="stable")]
    around = clearances(places.repeat(len(_AROUND), axis=0), np.tile(_AROUND, (len(places), 1)))
    around = around.reshape(-1, len(_AROUND))
    is_indoors = np.isfinite(around).mean(axis=1) > tuning.WALLED_IN
    return np.asarray(places[is_indoors & (around.min(axis=1) > tuning.ELBOW_ROOM)])
