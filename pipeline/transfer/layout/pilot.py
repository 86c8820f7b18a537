"""A small trace from points in view. It decides the spacing, bands, effort and portals."""

from dataclasses import dataclass

import numpy as np

from cavebake.kernels.embree import MISS, any_hit
from cavebake.kernels.jit import compiled, row
from cavebake.maths.geometry import Array
from cavebake.maths.harmonics import MAX_BANDS
from cavebake.threads import for_spans

from .sampling import cosine_direction, hashed, helper_for, leave, shifted, side_met, sobol_bits
from .surface import Geometry, Stage, meet
from .views import Views

SIGHT_LINES = 1 << 15

_RAYS = 16
_FEWEST_BANDS, _MOST_BANDS = 4, 12
_BRIGHT, _MOST_EFFORT = 0.2, 3.0  # the openness that the qualities are sized for
_BANDS_ACROSS = 1.1  # gives 5 bands in the open for a target of 6%


@dataclass(frozen=True)
class Pilot:
    points: Array  # (N, 3)
    directions: Array  # (N, _RAYS, 3)
    distances: Array  # (N, _RAYS); infinite for the sky, NaN where the window mask shut it out
    indoors: Array  # (N,) whether the point was seen through no window

    @property
    def sky(self) -> Array:
        return np.isinf(self.distances)

    @property
    def openness(self) -> float:
        """The fraction of rays from indoors that reach the sky."""
        return float(self.sky[self.indoors].mean()) if self.indoors.any() else 1.0


def run_pilot(stage: Stage, views: Views, masked: bool) -> Pilot:
    origins, ways = views.sight_lines(SIGHT_LINES)
    points, indoors = np.full((SIGHT_LINES, 3), np.nan), np.zeros(SIGHT_LINES, bool)
    directions, distances = (
        np.empty((SIGHT_LINES, _RAYS, 3), np.float32),
        np.empty((SIGHT_LINES, _RAYS)),
    )
    outputs, seated = (points, indoors, directions, distances), len(views.heads) > 0
    for_spans(
        lambda s: _probe(
            stage.geometry,
            seated,
            masked,
            sobol_bits(_RAYS, 2),
            origins,
            ways,
            s.start,
            s.stop,
            *outputs,
        ),
        SIGHT_LINES,
        1 << 11,
    )
    met = ~np.isnan(points[:, 0])
    return Pilot(points[met], directions[met], distances[met], indoors[met])


@compiled
def _probe(
    geometry: Geometry,
    seated: bool,
    masked: bool,
    sobol: Array,
    origins: Array,
    ways: Array,
    start: int,
    stop: int,
    points: Array,
    indoors: Array,
    directions: Array,
    distances: Array,
) -> None:
    for line in range(start, stop):
        eye, way = row(origins, line), row(ways, line)
        face, distance, u, v = meet(geometry, eye, way)
        if face == MISS:
            continue
        indoors[line] = any_hit(geometry.windows, eye, way, distance) != seated
        origin, normal = leave(geometry, side_met(geometry, face, way), u, v)
        points[line, 0], points[line, 1], points[line, 2] = origin
        for ray in range(_RAYS):
            a, b = shifted(sobol[ray, 0], hashed(line, 0)), shifted(sobol[ray, 1], hashed(line, 1))
            direction = cosine_direction(normal, helper_for(normal), a, b)
            met, distances[line, ray], _, _ = meet(geometry, origin, direction)
            if (
                met == MISS
                and masked
                and indoors[line]
                and not any_hit(geometry.windows, origin, direction, np.inf)
            ):
                distances[line, ray] = np.nan
            directions[line, ray, 0], directions[line, ray, 1], directions[line, ray, 2] = direction


def bands_needed(pilot: Pilot, target: float) -> int:
    """The smaller the patch of sky that a lit point sees, the more bands it takes to resolve.

    A patch that is the fraction f of the hemisphere is about sqrt(f) radians in radius.
    """
    seen = pilot.sky.sum(axis=1)
    # Weighted by the light that each point gets, which pairs of rays estimate without bias.
    patch = (seen * (seen - 1)).sum() / max((_RAYS - 1) * seen.sum(), 1)
    bands = _BANDS_ACROSS / np.sqrt(max(patch, 1e-3) * target)
    return int(np.clip(np.ceil(bands), _FEWEST_BANDS, MAX_BANDS if target < 0.05 else _MOST_BANDS))


def effort_needed(pilot: Pilot) -> float:
    """Behind small openings most light has bounced off a few bright places, and is noisier."""
    return float(np.clip(np.sqrt(_BRIGHT / max(pilot.openness, 1e-9)), 1, _MOST_EFFORT))
