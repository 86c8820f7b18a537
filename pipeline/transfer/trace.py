"""Direct transfer: T = mean of Y(direction) over the cosine-distributed rays that reach the sky.

Rays start at points inside each triangle and count for its corners by the barycentric weights, so
a vertex under a neighbouring part casts no shadow over the triangle (Dmitriev et al. 2004, 4.1.1).
What the other rays hit is kept, and the bounces then need no more rays.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from cavebake import harmonics
from cavebake.geometry import Array
from cavebake.rays.embree import MISS, any_hit, first_hit
from cavebake.rays.jit import Vec, along, compiled, dot, mix, normalised, row, scaled
from cavebake.threads import in_order

from ..progress import tracked
from .plan import MOST_POINTS_A_SIDE, RAYS_A_POINT, Plan, chunks
from .sampling import (
    cosine_direction,
    hashed,
    leave,
    shifted,
    side_met,
    sobol_bits,
    triangle_point,
    uniform,
)
from .sides import HIDDEN, INSIDE, OUTSIDE
from .surface import Geometry, Stage

# A point that sees only hidden sides lies under another part. It counts where no other point does.
_BURIED_WEIGHT = 1e-3
_STREAM_OF_HITS = 4


class Glazing(NamedTuple):
    transmittance: float
    masked: bool  # inside sides count only the light that came through a window


@dataclass(frozen=True)
class Traced:
    direct: Array  # (T, terms)
    hits: Array  # (P, RAYS_A_POINT) int32: 2 * vector, plus 1 behind a window; or MISS
    point_weights: Array  # (P, 3): how much a point counts for each corner of its side
    vector_weights: Array  # (T,): their sums


def trace(stage: Stage, plan: Plan, glazing: Glazing, bands: int) -> Traced:
    points, count = int(plan.first_point[-1]), int(plan.vectors.max()) + 1
    hits = np.empty((points, RAYS_A_POINT), np.int32)
    point_weights = np.empty((points, 3), np.float32)
    sums = np.zeros((count, bands**2 + 1), np.float32)  # the last column sums the weights
    tables = sobol_bits(MOST_POINTS_A_SIDE * RAYS_A_POINT, 4), harmonics.recurrence(bands)

    def trace_chunk(chunk: slice) -> Array:
        corners = np.zeros((chunk.stop - chunk.start, 3, sums.shape[1]), np.float32)
        sky = np.empty(sums.shape[1], np.float32)
        _trace(
            stage.geometry, plan, glazing, *tables, chunk.start, sky, corners, hits, point_weights
        )
        return corners

    sum_chunks(sums, plan, stage.surface.side_areas, trace_chunk, "tracing")
    weights = np.maximum(sums[:, -1], np.finfo(np.float32).tiny)
    return Traced(sums[:, :-1] / weights[:, None], hits, point_weights, weights)


def sum_chunks(
    sums: Array, plan: Plan, areas: Array, work: Callable[[slice], Array], label: str
) -> None:
    """Add what `work` finds for each corner of a chunk's sides to the corners' vectors."""
    pieces = chunks(plan)
    for chunk, corners in zip(tracked(pieces, label), in_order(work, pieces), strict=True):
        sides = plan.traced[chunk]
        _add_to_vectors(sums, plan.vectors[sides], corners, areas[sides])


@compiled
def _add_to_vectors(sums: Array, vectors: Array, corners: Array, areas: Array) -> None:
    """On one thread and in a fixed order, so that the sums are always the same bits."""
    for side in range(len(vectors)):
        area = np.float32(areas[side])
        for corner in range(3):
            target, source = sums[vectors[side, corner]], corners[side, corner]
            for term in range(len(target)):
                target[term] += area * source[term]


@compiled
def add_harmonics(total: Array, recurrence: Array, direction: Vec, weight: float) -> None:
    """The compiled twin of `harmonics.basis`."""
    x, y, z = direction
    cosine, sine = weight, 0.0
    for m in range(len(recurrence)):
        previous, current = 0.0, recurrence[m, m, 0]
        for band in range(m, len(recurrence)):
            if band > m:
                following = recurrence[band, m, 0] * y * current - recurrence[band, m, 1] * previous
                previous, current = current, following
            total[band * (band + 1) + m] += current * cosine
            total[band * (band + 1) - m] += current * sine
        cosine, sine = cosine * z - sine * x, sine * z + cosine * x


@compiled
def _shading_normal(geometry: Geometry, side: int, u: float, v: float, flat: Vec) -> Vec:
    corners = geometry.attributes[side >> 1]
    normal = mix(row(corners, 0), row(corners, 1), row(corners, 2), u, v)
    normal = scaled(normal, 1.0 - 2.0 * (side & 1))
    return normalised(normal) if dot(normal, flat) > 1e-3 else flat


@compiled
def _above(direction: Vec, flat: Vec) -> Vec:
    """A shading normal can send a ray into its own face: mirror that ray back out."""
    return along(direction, flat, -2.0 * min(dot(direction, flat), 0.0))


@compiled
def _trace(
    geometry: Geometry,
    plan: Plan,
    glazing: Glazing,
    sobol: Array,
    recurrence: Array,
    start: int,
    sky: Array,
    corners: Array,
    hits: Array,
    point_weights: Array,
) -> None:
    for place in range(start, start + len(corners)):
        side, first = plan.traced[place], plan.first_point[place]
        count = plan.first_point[place + 1] - first
        for index in range(count):
            u, v = triangle_point(
                shifted(sobol[index, 2], hashed(side, 2)),
                shifted(sobol[index, 3], hashed(side, 3)),
            )
            sky[:] = 0.0
            exposed = _trace_point(
                geometry, plan, glazing, sobol, recurrence, side, index, u, v, sky,
                hits[first + index],
            )  # fmt: skip
            sky[-1] = 1.0
            weight = (1.0 if exposed else _BURIED_WEIGHT) / count
            for corner, share in enumerate((1.0 - u - v, u, v)):
                point_weights[first + index, corner] = share * weight
                for term in range(len(sky)):
                    corners[place - start, corner, term] += share * weight * sky[term]


@compiled
def _trace_point(
    geometry: Geometry,
    plan: Plan,
    glazing: Glazing,
    sobol: Array,
    recurrence: Array,
    side: int,
    index: int,
    u: float,
    v: float,
    sky: Array,
    hits: Array,
) -> bool:
    """Fill `sky` and `hits` for one point. Returns whether it sees anything but hidden sides."""
    origin, flat = leave(geometry, side, u, v)
    normal = _shading_normal(geometry, side, u, v, flat)
    shift_a, shift_b = hashed(side, 0), hashed(side, 1)
    masked = glazing.masked and plan.region[side] == INSIDE
    exposed = False
    for ray in range(RAYS_A_POINT):
        number = index * RAYS_A_POINT + ray
        a, b = shifted(sobol[number, 0], shift_a), shifted(sobol[number, 1], shift_b)
        direction = _above(cosine_direction(normal, a, b), flat)
        face, distance, hit_u, hit_v = first_hit(geometry.opaque, origin, direction)
        met = MISS if face == MISS else side_met(geometry, face, direction)
        region = OUTSIDE if face == MISS else plan.region[met]
        exposed = exposed or region != HIDDEN
        needs_window = masked and region == OUTSIDE
        glazed = (needs_window or glazing.transmittance < 1.0) and any_hit(
            geometry.windows, origin, direction, distance
        )
        hits[ray] = MISS
        if needs_window and not glazed:
            continue
        if face == MISS:
            weight = (glazing.transmittance if glazed else 1.0) / RAYS_A_POINT
            add_harmonics(sky, recurrence, direction, weight)
        else:  # one corner, drawn by its weight, stands for the point that was hit
            draw = uniform(side, _STREAM_OF_HITS + number)
            corner = 1 if draw < hit_u else 2 if draw < hit_u + hit_v else 0
            hits[ray] = 2 * plan.vectors[met, corner] + glazed
    return exposed
