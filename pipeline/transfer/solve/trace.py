"""The trace. Each ray leaves a record of four bytes, and all the light is gathered from those.

A vector's rays start at points inside its triangles, more of them near its own corner, and points
that lie under another part are dropped. So a buried vertex casts no shadow over its triangles
(Dmitriev et al. 2004, 4.1.1). Its directions are one Sobol set, whichever triangle they start on.
"""

from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from cavebake.kernels.embree import MISS
from cavebake.kernels.jit import WHITE, Vec, compiled, inlined, outlined, row, scaled
from cavebake.maths.geometry import Array
from cavebake.pipeline.engine.cluster.spread import spread
from cavebake.tracing.glass import pane_met, past_panes
from cavebake.tracing.material import Bsdf, is_above, pdf, sample
from cavebake.tracing.portals import (
    aim_at_portals,
    cones_for,
    portal_pdf,
    sample_portals,
)
from cavebake.tracing.sampling import (
    hashed,
    helper_for,
    sample_cumulative,
    shifted,
    sobol_bits,
    sobol_shifts,
)
from cavebake.tracing.scene import Hit, HostScene, RayScene, SurfacePoint, cast, resolved, spawn_ray
from cavebake.tracing.window_mask import BLOCKED, GLAZED, INSIDE, passage, passage_to_sky

from .. import tuning
from ..layout.sample_layout import SampleLayout, chunks
from .journal import Journal
from .records import NOTHING, sky_record, surface_record

_RAYS = tuning.RAYS_A_POINT
# A point's plain rays take each step together, so that their cache misses overlap.
_PENDING = np.dtype(
    [(name, "f8") for name in ("x", "y", "z", "u", "v", "distance")]
    + [(name, "i8") for name in ("face", "side", "transfer_index", "is_lost")]
)


class Traced(NamedTuple):
    records: Array  # int32, from plan.first_ray on
    first_ray: Array  # (T + 1,)
    scales: Array  # (T,) one over the number of cosine-distributed rays that count


class _Job(NamedTuple):
    scene: HostScene
    layout: SampleLayout
    portals: Array
    first_point: Array  # (T,) how many points each vector has had already

    def __reduce__(self) -> tuple[type["_Job"], tuple[object, ...]]:
        return _Job, (self.scene.without_materials(), *self[1:])


def trace(
    scene: HostScene, layout: SampleLayout, portals: Array, work: Path | None = None,
    earlier: Traced | None = None,
) -> Traced:  # fmt: skip
    """The layout's rays, after any `earlier` ones. Finished chunks are kept in the folder `work`,
    and any that are there already are used."""
    first_point = np.diff(earlier.first_ray if earlier else 0 * layout.first_ray) // _RAYS
    first_ray, pieces = layout.first_ray, chunks(layout)
    records, scales = np.empty(first_ray[-1], np.int32), np.empty(len(layout.region), np.float32)
    journal = Journal(work, (*layout, portals, first_point))
    parts = [(records[first_ray[c.start] : first_ray[c.stop]], scales[c]) for c in pieces]
    if done := journal.replay(parts):
        print(f"  resuming: {done} of {len(pieces)} chunks are traced already", flush=True)
    job = _Job(scene, layout, portals, first_point)
    results = spread(_trace_chunk, job, pieces[done:], "tracing")
    for part, result in zip(parts[done:], results, strict=True):
        part[0][:], part[1][:] = result
        journal.append(part)
    traced = Traced(records, first_ray, scales)
    return _joined(earlier, traced) if earlier else traced


def _joined(earlier: Traced, later: Traced) -> Traced:
    counts = np.column_stack([np.diff(each.first_ray) for each in (earlier, later)]).ravel()
    is_later = np.tile([False, True], len(later.scales)).repeat(counts)
    records = np.empty(len(is_later), np.int32)
    records[~is_later], records[is_later] = earlier.records, later.records
    scales = 1 / (1 / earlier.scales + 1 / later.scales)
    return Traced(records, earlier.first_ray + later.first_ray, scales)


def _trace_chunk(job: _Job, chunk: slice) -> tuple[Array, Array]:
    scene, layout, portals, first_point = job
    first_ray = layout.first_ray[chunk.start : chunk.stop + 1] - layout.first_ray[chunk.start]
    records, scales = np.empty(first_ray[-1], np.int32), np.empty(len(first_ray) - 1, np.float32)
    scratch = cones_for(portals), np.empty(tuning.RAYS_A_VECTOR // _RAYS), np.zeros(_RAYS, _PENDING)
    sobol = sobol_bits(tuning.RAYS_A_VECTOR, 4)
    _trace(
        scene.rays,
        layout,
        portals,
        sobol,
        chunk.start,
        first_point[chunk],
        *scratch,
        Traced(records, first_ray, scales),
    )
    return records, scales


@compiled
def _trace(
    scene: RayScene, layout: SampleLayout, portals: Array, sobol: Array, start: int,
    first_point: Array, all_cones: Array, exposure: Array, pending: Array, traced: Traced,
) -> None:  # fmt: skip
    """`traced` is for the vectors from `start` on. Inside, half the rays go to the portals."""
    for place in range(len(traced.scales)):
        records = traced.records[traced.first_ray[place] : traced.first_ray[place + 1]]
        inside, points = layout.region[start + place] == INSIDE, len(records) // _RAYS
        cones, masked = all_cones[: len(portals) * inside], inside and len(scene.regions) > 0
        plain = _RAYS // 2 if len(cones) else _RAYS
        shifts, helper = sampling_of(scene, layout, start + place)
        for point in range(points):
            number = first_point[place] + point
            surface = sample_point(scene, layout, sobol, start + place, shifts, number)
            bsdf = Bsdf(surface, helper, WHITE, None, None)
            aim_at_portals(portals[: len(cones)], surface.origin, surface.normal, cones)
            own = records[point * _RAYS : (point + 1) * _RAYS]
            for ray in range(_RAYS):
                bits = sobol[point * plain + ray % plain]
                a, b = shifted(bits[0], shifts[0]), shifted(bits[1], shifts[1])
                if ray < plain:
                    _cast(scene, bsdf, a, b, pending[ray])
                else:
                    own[ray] = _aimed_ray(scene, masked, cones, bsdf, a, b)
            exposure[point] = _resolve(scene, layout, pending[:plain])
            for ray in range(plain):
                own[ray] = _record(scene, layout, masked, cones, bsdf, pending[ray])
        traced.scales[place] = 1 / (plain * _drop_buried(exposure[:points], records))


@inlined
def _drop_buried(exposure: Array, records: Array) -> int:
    """Returns how many points are left."""
    least, left = tuning.BURIED * max(exposure) if len(exposure) else 0.0, 0
    for point in range(len(exposure)):
        left += exposure[point] >= least
        if exposure[point] < least:
            records[point * _RAYS : (point + 1) * _RAYS] = NOTHING
    return left


@inlined
def sampling_of(scene: RayScene, layout: SampleLayout, index: int) -> tuple[tuple[int, ...], Vec]:
    """The shifts of a vector's Sobol set, and the axis that fixes its turn about the normal."""
    (a, b), place = sobol_shifts(layout.first_sample[index]), layout.codes[index]
    # All share one more shift, since the sequence's own first point would graze the surface.
    shifts = a ^ hashed(0, 0), b ^ hashed(0, 1), hashed(place, 2), hashed(place, 3)
    return shifts, helper_for(row(scene.fronts, layout.members[layout.first_member[index]] // 6))


@inlined
def sample_point(
    scene: RayScene,
    layout: SampleLayout,
    sobol: Array,
    index: int,
    shifts: tuple[int, ...],
    point: int,
) -> SurfacePoint:
    """On one of the vector's sides, which is chosen by its exposed area."""
    a, b = shifted(sobol[point, 2], shifts[2]), shifted(sobol[point, 3], shifts[3])
    first, stop = layout.first_member[index], layout.first_member[index + 1]
    member, part = sample_cumulative(layout.member_sums[first + index : stop + index + 1], a)
    reach = part**tuning.FOCUS
    side, corner = divmod(layout.members[first + member], 3)
    weights = 1 - reach, reach * b, reach * (1 - b)
    u, v, inset = weights[(4 - corner) % 3], weights[(5 - corner) % 3], tuning.INSET
    return spawn_ray(scene, side, u + inset * (1 - 3 * u), v + inset * (1 - 3 * v))


@inlined
def _cast(scene: RayScene, bsdf: Bsdf, a: float, b: float, ray: Any) -> None:
    found = sample(bsdf, bsdf.point.normal, a, b)
    ray.x, ray.y, ray.z = found.wi
    ray.is_lost, ray.face = found.pdf == 0, MISS
    if not ray.is_lost:
        ray.face, ray.distance, ray.u, ray.v = cast(scene, bsdf.point.origin, found.wi)


@inlined
def _resolve(scene: RayScene, layout: SampleLayout, rays: Array) -> float:
    """Returns how exposed to view the things are that they hit."""
    for ray in rays:
        ray.side = scene.tree[max(ray.face, 0)]  # only to fetch it early
    for ray in rays:
        hit = resolved(scene, (ray.x, ray.y, ray.z), (ray.face, ray.distance, ray.u, ray.v))
        ray.face, ray.side, ray.u, ray.v, _ = hit
    exposure = 0.0
    for ray in rays:
        side = max(ray.side, 0)
        ray.transfer_index = _nearest_vector(layout, side, ray.u, ray.v)
        seen = tuning.EXPOSED if ray.face == MISS else layout.side_exposure[side]
        exposure += min(seen, tuning.EXPOSED) * (not ray.is_lost)
    return exposure


@inlined
def _record(
    scene: RayScene, layout: SampleLayout, masked: bool, cones: Array, bsdf: Bsdf, ray: Any
) -> int:
    if ray.is_lost:
        return NOTHING
    wi, hit = (ray.x, ray.y, ray.z), Hit(ray.face, ray.side, ray.u, ray.v, ray.distance)
    if scene.window_ior > 1:
        is_reflected, origin, onwards, beyond, _ = past_panes(scene, bsdf.point.origin, wi, hit)
        if is_reflected:
            return _reflected_record(scene, layout, masked, origin, onwards, beyond)
    how = passage(scene, masked, bsdf.point.origin, wi, hit)
    if hit.face == MISS:
        return _from_sky(cones, bsdf, wi, how, 1.0)
    if how == BLOCKED:
        return NOTHING
    return surface_record(ray.transfer_index, how == GLAZED, scaled(wi, -1.0))


@outlined
def _reflected_record(
    scene: RayScene, layout: SampleLayout, masked: bool, origin: Vec, wi: Vec, hit: Hit
) -> int:
    """Of a ray that a pane has reflected, and which no aimed ray could stand for."""
    how = passage(scene, masked, origin, wi, hit)
    if how == BLOCKED:
        return NOTHING
    if hit.face == MISS:
        return sky_record(wi, 1.0, how == GLAZED)
    index = _nearest_vector(layout, hit.side, hit.u, hit.v)
    return surface_record(index, how == GLAZED, scaled(wi, -1.0))


@inlined
def _nearest_vector(layout: SampleLayout, side: int, u: float, v: float) -> int:
    return int(np.int64(layout.corner_vector[side, (1 - u - v <= max(u, v)) * (1 + (v >= u))]))


@inlined
def _aimed_ray(scene: RayScene, masked: bool, cones: Array, bsdf: Bsdf, a: float, b: float) -> int:
    wi = sample_portals(cones, a, b)
    if not is_above(bsdf, wi):
        return NOTHING
    how = passage_to_sky(scene, masked, bsdf.point.origin, wi)
    if how == BLOCKED:
        return NOTHING
    passing = 1 - pane_met(scene, bsdf.point.origin, wi, np.inf).reflectance
    return _from_sky(cones, bsdf, wi, how, passing)


@inlined
def _from_sky(cones: Array, bsdf: Bsdf, wi: Vec, how: int, passing: float) -> int:
    """With as many rays of each kind, the balance heuristic (Veach and Guibas 1995) makes either
    count for p / (p + p_portals) of a plain ray, where p is the BSDF's density."""
    if how == BLOCKED:
        return NOTHING
    plain = pdf(bsdf, bsdf.point.normal, wi)
    return sky_record(wi, passing * plain / (plain + portal_pdf(cones, wi)), how == GLAZED)
