"""Interreflection: each bounce gathers the last one over the stored ray hits."""

import numpy as np

from cavebake.geometry import Array
from cavebake.rays.embree import MISS
from cavebake.rays.jit import compiled

from .plan import RAYS_A_POINT, Plan
from .trace import Traced, sum_chunks

_MOST_BOUNCES = 64
_SETTLED = 0.003  # the mean relative change, where it is seen, at which to stop
_SLOWEST_DECAY = 0.995


def interreflect(
    plan: Plan, traced: Traced, areas: Array, albedo: Array, importance: Array, transmittance: float
) -> tuple[Array, int]:
    """The sum of all bounces, (T, 3, terms), and how many were computed.

    Bounces soon shrink by a steady ratio, so the rest is added as a geometric series.
    `albedo` is (T, 3); `importance` (T,) says where the result must have settled.
    """
    latest = np.repeat(traced.direct[:, None], 3, axis=1)
    total, tail = np.zeros_like(latest), np.zeros(3)
    estimate = np.zeros((len(albedo), 3))
    for bounces in range(1, _MOST_BOUNCES + 1):
        before = _seen(latest[..., 0], importance)
        latest *= albedo[..., None]
        latest = _gather(plan, traced, areas, latest, transmittance, f"bounce {bounces}")
        total += latest
        ratio = np.minimum(_seen(latest[..., 0], importance) / before, _SLOWEST_DECAY)
        tail = ratio / (1 - ratio)
        previous, estimate = estimate, total[..., 0] + tail * latest[..., 0]
        light = _seen(estimate + traced.direct[:, :1], importance)
        if (_seen(abs(estimate - previous), importance) <= _SETTLED * light).all():
            break
    latest *= tail[:, None].astype(np.float32)
    total += latest
    return total, bounces


def _seen(values: Array, importance: Array) -> Array:
    """(T, 3) to (3,), never quite zero."""
    return np.asarray(np.einsum("t,tc->c", importance, values) + 1e-30)


def _gather(
    plan: Plan, traced: Traced, areas: Array, leaving: Array, transmittance: float, label: str
) -> Array:
    rows = leaving.reshape(len(leaving), -1)
    sums = np.zeros_like(rows)

    def gather_chunk(chunk: slice) -> Array:
        corners = np.zeros((chunk.stop - chunk.start, 3, rows.shape[1]), np.float32)
        arriving = np.empty(rows.shape[1], np.float32)
        _gather_sides(
            plan,
            traced.hits,
            traced.point_weights,
            rows,
            transmittance,
            chunk.start,
            arriving,
            corners,
        )
        return corners

    sum_chunks(sums, plan, areas, gather_chunk, label)
    sums /= RAYS_A_POINT * traced.vector_weights[:, None]
    return sums.reshape(leaving.shape)


@compiled
def _gather_sides(
    plan: Plan,
    hits: Array,
    point_weights: Array,
    leaving: Array,
    transmittance: float,
    start: int,
    arriving: Array,
    corners: Array,
) -> None:
    width = leaving.shape[1]
    for place in range(start, start + len(corners)):
        out = place - start
        for point in range(plan.first_point[place], plan.first_point[place + 1]):
            arriving[:] = 0.0
            for ray in range(RAYS_A_POINT):
                hit = hits[point, ray]
                if hit != MISS:
                    passed = np.float32(transmittance if hit & 1 else 1.0)
                    for term in range(width):
                        arriving[term] += passed * leaving[hit >> 1, term]
            for corner in range(3):
                weight = point_weights[point, corner]
                for term in range(width):
                    corners[out, corner, term] += weight * arriving[term]
