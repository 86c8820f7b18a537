"""The trace. Each ray leaves a record of four bytes, and all the light is gathered from those.

A vector's rays start at points inside its triangles, more of them near its own corner, and points
that lie under another part are dropped. So a buried vertex casts no shadow over its triangles
(Dmitriev et al. 2004, 4.1.1). Its directions are one Sobol set, whichever triangle they start on.
"""

import math
from typing import NamedTuple

import numpy as np

from cavebake.geometry import Array
from cavebake.rays.embree import MISS, any_hit, first_hit
from cavebake.rays.jit import Vec, compiled, dot, row
from cavebake.threads import in_order

from ..progress import tracked
from .plan import MOST_RAYS, RAYS_A_POINT, Plan, chunks
from .portals import Glazing, aimed_direction, face_portals, sky_share
from .records import NOTHING, sky_record, surface_record
from .sampling import (
    cosine_direction,
    hashed,
    helper_for,
    leave,
    shading_normal,
    shifted,
    side_met,
    sobol_bits,
)
from .sides import INSIDE, OUTSIDE
from .surface import Geometry, Stage

# A point is buried if what its rays meet is this much less exposed than for the best point.
_BURIED = 0.01
_EXPOSED = 0.1  # any more counts as in full view
_FOCUS = 1.4  # a point lies the fraction a ** _FOCUS of the way from the corner, for a uniform a


class Traced(NamedTuple):
    records: Array  # int32, from plan.first_ray on
    first_ray: Array  # (T + 1,)
    scales: Array  # (T,) one over the number of cosine-distributed rays that count


def trace(stage: Stage, plan: Plan, glazing: Glazing) -> Traced:
    traced = Traced(
        np.empty(plan.first_ray[-1], np.int32),
        plan.first_ray,
        np.empty(len(plan.region), np.float32),
    )
    sobol, pieces = sobol_bits(MOST_RAYS, 4), chunks(plan)

    def trace_chunk(chunk: slice) -> None:
        cones, exposure = np.empty((len(glazing.portals), 5)), np.empty(MOST_RAYS // RAYS_A_POINT)
        _trace(
            stage.geometry, plan, glazing, sobol, chunk.start, chunk.stop, cones, exposure, traced
        )

    for _ in zip(tracked(pieces, "tracing"), in_order(trace_chunk, pieces), strict=True):
        pass
    return traced


@compiled
def _trace(
    geometry: Geometry,
    plan: Plan,
    glazing: Glazing,
    sobol: Array,
    start: int,
    stop: int,
    cones: Array,
    exposure: Array,
    traced: Traced,
) -> None:
    for vector in range(start, stop):
        records = traced.records[plan.first_ray[vector] : plan.first_ray[vector + 1]]
        points, exposed = len(records) // RAYS_A_POINT, 0
        masked = glazing.masked and plan.region[vector] == INSIDE
        aimed = RAYS_A_POINT // 2 if len(cones) and plan.region[vector] == INSIDE else 0
        plain, own_cones = RAYS_A_POINT - aimed, cones[: len(cones) if aimed else 0]
        shifts, helper = sampling_of(geometry, plan, vector)
        for point in range(points):
            origin, normal, flat = sample_point(geometry, plan, sobol, vector, shifts, point)
            face_portals(glazing.portals[: len(own_cones)], origin, normal, own_cones)
            exposure[point] = 0.0
            for ray in range(RAYS_A_POINT):
                number = point * plain + ray % plain
                a, b = shifted(sobol[number, 0], shifts[0]), shifted(sobol[number, 1], shifts[1])
                if ray < plain:
                    direction = cosine_direction(normal, helper, a, b)
                    share = sky_share(own_cones, normal, direction) if aimed else 1.0
                    record, seen = NOTHING, 0.0  # if the shading normal sends it into its own face
                    if dot(direction, flat) > 0:
                        record, seen = _plain_ray(
                            geometry, plan, glazing, masked, origin, direction, share
                        )
                    exposure[point] += min(seen, _EXPOSED)
                else:
                    record = _aimed_ray(
                        geometry, glazing, masked, own_cones, origin, normal, flat, a, b
                    )
                records[point * RAYS_A_POINT + ray] = record
        least = _BURIED * max(exposure[:points])
        for point in range(points):
            exposed += exposure[point] >= least
            if exposure[point] < least:
                records[point * RAYS_A_POINT : (point + 1) * RAYS_A_POINT] = NOTHING
        traced.scales[vector] = 1 / (plain * exposed)


@compiled
def sampling_of(geometry: Geometry, plan: Plan, vector: int) -> tuple[tuple[int, ...], Vec]:
    """The shifts of a vector's Sobol set, and the axis that fixes its turn about the normal."""
    shifts = hashed(vector, 0), hashed(vector, 1), hashed(vector, 2), hashed(vector, 3)
    return shifts, helper_for(row(geometry.fronts, plan.members[plan.first_member[vector]] // 6))


@compiled
def sample_point(
    geometry: Geometry, plan: Plan, sobol: Array, vector: int, shifts: tuple[int, ...], point: int
) -> tuple[Vec, Vec, Vec]:
    """Where its rays start, and the shading and the flat normal there."""
    side, u, v = _place(
        plan, vector, shifted(sobol[point, 2], shifts[2]), shifted(sobol[point, 3], shifts[3])
    )
    origin, flat = leave(geometry, side, u, v)
    return origin, shading_normal(geometry, side, u, v, flat), flat


@compiled
def _place(plan: Plan, vector: int, a: float, b: float) -> tuple[int, float, float]:
    """A side by its area, and the weights of its corners 1 and 2."""
    first = low = plan.first_member[vector]
    high = plan.first_member[vector + 1] - 1
    goal = a * plan.member_weights[high]
    while low < high:
        middle = (low + high) // 2
        low, high = (middle + 1, high) if plan.member_weights[middle] < goal else (low, middle)
    before = plan.member_weights[low - 1] if low > first else 0.0
    reach = 0.02 + 0.97 * math.pow(
        (goal - before) / max(plan.member_weights[low] - before, 1e-30), _FOCUS
    )
    side, corner = divmod(plan.members[low], 3)
    weights = 1 - reach, reach * b, reach * (1 - b)
    return side, weights[(4 - corner) % 3], weights[(5 - corner) % 3]


@compiled
def _plain_ray(
    geometry: Geometry,
    plan: Plan,
    glazing: Glazing,
    masked: bool,
    origin: Vec,
    direction: Vec,
    share: float,
) -> tuple[int, float]:
    """Its record, and how exposed to view the thing is that it met."""
    face, distance, u, v = first_hit(geometry.opaque, origin, direction)
    side = MISS if face == MISS else side_met(geometry, face, direction)
    region = OUTSIDE if face == MISS else plan.side_region[side]
    needs_window = masked and region == OUTSIDE
    glazed = (needs_window or min(glazing.tint) < 1) and any_hit(
        geometry.windows, origin, direction, distance
    )
    if needs_window and not glazed:
        return NOTHING, 1.0
    if face == MISS:
        return sky_record(direction, share, glazed), 1.0
    nearest = 0 if 1 - u - v > max(u, v) else 1 if u > v else 2
    return surface_record(plan.corner_vector[side, nearest], glazed), float(
        plan.side_exposure[side]
    )


@compiled
def _aimed_ray(
    geometry: Geometry,
    glazing: Glazing,
    masked: bool,
    cones: Array,
    origin: Vec,
    normal: Vec,
    flat: Vec,
    a: float,
    b: float,
) -> int:
    direction = aimed_direction(cones, a, b)
    if min(dot(direction, normal), dot(direction, flat)) <= 0 or any_hit(
        geometry.opaque, origin, direction, np.inf
    ):
        return NOTHING
    glazed = (masked or min(glazing.tint) < 1) and any_hit(
        geometry.windows, origin, direction, np.inf
    )
    if masked and not glazed:
        return NOTHING
    return sky_record(direction, sky_share(cones, normal, direction), glazed)
