"""The trace. Each ray leaves a record of four bytes, and all the light is gathered from those.

A vector's rays start at points inside its triangles, more of them near its own corner, and points
that lie under another part are dropped. So a buried vertex casts no shadow over its triangles
(Dmitriev et al. 2004, 4.1.1). Its directions are one Sobol set, whichever triangle they start on.
"""

import math
from pathlib import Path
from typing import NamedTuple

import numpy as np

from cavebake.kernels.embree import MISS, any_hit, first_hit
from cavebake.kernels.jit import Vec, compiled, dot, inlined, row
from cavebake.maths.geometry import Array
from cavebake.pipeline.engine.cluster.spread import spread

from ..layout.portals import Glazing, aimed_direction, face_portals, is_glazed, sky_share
from ..layout.sample_layout import MOST_RAYS, RAYS_A_POINT, SampleLayout, chunks
from ..layout.sampling import (
    cosine_direction,
    hashed,
    helper_for,
    leave,
    shading_normal,
    shifted,
    side_met,
    sobol_bits,
)
from ..layout.sides import INSIDE, OUTSIDE
from ..layout.splits import descend
from ..layout.surface import Geometry, Stage
from .journal import Journal
from .records import NOTHING, sky_record, surface_record

# A point is buried if what its rays meet is this much less exposed than for the best point.
_BURIED = 0.01
_EXPOSED = 0.1  # any more counts as in full view
_FOCUS = 1.4  # a point lies the fraction a ** _FOCUS of the way from the corner, for a uniform a

_FAR, _U, _V, _SEEN = 3, 4, 5, 6
_FACE, _VECTOR, _REGION = 0, 1, 2
_LOST = -2  # for a face: the shading normal sent the ray into its own


class Traced(NamedTuple):
    records: Array  # int32, from plan.first_ray on
    first_ray: Array  # (T + 1,)
    scales: Array  # (T,) one over the number of cosine-distributed rays that count


class _Scratch(NamedTuple):
    cones: Array  # of the portals, from one point
    exposure: Array  # of each of a vector's points
    rays: Array  # a point's: the direction, then _FAR, _U, _V and _SEEN
    met: Array  # the same rays' _FACE, _VECTOR and _REGION


class _Job(NamedTuple):
    stage: Stage
    layout: SampleLayout
    glazing: Glazing
    sobol: Array


def trace(stage: Stage, layout: SampleLayout, glazing: Glazing, work: Path | None = None) -> Traced:
    """Finished chunks are kept in the folder `work`, and any that are there already are used."""
    records, scales = (
        np.empty(layout.first_ray[-1], np.int32),
        np.empty(len(layout.region), np.float32),
    )
    pieces, journal = chunks(layout), Journal(work, (*layout, glazing.portals))
    parts = [
        (records[layout.first_ray[c.start] : layout.first_ray[c.stop]], scales[c]) for c in pieces
    ]
    if done := journal.replay(parts):
        print(f"  resuming: {done} of {len(pieces)} chunks are traced already", flush=True)
    job = _Job(stage, layout, glazing, sobol_bits(MOST_RAYS, 4))
    results = spread(_trace_chunk, job, pieces[done:], "tracing")
    for part, result in zip(parts[done:], results, strict=True):
        part[0][:], part[1][:] = result
        journal.append(part)
    return Traced(records, layout.first_ray, scales)


def _trace_chunk(job: _Job, chunk: slice) -> tuple[Array, Array]:
    stage, layout, glazing, sobol = job
    first_ray = layout.first_ray[chunk.start : chunk.stop + 1] - layout.first_ray[chunk.start]
    traced = Traced(
        np.empty(first_ray[-1], np.int32), first_ray, np.empty(len(first_ray) - 1, np.float32)
    )
    scratch = _Scratch(
        np.empty((len(glazing.portals), 5)),
        np.empty(MOST_RAYS // RAYS_A_POINT),
        np.zeros((RAYS_A_POINT, 7)),
        np.zeros((RAYS_A_POINT, 3), np.int64),
    )
    _trace(stage.geometry, layout, glazing, sobol, chunk.start, scratch, traced)
    return traced.records, traced.scales


@compiled
def _trace(
    geometry: Geometry,
    layout: SampleLayout,
    glazing: Glazing,
    sobol: Array,
    start: int,
    scratch: _Scratch,
    traced: Traced,
) -> None:
    """`traced` is for the vectors from `start` on."""
    for place in range(len(traced.scales)):
        vector = start + place
        records = traced.records[traced.first_ray[place] : traced.first_ray[place + 1]]
        inside, points = layout.region[vector] == INSIDE, len(records) // RAYS_A_POINT
        cones, masked = scratch.cones[: len(scratch.cones) * inside], glazing.masked and inside
        plain = RAYS_A_POINT // 2 if len(cones) else RAYS_A_POINT
        shifts, helper = sampling_of(geometry, layout, vector)
        for point in range(points):
            origin, normal, flat = sample_point(geometry, layout, sobol, vector, shifts, point)
            face_portals(glazing.portals[: len(cones)], origin, normal, cones)
            own = records[point * RAYS_A_POINT : (point + 1) * RAYS_A_POINT]
            for ray in range(RAYS_A_POINT):
                number = point * plain + ray % plain
                a, b = shifted(sobol[number, 0], shifts[0]), shifted(sobol[number, 1], shifts[1])
                if ray < plain:
                    _cast(
                        geometry, origin, flat, cosine_direction(normal, helper, a, b), scratch, ray
                    )
                else:
                    own[ray] = _aimed_ray(
                        geometry, glazing, masked, cones, origin, normal, flat, a, b
                    )
            _look_up(geometry, layout, scratch, plain)
            scratch.exposure[point] = _record(
                geometry, glazing, masked, cones, origin, normal, scratch, own[:plain]
            )
        traced.scales[place] = 1 / (plain * _drop_buried(scratch.exposure[:points], records))


@inlined
def _drop_buried(exposure: Array, records: Array) -> int:
    """Returns how many points are left."""
    least, left = _BURIED * max(exposure), 0
    for point in range(len(exposure)):
        left += exposure[point] >= least
        if exposure[point] < least:
            records[point * RAYS_A_POINT : (point + 1) * RAYS_A_POINT] = NOTHING
    return left


@inlined
def sampling_of(
    geometry: Geometry, layout: SampleLayout, vector: int
) -> tuple[tuple[int, ...], Vec]:
    """The shifts of a vector's Sobol set, and the axis that fixes its turn about the normal."""
    shifts = hashed(vector, 0), hashed(vector, 1), hashed(vector, 2), hashed(vector, 3)
    return shifts, helper_for(
        row(geometry.fronts, layout.members[layout.first_member[vector]] // 6)
    )


@inlined
def sample_point(
    geometry: Geometry,
    layout: SampleLayout,
    sobol: Array,
    vector: int,
    shifts: tuple[int, ...],
    point: int,
) -> tuple[Vec, Vec, Vec]:
    """Where its rays start, and the shading and the flat normal there."""
    side, u, v = _place(
        layout, vector, shifted(sobol[point, 2], shifts[2]), shifted(sobol[point, 3], shifts[3])
    )
    origin, flat = leave(geometry, side, u, v)
    return origin, shading_normal(geometry, side, u, v, flat), flat


@inlined
def _place(layout: SampleLayout, vector: int, a: float, b: float) -> tuple[int, float, float]:
    """A side by its exposed area, and the weights of its corners 1 and 2."""
    first = low = layout.first_member[vector]
    high = layout.first_member[vector + 1] - 1
    goal = a * layout.member_weights[high]
    while low < high:
        middle = (low + high) // 2
        low, high = (middle + 1, high) if layout.member_weights[middle] < goal else (low, middle)
    before = layout.member_weights[low - 1] if low > first else 0.0
    reach = 0.02 + 0.97 * math.pow(
        (goal - before) / max(layout.member_weights[low] - before, 1e-30), _FOCUS
    )
    side, corner = divmod(layout.members[low], 3)
    weights = 1 - reach, reach * b, reach * (1 - b)
    return side, weights[(4 - corner) % 3], weights[(5 - corner) % 3]


@inlined
def _cast(
    geometry: Geometry, origin: Vec, flat: Vec, direction: Vec, scratch: _Scratch, ray: int
) -> None:
    rays = scratch.rays
    rays[ray, 0], rays[ray, 1], rays[ray, 2] = direction
    scratch.met[ray, _FACE] = _LOST
    if dot(direction, flat) > 0:
        scratch.met[ray, _FACE], rays[ray, _FAR], rays[ray, _U], rays[ray, _V] = first_hit(
            geometry.opaque, origin, direction
        )


@inlined
def _look_up(geometry: Geometry, layout: SampleLayout, scratch: _Scratch, count: int) -> None:
    """Each step is taken for all of a point's rays at once, so that their cache misses overlap."""
    rays, met = scratch.rays, scratch.met
    for ray in range(count):
        met[ray, _VECTOR] = geometry.tree[max(met[ray, _FACE], 0)]  # only to fetch it early
    for ray in range(count):
        if met[ray, _FACE] >= 0:
            met[ray, _FACE], rays[ray, _U], rays[ray, _V] = descend(
                geometry.tree, met[ray, _FACE], rays[ray, _U], rays[ray, _V]
            )
    for ray in range(count):
        side = side_met(geometry, max(met[ray, _FACE], 0), row(rays, ray))
        u, v = rays[ray, _U], rays[ray, _V]
        nearest = (1 - u - v <= max(u, v)) * (1 + (v >= u))
        met[ray, _VECTOR], met[ray, _REGION] = (
            layout.corner_vector[side, nearest],
            layout.side_region[side],
        )
        rays[ray, _SEEN] = layout.side_exposure[side]


@inlined
def _record(
    geometry: Geometry,
    glazing: Glazing,
    masked: bool,
    cones: Array,
    origin: Vec,
    normal: Vec,
    scratch: _Scratch,
    records: Array,
) -> float:
    """Returns how exposed to view the things are that the rays met."""
    exposure = 0.0
    for ray in range(len(records)):
        face, direction = scratch.met[ray, _FACE], row(scratch.rays, ray)
        records[ray] = NOTHING
        if face == _LOST:
            continue
        exposure += _EXPOSED if face == MISS else min(scratch.rays[ray, _SEEN], _EXPOSED)
        needs_window = masked and (face == MISS or scratch.met[ray, _REGION] == OUTSIDE)
        glazed = is_glazed(
            geometry, glazing, needs_window, origin, direction, scratch.rays[ray, _FAR]
        )
        if needs_window and not glazed:
            continue
        if face == MISS:
            records[ray] = sky_record(
                direction, sky_share(cones, normal, direction) if len(cones) else 1.0, glazed
            )
        else:
            records[ray] = surface_record(scratch.met[ray, _VECTOR], glazed)
    return exposure


@inlined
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
    glazed = is_glazed(geometry, glazing, masked, origin, direction, np.inf)
    if masked and not glazed:
        return NOTHING
    return sky_record(direction, sky_share(cones, normal, direction), glazed)
