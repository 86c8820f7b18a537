"""Sampling a group of lamps: down its tree by importance (Conty Estevez and Kulla 2018), and then a
point's disc or a triangle's solid angle. The twin of runtime/shaders/lamps.glsl.

`pipeline/lamps/table.py` describes the records.
"""

import math
from typing import NamedTuple

import numpy as np

from cavebake.maths.geometry import TINY, Array
from cavebake.pipeline.kernels.jit import (
    BLACK,
    Vec,
    along,
    compiled,
    cross,
    dot,
    inlined,
    mean,
    minus,
    normalised,
    outlined,
    plus,
    row,
    scaled,
    times,
)
from cavebake.pipeline.kernels.references import by_reference
from cavebake.pipeline.tracing.material import DELTA_PDF, Bsdf, evaluate_with_pdf, is_above
from cavebake.pipeline.tracing.material_table import falloff_at
from cavebake.pipeline.tracing.sampling import helper_for, spherical_direction, uniform
from cavebake.pipeline.tracing.scene import Hit, RayScene
from cavebake.pipeline.tracing.window_mask import transmittance_from
from cavebake.shading.lamps import FAR_AWAY, PROFILE_ROWS, LampTable

_SHORT = 1e-5  # of its distance from the origin: a shadow ray ends this far before its emitter
_AMBIENT = 0.3  # lux for each cd/m2 of sky, indoors: a lamp far below this is seldom sampled
_LEAST_CHANCE = 0.05  # of a group, whose importance is only a guess
_SMALLEST_IMAGE = 0.01  # radians: a smaller lamp is mirrored this large and dimmer, so rays find it


@by_reference
class Lamps(NamedTuple):
    """As kernels take them, at some levels."""

    trees: Array  # (G, 2): each group's `first` and `leaves`
    levels: Array  # (G, 3)
    areas: Array  # (G + 1,), ending in 0 for the materials without a group
    points: Array  # (P, 2): each one's place and group
    records: Array
    profiles: Array
    ambient: float  # lux

    @classmethod
    def of(cls, table: LampTable, levels: Array, sky_radiance: float = 0.0) -> "Lamps":
        trees = np.array([(g.first, g.leaves) for g in table.groups], np.int64).reshape(-1, 2)
        points = [(place, n) for n, group in enumerate(table.groups) for place in group.points]
        return cls(
            trees, np.array(levels, float), np.array([*(g.area for g in table.groups), 0.0]),
            np.array(points, np.int64).reshape(-1, 2), table.records, table.profiles,
            _AMBIENT * float(sky_radiance),
        )  # fmt: skip


class LampSample(NamedTuple):
    wi: Vec
    distance: float  # for a shadow ray
    light: Vec  # the radiance over the density, at the group's level
    density: float  # as `lamp_density` guesses it


@inlined
def _importance(records: Array, node: int, origin: Vec, normal: Vec) -> float:
    """About the illuminance from all below it; 0 only if there can be none."""
    offset, radius = minus(row(records, node), origin), np.float64(records[node, 3])
    reach = max(math.sqrt(dot(offset, offset)), radius, TINY**0.25)
    facing = min(max((dot(offset, normal) + radius) / reach, 0.0), 1.0)
    power, own = records[node + 1, 0], row(records[:, 1:], node + 1)
    flatness = math.sqrt(dot(own, own))
    shown = 1 - flatness + min(2 * (abs(dot(offset, own)) + flatness * radius / 2) / reach, 2.0)
    return float(power * shown * facing / reach**2)


@compiled
def sample_lamp(
    lamps: Lamps, group: int, origin: Vec, normal: Vec, a: float, b: float
) -> LampSample:
    first, leaves, node, chance = lamps.trees[group, 0], lamps.trees[group, 1], 1, 1.0
    while node < leaves:
        left = _importance(lamps.records, first + 4 * node, origin, normal)
        right = _importance(lamps.records, first + 4 * node + 2, origin, normal)
        if left + right == 0:
            return LampSample(normal, 0.0, BLACK, 0.0)
        share = left / (left + right)
        if a < share:
            node, a, chance = 2 * node, a / share, chance * share
        else:
            node, a, chance = 2 * node + 1, (a - share) / (1 - share), chance * (1 - share)
    place = first + 4 * node
    if lamps.records[place, 3] >= 0:
        wi, distance, factor = _towards_point(lamps, place, origin, a, b)
        density = DELTA_PDF
    else:
        wi, distance, factor = _towards_triangle(lamps, place, origin, a, b)
        density = lamp_density(lamps, group, distance)
    colour = times(row(lamps.records, place + 3), row(lamps.levels, group))
    return LampSample(wi, distance, scaled(colour, factor / chance), density)


@inlined
def _towards_point(
    lamps: Lamps, place: int, origin: Vec, a: float, b: float
) -> tuple[Vec, float, float]:
    """The direction, the distance, and the lux for each candela."""
    offset, radius = minus(row(lamps.records, place), origin), np.float64(lamps.records[place, 3])
    distance = max(math.sqrt(dot(offset, offset)), TINY**0.25)
    axis, sine = scaled(offset, 1 / distance), min(radius / distance, 1.0)
    cosine = math.sqrt(1 - a * sine * sine)
    factor = _beam(lamps, place, scaled(axis, -1.0)) / max(distance, radius) ** 2
    wi = spherical_direction(axis, helper_for(axis), cosine, b)
    return wi, distance * cosine * (1 - _SHORT), factor


@inlined
def _beam(lamps: Lamps, place: int, out: Vec) -> float:
    """A point's intensity in this direction, over its greatest. The cone's edge is glTF's."""
    records = lamps.records
    axis, sideways = row(records, place + 1), row(records, place + 2)
    cosine, full, none = dot(out, axis), records[place + 1, 3], records[place + 2, 3]
    cone = min(max((cosine - none) / (full - none), 0.0), 1.0) ** 2
    turn = math.atan2(dot(out, cross(sideways, axis)), dot(out, sideways)) / (2 * math.pi)
    return float(cone * _profile(lamps.profiles, int(records[place + 3, 3]), cosine, turn % 1.0))


@inlined
def _profile(profiles: Array, start: int, cosine: float, turn: float) -> float:
    if start < 0:
        return 1.0
    planes, total = int(profiles[start]), 0.0
    down = math.acos(min(max(cosine, -1.0), 1.0)) / math.pi * (PROFILE_ROWS - 1)
    line, plane = min(int(down), PROFILE_ROWS - 2), int(turn * planes)
    for corner in range(4):
        i, j = line + (corner & 1), plane + (corner >> 1)
        weight = (1 - abs(down - i)) * (1 - abs(turn * planes - j))
        total += weight * profiles[start + 1 + i * planes + j % planes]
    return total


@inlined
def _towards_triangle(
    lamps: Lamps, place: int, origin: Vec, a: float, b: float
) -> tuple[Vec, float, float]:
    """Evenly over its solid angle, which is returned last (Arvo 1995, as Peters 2021 has it)."""
    corner = minus(row(lamps.records, place), origin)
    one, other = row(lamps.records, place + 1), row(lamps.records, place + 2)
    front = normalised(cross(one, other))
    height, margin = (
        dot(corner, front),
        _SHORT * math.sqrt(dot(origin, origin) + dot(corner, corner)),
    )
    if not abs(height) > margin:
        return front, 0.0, 0.0
    p, q, r = normalised(corner), normalised(plus(corner, one)), normalised(plus(corner, other))
    volume, near, far = abs(dot(p, cross(q, r))), 1 + dot(p, q), dot(p, r) + dot(q, r)
    half = math.atan2(volume, near + far)
    cosine, sine = math.cos(a * half), math.sin(a * half)
    aside = along(scaled(p, volume * cosine - far * sine), r, near * sine)
    rim = along(scaled(p, -1.0), aside, 2 * dot(p, aside) / (dot(aside, aside) + TINY**2))
    span = dot(q, rim)
    up = 1 + b * (span - 1)
    out = math.sqrt(b * (1 + up) / max(1 + span, TINY))
    wi = normalised(along(scaled(q, up - out * span), rim, out))
    facing = -dot(wi, front)
    factor = 2 * half * _profile(lamps.profiles, int(lamps.records[place + 3, 3]), facing, 0.0)
    if lamps.records[place + 3, 3] >= 0 and facing < 0:
        factor = 0.0
    return wi, (abs(height) - margin) / max(abs(facing), TINY), factor


@inlined
def lamp_density(lamps: Lamps, group: int, distance: float) -> float:
    """Roughly that of `sample_lamp` on a group's triangles. The weights of two strategies need only
    add up to 1, so both use this guess."""
    return float(distance**2 / lamps.areas[group]) if lamps.areas[group] > 0 else 0.0


@inlined
def unshadowed(scene: RayScene, masked: bool, origin: Vec, found: LampSample) -> Vec:
    """What arrives of its light. The mask holds only for a lamp as far as the sky."""
    is_far = found.distance > FAR_AWAY / 2
    passing = transmittance_from(scene, masked and is_far, origin, found.wi, found.distance)
    return times(found.light, passing)


@outlined
def lamp_light(
    scene: RayScene, lamps: Lamps, masked: bool, bsdf: Bsdf, wo: Vec, random: tuple[float, float],
    key: int, rays: float,
) -> Vec:  # fmt: skip
    """The radiance towards `wo` by about this many shadow rays, which the brighter groups get."""
    origin, whole, total = bsdf.point.origin, lamps.ambient, BLACK
    for group in range(len(lamps.trees)):
        whole += _group_importance(lamps, group, origin, bsdf.point.normal)
    for group in range(len(lamps.trees)):
        own = _group_importance(lamps, group, origin, bsdf.point.normal)
        chance = min(max(rays * own / whole, _LEAST_CHANCE), 1.0) if own > 0 else 0.0
        if not uniform(key, group) < chance:
            continue
        found = sample_lamp(lamps, group, origin, bsdf.point.normal, random[0], random[1])
        if max(found.light) > 0 and is_above(bsdf, found.wi):
            value, density = evaluate_with_pdf(bsdf, wo, found.wi)
            weight = 1 / (1 + (density / found.density) ** 2)
            total = along(
                total, times(value, unshadowed(scene, masked, origin, found)), weight / chance
            )
    return total


@inlined
def _group_importance(lamps: Lamps, group: int, origin: Vec, normal: Vec) -> float:
    if lamps.trees[group, 1] == 0:
        return 0.0
    root = _importance(lamps.records, lamps.trees[group, 0] + 2, origin, normal)
    return root * mean(row(lamps.levels, group))


@inlined
def emission_share(scene: RayScene, lamps: Lamps, hit: Hit, wi: Vec, density: float) -> float:
    """What counts of the emission that a ray of this density has hit: the rest is `lamp_light`'s,
    or lost to a panel's falloff."""
    material = scene.materials.materials[scene.face_material[hit.face]]
    share = 1 / (1 + (lamp_density(lamps, material.lamp_group, hit.distance) / density) ** 2)
    if material.has_falloff:
        cosine = -dot(wi, row(scene.fronts, hit.face))
        share *= falloff_at(material.falloff, cosine) if cosine > 0 else 0.0
    return share


@outlined
def lamps_in_mirror(lamps: Lamps, origin: Vec, wi: Vec, far: float) -> Vec:
    """The radiance of the points that a mirror's ray passes, which no shadow ray can bring."""
    total = BLACK
    for number in range(len(lamps.points)):
        place = lamps.points[number, 0]
        offset = minus(row(lamps.records, place), origin)
        ahead, aside = dot(offset, wi), cross(offset, wi)
        radius = max(np.float64(lamps.records[place, 3]), _SMALLEST_IMAGE * ahead)
        if 0 < ahead < far + radius and dot(aside, aside) < radius**2:
            intensity = point_intensity(lamps, number, scaled(wi, -1.0))
            total = along(total, intensity, 1 / (math.pi * radius**2))
    return total


@inlined
def point_intensity(lamps: Lamps, number: int, out: Vec) -> Vec:
    """Candela of one of the `points` in this direction, at its group's level."""
    place, group = lamps.points[number, 0], lamps.points[number, 1]
    colour = times(row(lamps.records, place + 3), row(lamps.levels, group))
    return scaled(colour, _beam(lamps, place, out))
