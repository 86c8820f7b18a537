"""The trace's kernel. A wave of rays takes each step together (Laine, Karras and Aila 2013), so
that what a ray will read is fetched while the others are worked on."""

from typing import Any, NamedTuple

import numpy as np

from cavebake.maths.geometry import Array
from cavebake.pipeline.kernels.embree import MISS
from cavebake.pipeline.kernels.jit import WHITE, Vec, compiled, inlined, mean, row, scaled, times
from cavebake.pipeline.kernels.prefetch import prefetch
from cavebake.pipeline.kernels.references import by_reference
from cavebake.pipeline.tracing.glass import intersect_pane, reflect_at_panes
from cavebake.pipeline.tracing.material import Bsdf, diffuse, is_above, pdf
from cavebake.pipeline.tracing.portals import aim_at_portals, cones_for, portal_pdf, sample_portals
from cavebake.pipeline.tracing.sampling import cosine_in, frame_about, shifted, sobol_bits
from cavebake.pipeline.tracing.scene import (
    Hit,
    RayScene,
    SurfacePoint,
    side_met,
    spawn_ray,
    tint_from_sky,
    tinted_cast,
)
from cavebake.pipeline.tracing.window_mask import INSIDE, window_tint
from cavebake.pipeline.transfer import tuning
from cavebake.pipeline.transfer.layout.sample_layout import SampleLayout
from cavebake.pipeline.transfer.solve.points import directions_of, sample_point
from cavebake.pipeline.transfer.solve.records import NOTHING, place_in, sky_record, surface_record

_RAYS = tuning.RAYS_A_POINT
_WAVE = 64  # points: their rays stay in the first level of cache

# A vector, the point's number, and how many of its rays are not aimed.
POINT = np.dtype([(name, "i8") for name in ("vector", "number", "plain")])
_START = np.dtype([("side", "i8"), ("u", "f8"), ("v", "f8")])
_RAY = np.dtype(
    [(name, "f8") for name in ("x", "y", "z", "u", "v", "distance")]
    + [(name, "i8") for name in ("face", "is_cast")]
    + [(name, "f4") for name in ("red", "green", "blue")],  # its weight after lenses
    align=True,
)


@by_reference
class Wave(NamedTuple):
    sobol: Array
    palette: Array
    portals: Array
    cones: Array
    starts: Array
    surface: Array  # (3 * points, 3): the fields of each `SurfacePoint`
    rays: Array  # until it is cast, a ray's u and v are its random numbers

    @classmethod
    def of(cls, palette: Array, portals: Array) -> "Wave":
        """Each thread needs its own."""
        return cls(
            sobol_bits(tuning.RAYS_A_VECTOR, 4), palette, portals, cones_for(portals),
            np.zeros(_WAVE, _START), np.zeros((3 * _WAVE, 3)), np.zeros(_WAVE * _RAYS, _RAY),
        )  # fmt: skip


@compiled
def trace_points(
    scene: RayScene, layout: SampleLayout, wave: Wave, points: Array, records: Array
) -> None:
    for start in range(0, len(points), _WAVE):
        own = points[start : start + _WAVE]
        rays = wave.rays[: _RAYS * len(own)]
        _spawn(scene, layout, wave, own)
        _aim(scene, layout, wave, own)
        _cast(scene, layout, wave, rays)
        _write_records(scene, layout, wave, own, records[_RAYS * start :])


@inlined
def _spawn(scene: RayScene, layout: SampleLayout, wave: Wave, points: Array) -> None:
    for place in range(len(points)):
        point, start = points[place], wave.starts[place]
        start.side, start.u, start.v = sample_point(layout, wave.sobol, point.vector, point.number)
        face = start.side >> 1
        prefetch(scene.fronts, face)
        prefetch(scene.faces, face)
        prefetch(scene.attributes, 3 * face)
        prefetch(scene.attributes, 3 * face + 2)
    for place in range(len(points)):
        start = wave.starts[place]
        for field, value in enumerate(spawn_ray(scene, start.side, start.u, start.v)):
            own = wave.surface[3 * place + field]
            own[0], own[1], own[2] = value


@inlined
def _bsdf_at(wave: Wave, place: int) -> Bsdf:
    own = wave.surface[3 * place :]
    return diffuse(SurfacePoint(row(own, 0), row(own, 1), row(own, 2)), WHITE)


@inlined
def _aim(scene: RayScene, layout: SampleLayout, wave: Wave, points: Array) -> None:
    for place in range(len(points)):
        point, bsdf = points[place], _bsdf_at(wave, place)
        shift_a, shift_b, helper = directions_of(scene, layout, point.vector)
        frame, plain = frame_about(bsdf.point.normal, helper), point.plain
        sobol, rays = wave.sobol[point.number * plain :], wave.rays[_RAYS * place :]
        for number in range(_RAYS):
            ray, bits = rays[number], sobol[number & plain - 1]
            ray.u, ray.v = a, b = shifted(bits[0], shift_a), shifted(bits[1], shift_b)
            ray.x, ray.y, ray.z = wi = cosine_in(frame, a, b)
            ray.face, ray.is_cast = MISS, (number < plain) & is_above(bsdf, wi)


@inlined
def _cast(scene: RayScene, layout: SampleLayout, wave: Wave, rays: Array) -> None:
    for number in range(len(rays)):
        ray = rays[number]
        if ray.is_cast:
            origin = row(wave.surface, 3 * (number // _RAYS))
            found, tint = tinted_cast(scene, origin, (ray.x, ray.y, ray.z))
            ray.face, ray.distance, ray.u, ray.v = found
            ray.red, ray.green, ray.blue = tint
            face = max(ray.face, 0)
            prefetch(scene.fronts, face)
            prefetch(layout.corner_vector, 2 * face)
            prefetch(scene.regions, 2 * face)


@inlined
def _nearest_vector(layout: SampleLayout, side: int, u: float, v: float) -> int:
    return int(np.int64(layout.corner_vector[side, (1 - u - v <= max(u, v)) * (1 + (v >= u))]))


@inlined
def _write_records(
    scene: RayScene, layout: SampleLayout, wave: Wave, points: Array, records: Array
) -> None:
    for place in range(len(points)):
        point, bsdf = points[place], _bsdf_at(wave, place)
        masked = layout.region[point.vector] == INSIDE and len(scene.regions) > 0
        cones = wave.cones[: len(wave.cones) * (point.plain < _RAYS)]
        aim_at_portals(wave.portals[: len(cones)], bsdf.point.origin, bsdf.point.normal, cones)
        for number in range(_RAYS * place, _RAYS * (place + 1)):
            ray = wave.rays[number]
            if ray.is_cast:
                records[number] = _record(scene, layout, wave, masked, cones, bsdf, ray)
            elif number % _RAYS < point.plain:
                records[number] = NOTHING
            else:
                records[number] = _aimed_ray(scene, wave, masked, cones, bsdf, ray)


@inlined
def _record(
    scene: RayScene,
    layout: SampleLayout,
    wave: Wave,
    masked: bool,
    cones: Array,
    bsdf: Bsdf,
    ray: Any,
) -> int:
    origin, wi = bsdf.point.origin, (ray.x, ray.y, ray.z)
    hit = Hit(ray.face, side_met(scene, max(ray.face, 0), wi), ray.u, ray.v, ray.distance)
    is_reflected = False
    lenses: Vec = np.float64(ray.red), np.float64(ray.green), np.float64(ray.blue)
    if scene.window_ior > 1:
        is_reflected, origin, wi, hit, beyond = reflect_at_panes(scene, origin, wi, hit)
        lenses = beyond if is_reflected else lenses
    passing = window_tint(scene, masked, origin, wi, hit)
    if max(passing) == 0:
        return NOTHING
    tint = _tint_of(wave, passing, lenses)
    if hit.face != MISS:
        return surface_record(
            _nearest_vector(layout, hit.side, hit.u, hit.v), tint, scaled(wi, -1.0)
        )
    # No aimed ray could stand for one that a pane has reflected.
    return sky_record(wi, 1.0 if is_reflected else _mis_weight(cones, bsdf, wi), tint)


@inlined
def _aimed_ray(
    scene: RayScene, wave: Wave, masked: bool, cones: Array, bsdf: Bsdf, ray: Any
) -> int:
    wi = sample_portals(cones, ray.u, ray.v)
    if not is_above(bsdf, wi):
        return NOTHING
    lenses = tint_from_sky(scene, bsdf.point.origin, wi)
    if max(lenses) == 0:
        return NOTHING
    passing = window_tint(scene, masked, bsdf.point.origin, wi, Hit(MISS, MISS, 0.0, 0.0, np.inf))
    if max(passing) == 0:
        return NOTHING
    entering = 1 - intersect_pane(scene, bsdf.point.origin, wi, np.inf).reflectance
    return sky_record(wi, entering * _mis_weight(cones, bsdf, wi), _tint_of(wave, passing, lenses))


@inlined
def _tint_of(wave: Wave, windows: Vec, lenses: Vec) -> int:
    """Of the lenses only the hue counts, since the ray passed them by chance."""
    if max(lenses) > min(lenses):
        return place_in(wave.palette, times(windows, scaled(lenses, 1 / mean(lenses))))
    return place_in(wave.palette, windows)


@inlined
def _mis_weight(cones: Array, bsdf: Bsdf, wi: Vec) -> float:
    """With as many rays of each kind, the balance heuristic (Veach and Guibas 1995) makes either
    count for p / (p + p_portals) of a plain ray, where p is the BSDF's density."""
    plain = pdf(bsdf, bsdf.point.normal, wi)
    return plain / (plain + portal_pdf(cones, wi))
