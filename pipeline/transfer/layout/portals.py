"""Finding the places where the sky gets in, for `cavebake.pipeline.tracing.portals` to aim at."""

import numpy as np
from scipy.spatial import cKDTree

from cavebake.maths.geometry import Array, lengths
from cavebake.pipeline.grouping import hashed_rows
from cavebake.pipeline.tracing.portals import NO_PORTALS
from cavebake.pipeline.transfer import tuning
from cavebake.pipeline.transfer.layout.pilot import Pilot
from cavebake.pipeline.transfer.layout.views import Views


def find_portals(pilot: Pilot, views: Views) -> Array:
    point, ray = np.nonzero(pilot.sky & pilot.indoors[:, None])
    count = round(tuning.PORTALS * views.spread**0.5)
    if pilot.openness > tuning.OPEN_ENOUGH or len(point) < count:
        return NO_PORTALS
    # Each ray draws its own lot, so that one ray more or less moves no portal.
    drawn = np.argsort(hashed_rows(np.column_stack([point, ray])))[: count * tuning.RAYS_A_PORTAL]
    cell = float(lengths(views.bounds[1] - views.bounds[0])) / tuning.PORTAL_GRID
    origins = pilot.points[point[drawn]]
    places = _bottlenecks(origins, pilot.directions[point, ray][drawn], views.bounds, cell)
    nearest = _clustered(places, count)
    portals = []
    for own in nearest == np.unique(nearest)[:, None]:
        centre = places[own].mean(axis=0)
        radius = np.percentile(lengths(places[own] - centre), tuning.PORTAL_PERCENTILE)
        low, high = np.percentile(
            origins[own], [100 - tuning.SEEN_PERCENTILE, tuning.SEEN_PERCENTILE], axis=0
        )
        margin = tuning.PORTAL_MARGIN * cell
        portals.append([*centre, radius + margin, *low - margin, *high + margin])
    return np.array(portals)


def _clustered(places: Array, count: int) -> Array:
    """By k-means. Half start far from the others, so that a small window gets a portal too."""
    centres = places[: count // 2]
    while len(centres) < count:
        centres = np.vstack([centres, places[cKDTree(centres).query(places)[0].argmax()]])
    for _ in range(tuning.PORTAL_ROUNDS):
        nearest = cKDTree(centres).query(places)[1]
        centres = np.array([places[nearest == each].mean(axis=0) for each in np.unique(nearest)])
    return np.asarray(nearest)


def _bottlenecks(origins: Array, directions: Array, bounds: Array, cell: float) -> Array:
    """Along each escaping ray, the place where most of the others pass too."""
    points = (
        origins[:, None]
        + directions[:, None] * (cell / 2 * np.arange(2 * tuning.PORTAL_GRID))[:, None]
    )
    cells = np.clip((points - bounds[0]) // cell + 1, 0, tuning.PORTAL_GRID + 1).astype(int)
    numbers = cells @ (tuning.PORTAL_GRID + 2) ** np.arange(3)
    within = ((points >= bounds[0]) & (points <= bounds[1])).all(axis=2)
    crowd = np.bincount(numbers.ravel(), within.ravel())[numbers] * within
    return np.asarray(points[np.arange(len(points)), crowd.argmax(axis=1)])
