"""Windows as thin panes that reflect. Only the first along a ray counts, so two skins are one."""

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
from cavebake.pipeline.tracing.brdf_table import mirrored
from cavebake.pipeline.tracing.microfacet import fresnel
from cavebake.pipeline.tracing.sampling import uniform
from cavebake.pipeline.tracing.scene import Hit, RayScene, key_of, tinted_intersect

_LIFT = 1e-5  # of its distance from the origin: a reflected ray starts this far off its pane
_MOST_REFLECTIONS = 4  # in a row; beyond them lies a ten-thousandth of the light


class Pane(NamedTuple):
    """Where a ray meets one."""

    reflectance: float  # 0 if it meets none
    origin: Vec  # of the reflected ray
    wi: Vec


@compiled
def pane_reflectance(ior: float, cosine: float) -> float:
    """2 R / (1 + R) sums the reflections between its two faces, each of Fresnel's R."""
    face = fresnel(ior, cosine)
    return 2 * face / (1 + face)


@inlined
def pane_met(scene: RayScene, origin: Vec, direction: Vec, far: float) -> Pane:
    if scene.window_ior == 1:
        return Pane(0.0, origin, direction)
    return _first_pane(scene, origin, direction, far)


@outlined
def _first_pane(scene: RayScene, origin: Vec, direction: Vec, far: float) -> Pane:
    face, distance, u, v = first_hit(scene.windows, origin, direction, far)
    if face == MISS:
        return Pane(0.0, origin, direction)
    corners, wo = scene.window_normals[face], scaled(direction, -1.0)
    normal = normalised(mix(row(corners, 0), row(corners, 1), row(corners, 2), u, v))
    normal = scaled(normal, math.copysign(1.0, dot(normal, wo)))
    point = along(origin, direction, distance)
    start = along(point, normal, _LIFT * (math.sqrt(dot(point, point)) + distance))
    return Pane(pane_reflectance(scene.window_ior, dot(normal, wo)), start, mirrored(normal, wo))


@outlined
def past_panes(scene: RayScene, origin: Vec, wi: Vec, hit: Hit) -> tuple[bool, Vec, Vec, Hit, Vec]:
    """Panes reflect a ray by chance. Returns whether one did, and the last stretch: its origin,
    direction, hit and tint."""
    is_reflected, tint = False, WHITE
    for number in range(_MOST_REFLECTIONS):
        pane = pane_met(scene, origin, wi, hit.distance)
        if not uniform(key_of(wi[1], wi), number) < pane.reflectance:
            break
        is_reflected, origin, wi = True, pane.origin, pane.wi
        hit, tint = tinted_intersect(scene, origin, wi)
    return is_reflected, origin, wi, hit, tint
