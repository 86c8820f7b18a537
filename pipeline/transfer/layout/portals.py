"""Aiming rays at the windows or openings: spheres around the places where the sky gets in.

Aimed rays and cosine-distributed ones share each direction by the balance heuristic, so the
spheres may be as wrong as they like: that costs noise, never bias.
"""

import math
from typing import NamedTuple

import numpy as np

from cavebake.kernels.embree import any_hit
from cavebake.kernels.jit import Vec, compiled, dot, inlined, minus, row, scaled
from cavebake.maths.geometry import Array, lengths

from .pilot import Pilot
from .sampling import about, helper_for
from .surface import Geometry

_SPHERES, _MOST_RAYS, _GRID = 16, 8192, 32
_OPEN_ENOUGH = 0.15  # with more sky than this, plain rays find it as quickly


class Glazing(NamedTuple):
    """How the sky gets in, as a kernel takes it."""

    tint: Vec  # the windows' transmittance
    masked: bool  # inside sides count only the light that came through a window
    portals: Array  # (P, 4): centre and radius


@inlined
def is_glazed(
    geometry: Geometry,
    glazing: Glazing,
    needs_window: bool,
    origin: Vec,
    direction: Vec,
    far: float,
) -> bool:
    """Whether a ray passes a window. It is not cast where the answer changes nothing."""
    return (needs_window or min(glazing.tint) < 1) and any_hit(
        geometry.windows, origin, direction, far
    )


def find_portals(pilot: Pilot, bounds: Array) -> Array:
    point, ray = np.nonzero(pilot.sky & pilot.indoors[:, None])
    if pilot.openness > _OPEN_ENOUGH or len(point) < _SPHERES:
        return np.empty((0, 4))
    step = 1 + len(point) // _MOST_RAYS
    size = float(lengths(bounds[1] - bounds[0]))
    places = _bottlenecks(
        pilot.points[point[::step]], pilot.directions[point, ray][::step], bounds, size / _GRID
    )
    centres = places[np.linspace(0, len(places) - 1, _SPHERES).astype(int)]
    for _ in range(12):  # k-means
        nearest = lengths(places[:, None] - centres).argmin(axis=1)
        groups = [places[nearest == number] for number in np.unique(nearest)]
        centres = np.array([group.mean(axis=0) for group in groups])
    radii = [np.percentile(lengths(g - c), 95) for g, c in zip(groups, centres, strict=True)]
    return np.column_stack([centres, np.add(radii, 0.1 * size / _GRID)])


def _bottlenecks(origins: Array, directions: Array, bounds: Array, cell: float) -> Array:
    """Along each escaping ray, the place where most of the others pass too."""
    points = origins[:, None] + directions[:, None] * (cell / 2 * np.arange(2 * _GRID))[:, None]
    cells = np.clip((points - bounds[0]) // cell + 1, 0, _GRID + 1).astype(int)
    numbers = cells @ (_GRID + 2) ** np.arange(3)
    within = ((points >= bounds[0]) & (points <= bounds[1])).all(axis=2)
    crowd = np.bincount(numbers.ravel(), within.ravel())[numbers] * within
    return np.asarray(points[np.arange(len(points)), crowd.argmax(axis=1)])


@compiled
def face_portals(portals: Array, origin: Vec, normal: Vec, cones: Array) -> None:
    """Fill `cones` (P, 5) for a point: each sphere's axis, its rim's cosine, and its chance."""
    total = 0.0
    for number in range(len(portals)):
        offset = minus(row(portals, number), origin)
        distance = math.sqrt(dot(offset, offset)) + 1e-20
        axis, sine = scaled(offset, 1 / distance), min(portals[number, 3] / distance, 1.0)
        rim = math.sqrt(1 - sine * sine)
        cones[number, 0], cones[number, 1], cones[number, 2] = axis
        cones[number, 3] = rim
        cones[number, 4] = (1 - rim) * max(dot(axis, normal) + 0.5 * sine, 0.0)
        total += cones[number, 4]
    for number in range(len(portals)):
        cones[number, 4] /= max(total, 1e-30)


@compiled
def aimed_direction(cones: Array, a: float, b: float) -> Vec:
    """Zero if no portal is above the horizon."""
    for number in range(len(cones)):
        if a < cones[number, 4]:
            axis = row(cones, number)
            return about(
                axis, helper_for(axis), 1 - a / cones[number, 4] * (1 - cones[number, 3]), b
            )
        a -= cones[number, 4]
    return 0.0, 0.0, 0.0


@compiled
def aimed_density(cones: Array, direction: Vec) -> float:
    density = 0.0
    for number in range(len(cones)):
        if dot(row(cones, number), direction) >= cones[number, 3] - 1e-7 and cones[number, 4] > 0:
            density += cones[number, 4] / (2 * math.pi * (1 - cones[number, 3]))
    return density


@inlined
def sky_share(cones: Array, normal: Vec, direction: Vec) -> float:
    """What a ray of either kind counts for, when there are as many of each."""
    plain = max(dot(normal, direction), 0.0) / math.pi
    return plain / (plain + aimed_density(cones, direction) + 1e-30)
