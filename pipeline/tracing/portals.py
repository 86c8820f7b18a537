"""Aiming rays at spheres around the places where the sky gets in.

Badly placed spheres cost noise, never bias.
"""

import math

import numpy as np

from cavebake.maths.geometry import TINY, Array
from cavebake.pipeline.kernels.jit import Vec, compiled, dot, minus, row, scaled
from cavebake.pipeline.tracing.sampling import helper_for, spherical_direction

NO_PORTALS = np.empty((0, 4))  # portals are (P, 4): a centre and a radius

_RIM = 1e-7  # a sampled direction is this exact, and must still count as within its cone


def cones_for(portals: Array) -> Array:
    """Room for `aim_at_portals`; each thread needs its own."""
    return np.empty((len(portals), 5))


@compiled
def aim_at_portals(portals: Array, origin: Vec, normal: Vec, cones: Array) -> None:
    """Fill `cones` (P, 5) for a point: each sphere's axis, its rim's cosine, and its chance."""
    total = 0.0
    for number in range(len(portals)):
        offset = minus(row(portals, number), origin)
        distance = math.sqrt(dot(offset, offset)) + TINY
        axis, sine = scaled(offset, 1 / distance), min(portals[number, 3] / distance, 1.0)
        rim = math.sqrt(1 - sine * sine)
        cones[number, 0], cones[number, 1], cones[number, 2] = axis
        cones[number, 3] = rim
        cones[number, 4] = (1 - rim) * max(dot(axis, normal) + sine / 2, 0.0)
        total += cones[number, 4]
    for number in range(len(portals)):
        cones[number, 4] /= max(total, TINY)


@compiled
def sample_portals(cones: Array, a: float, b: float) -> Vec:
    """Zero if no portal is above the horizon."""
    for number in range(len(cones)):
        if a < cones[number, 4]:
            axis = row(cones, number)
            return spherical_direction(
                axis, helper_for(axis), 1 - a / cones[number, 4] * (1 - cones[number, 3]), b
            )
        a -= cones[number, 4]
    return 0.0, 0.0, 0.0


@compiled
def portal_pdf(cones: Array, direction: Vec) -> float:
    density = 0.0
    for number in range(len(cones)):
        if dot(row(cones, number), direction) >= cones[number, 3] - _RIM and cones[number, 4] > 0:
            density += cones[number, 4] / (2 * math.pi * (1 - cones[number, 3]))
    return density
