"""Light portals: aiming rays at spheres around the places where the sky gets in.

Badly placed spheres cost noise, never bias.
"""

import math

import numpy as np

from cavebake.maths.geometry import TINY, Array
from cavebake.pipeline.kernels.jit import BLACK, Vec, compiled, dot, minus, row, scaled
from cavebake.pipeline.tracing.sampling import helper_for, spherical_direction

# A portal is a centre and a radius, and then the two corners of the box that it is seen from.
NO_PORTALS = np.empty((0, 10))
_RADIUS, _LOW, _HIGH = 3, 4, 7
_FROM_ELSEWHERE = 0.03  # of its usual chance: it is then most likely behind a wall

# A cone's columns, after its axis: the cosine of its rim, and the chance that it is chosen.
_COSINE = 3
_CHANCE = 4
_TOLERANCE = 1e-7  # a sampled direction is this exact, and must still count as within its cone


def cones_for(portals: Array) -> Array:
    """Room for `aim_at_portals`; each thread needs its own."""
    return np.empty((len(portals), 5))


@compiled
def aim_at_portals(portals: Array, origin: Vec, normal: Vec, cones: Array) -> None:
    """Fill in the cone from a point to each sphere, with a chance by its projected solid angle."""
    total = 0.0
    for number in range(len(portals)):
        offset = minus(row(portals, number), origin)
        distance = math.sqrt(dot(offset, offset)) + TINY
        axis = scaled(offset, 1 / distance)
        sine = min(portals[number, _RADIUS] / distance, 1.0)
        cosine = math.sqrt(1 - sine * sine)
        cones[number, 0], cones[number, 1], cones[number, 2] = axis
        cones[number, _COSINE] = cosine
        cones[number, _CHANCE] = (1 - cosine) * max(dot(axis, normal) + sine / 2, 0.0)
        for along in range(3):
            if not portals[number, _LOW + along] < origin[along] < portals[number, _HIGH + along]:
                cones[number, _CHANCE] *= _FROM_ELSEWHERE
                break
        total += cones[number, _CHANCE]
    for number in range(len(portals)):
        cones[number, _CHANCE] /= max(total, TINY)


@compiled
def sample_portals(cones: Array, u1: float, u2: float) -> Vec:
    """Zero if no portal is above the horizon."""
    for number in range(len(cones)):
        chance = cones[number, _CHANCE]
        if u1 < chance:
            axis = row(cones, number)
            cosine = 1 - u1 / chance * (1 - cones[number, _COSINE])
            return spherical_direction(axis, helper_for(axis), cosine, u2)
        u1 -= chance
    return BLACK


@compiled
def portal_pdf(cones: Array, direction: Vec) -> float:
    pdf = 0.0
    for number in range(len(cones)):
        chance = cones[number, _CHANCE]
        rim_cosine = cones[number, _COSINE]
        if chance > 0 and dot(row(cones, number), direction) >= rim_cosine - _TOLERANCE:
            pdf += chance / (2 * math.pi * (1 - rim_cosine))
    return pdf
