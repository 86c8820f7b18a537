"""Windows as thin dielectric panes. Only the first along a ray reflects, so two skins are one."""

import math
from typing import NamedTuple

from cavebake.pipeline.kernels.embree import MISS, first_hit
from cavebake.pipeline.kernels.jit import (
    WHITE,
    Vec,
    along,
    compiled,
    dot,
    inlined,
    mix,
    normalised,
    outlined,
    row,
    scaled,
)
from cavebake.pipeline.tracing.microfacet import fresnel
from cavebake.pipeline.tracing.sampling import reflect, uniform
from cavebake.pipeline.tracing.scene import Hit, RayScene, ray_key, tinted_intersect

_RAY_OFFSET = 1e-5  # of its distance from the origin: a reflected ray starts this far off its pane
_MAX_REFLECTIONS = 4  # in a row; beyond them lies a ten-thousandth of the light


class PaneHit(NamedTuple):
    reflectance: float  # 0 if the ray meets no pane
    origin: Vec  # of the reflected ray
    wi: Vec


class Segment(NamedTuple):
    """The last straight part of a ray, which ends at its hit."""

    is_reflected: bool  # whether a pane has turned the ray on its way
    origin: Vec
    wi: Vec
    hit: Hit
    tint: Vec  # as `tinted_intersect` gives it


@compiled
def pane_reflectance(ior: float, cosine: float) -> float:
    """2 R / (1 + R) sums the reflections between its two faces, each of Fresnel's R."""
    one_face = fresnel(ior, cosine)
    return 2 * one_face / (1 + one_face)


@inlined
def intersect_pane(scene: RayScene, origin: Vec, direction: Vec, far: float) -> PaneHit:
    if scene.window_ior == 1:
        return PaneHit(0.0, origin, direction)
    return _first_pane(scene, origin, direction, far)


@outlined
def _first_pane(scene: RayScene, origin: Vec, direction: Vec, far: float) -> PaneHit:
    face, distance, u, v = first_hit(scene.windows, origin, direction, far)
    if face == MISS:
        return PaneHit(0.0, origin, direction)
    wo = scaled(direction, -1.0)
    normals = scene.window_normals[face]
    normal = normalised(mix(row(normals, 0), row(normals, 1), row(normals, 2), u, v))
    normal = scaled(normal, math.copysign(1.0, dot(normal, wo)))
    point = along(origin, direction, distance)
    offset = _RAY_OFFSET * (math.sqrt(dot(point, point)) + distance)
    reflectance = pane_reflectance(scene.window_ior, dot(normal, wo))
    return PaneHit(reflectance, along(point, normal, offset), reflect(normal, wo))


@inlined
def trace_straight(scene: RayScene, origin: Vec, wi: Vec) -> Segment:
    """A ray that goes through every pane."""
    hit, tint = tinted_intersect(scene, origin, wi)
    return Segment(False, origin, wi, hit, tint)


@inlined
def trace_through_panes(scene: RayScene, origin: Vec, wi: Vec) -> Segment:
    """A ray that panes reflect by chance."""
    straight = trace_straight(scene, origin, wi)
    if scene.window_ior > 1:
        last = reflect_at_panes(scene, origin, wi, straight.hit)
        if last.is_reflected:
            return last
    return straight


@outlined
def reflect_at_panes(scene: RayScene, origin: Vec, wi: Vec, hit: Hit) -> Segment:
    """For a ray whose straight `hit` is known. The tint is white if no pane reflects it."""
    is_reflected = False
    tint = WHITE
    for number in range(_MAX_REFLECTIONS):
        pane = intersect_pane(scene, origin, wi, hit.distance)
        if not uniform(ray_key(wi[1], wi), number) < pane.reflectance:
            break
        is_reflected = True
        origin = pane.origin
        wi = pane.wi
        hit, tint = tinted_intersect(scene, origin, wi)
    return Segment(is_reflected, origin, wi, hit, tint)
