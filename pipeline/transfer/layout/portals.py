"""Finding the places where the sky gets in, for `cavebake.pipeline.tracing.portals` to aim at."""

import numpy as np

from cavebake.maths.geometry import Array, lengths
from cavebake.pipeline.grouping import hashed_rows
from cavebake.pipeline.tracing.portals import (
    NO_PORTALS,
)
from cavebake.pipeline.transfer import tuning
from cavebake.pipeline.transfer.layout.pilot import Pilot


def find_portals(pilot: Pilot, bounds: Array) -> Array:
    point, ray = np.nonzero(pilot.sky & pilot.indoors[:, None])
    if pilot.openness > tuning.OPEN_ENOUGH or len(point) < tuning.PORTALS:
        return NO_PORTALS
    # Each ray draws its own lot, so that one ray more or less moves no portal.
    drawn = np.argsort(hashed_rows(np.column_stack([point, ray])))[: tuning.PORTAL_RAYS]
    size = float(lengths(bounds[1] - bounds[0]))
    places = _bottlenecks(
        pilot.points[point[drawn]],
        pilot.directions[point, ray][drawn],
        bounds,
        size / tuning.PORTAL_GRID,
    )
    centres = places[: tuning.PORTALS]
    for _ in range(tuning.PORTAL_ROUNDS):  # k-means
        nearest = lengths(places[:, None] - centres).argmin(axis=1)
        groups = [places[nearest == number] for number in np.unique(nearest)]
        centres = np.array([group.mean(axis=0) for group in groups])
    radii = [
        np.percentile(lengths(g - c), tuning.PORTAL_PERCENTILE)
        for g, c in zip(groups, centres, strict=True)
    ]
    return np.column_stack(
        [centres, np.add(radii, tuning.PORTAL_MARGIN * size / tuning.PORTAL_GRID)]
    )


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
