"""Sampling a group of lamps: down its light tree by importance (Conty Estevez and Kulla 2018), and
then a point's disc or a triangle's solid angle. The twin of runtime/shaders/lamps.glsl.

`pipeline/lamps/table.py` describes the records. A `place` is the first row of one.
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
from cavebake.pipeline.tracing.material import DELTA_PDF, ShadingPoint, evaluate_with_pdf, is_above
from cavebake.pipeline.tracing.material_table import falloff_at
from cavebake.pipeline.tracing.sampling import (
    Point2,
    clamp,
    helper_for,
    power_heuristic,
    spherical_direction,
    uniform,
)
from cavebake.pipeline.tracing.scene import Hit, RayScene
from cavebake.pipeline.tracing.window_mask import transmittance_from
from cavebake.shading.lamps import FAR_AWAY, PROFILE_ROWS, LampTable

_SHADOW_EPSILON = 1e-5  # of its distance from the origin: a shadow ray ends this far short
_NEAREST = TINY**0.25  # a distance whose square can still be divided by
_AMBIENT = 0.3  # lux for each cd/m2 of sky, indoors: a lamp far below this is seldom sampled
_MIN_CHANCE = 0.05  # of a group, whose importance is only a guess
_SMALLEST_IMAGE = 0.01  # radians: a smaller lamp is mirrored this large and dimmer, so rays find it


@by_reference
class Lamps(NamedTuple):
    """A `LampTable` as kernels take it, at some levels."""

    trees: Array  # (G, 2): each group's `first` and `leaves`
    levels: Array  # (G, 3)
    areas: Array  # (G + 1,), ending in 0 for the materials without a group
    points: Array  # (P, 2): each point lamp's place and group
    records: Array
    profiles: Array
    ambient: float  # lux

    @classmethod
    def of(cls, table: LampTable, levels: Array, sky_radiance: float = 0.0) -> "Lamps":
        groups = table.groups
        trees = [(group.first, group.leaves) for group in groups]
        points = [(place, number) for number, group in enumerate(groups) for place in group.points]
        return cls(
            trees=np.array(trees, np.int64).reshape(-1, 2),
            levels=np.array(levels, float),
            areas=np.array([*(group.area for group in groups), 0.0]),
            points=np.array(points, np.int64).reshape(-1, 2),
            records=table.records,
            profiles=table.profiles,
            ambient=_AMBIENT * float(sky_radiance),
        )


class LampSample(NamedTuple):
    wi: Vec
    distance: float  # for a shadow ray
    light: Vec  # the radiance over the density, at the group's level
    pdf: float  # as `lamp_pdf` guesses it


@outlined
def estimate_lamp_light(
    scene: RayScene, lamps: Lamps, at: ShadingPoint, random: Point2, key: int, rays: float
) -> Vec:
    """The radiance towards `wo`, by about this many shadow rays. The brighter groups get them."""
    origin = at.bsdf.point.origin
    normal = at.bsdf.point.normal
    u1, u2 = random
    total_importance = lamps.ambient
    for group in range(len(lamps.trees)):
        total_importance += _group_importance(lamps, group, origin, normal)

    total = BLACK
    for group in range(len(lamps.trees)):
        importance = _group_importance(lamps, group, origin, normal)
        chance = clamp(rays * importance / total_importance, _MIN_CHANCE, 1.0)
        if not (importance > 0 and uniform(key, group) < chance):
            continue
        lamp = sample_lamp(lamps, group, origin, normal, u1, u2)
        if max(lamp.light) > 0 and is_above(at.bsdf, lamp.wi):
            value, bsdf_pdf = evaluate_with_pdf(at.bsdf, at.wo, lamp.wi)
            light = times(value, incident_light(scene, at.masked, origin, lamp))
            total = along(total, light, power_heuristic(lamp.pdf, bsdf_pdf) / chance)
    return total


@inlined
def incident_light(scene: RayScene, masked: bool, origin: Vec, lamp: LampSample) -> Vec:
    """What a sample's shadow ray brings. The mask holds only for a lamp as far as the sky."""
    is_far = lamp.distance > FAR_AWAY / 2
    transmittance = transmittance_from(scene, masked and is_far, origin, lamp.wi, lamp.distance)
    return times(lamp.light, transmittance)


@inlined
def emission_weight(scene: RayScene, lamps: Lamps, hit: Hit, wi: Vec, bsdf_pdf: float) -> float:
    """What counts of the emission that a BSDF's ray has hit: its MIS weight against the lamps'
    shadow rays, times a panel's falloff."""
    material = scene.materials.materials[scene.face_material[hit.face]]
    weight = power_heuristic(bsdf_pdf, lamp_pdf(lamps, material.lamp_group, hit.distance))
    if material.has_falloff:
        cosine = -dot(wi, row(scene.fronts, hit.face))
        weight *= falloff_at(material.falloff, cosine) if cosine > 0 else 0.0
    return weight


@outlined
def point_lamp_radiance(lamps: Lamps, origin: Vec, wi: Vec, far: float) -> Vec:
    """Of the point lamps that a mirror's ray passes through, which no shadow ray can bring."""
    total = BLACK
    for number in range(len(lamps.points)):
        centre, radius = point_sphere(lamps, number)
        offset = minus(centre, origin)
        ahead = dot(offset, wi)
        aside = cross(offset, wi)
        radius = max(radius, _SMALLEST_IMAGE * ahead)
        if 0 < ahead < far + radius and dot(aside, aside) < radius**2:
            intensity = point_intensity(lamps, number, scaled(wi, -1.0))
            total = along(total, intensity, 1 / (math.pi * radius**2))
    return total


@inlined
def point_sphere(lamps: Lamps, number: int) -> tuple[Vec, float]:
    """The centre and the radius of one of the `points`."""
    return _sphere(lamps.records, lamps.points[number, 0])


@inlined
def point_intensity(lamps: Lamps, number: int, out: Vec) -> Vec:
    """Candela of one of the `points` in this direction, at its group's level."""
    place = lamps.points[number, 0]
    group = lamps.points[number, 1]
    return scaled(_colour(lamps, place, group), _beam(lamps, place, out))


@inlined
def lamp_pdf(lamps: Lamps, group: int, distance: float) -> float:
    """Roughly that of `sample_lamp` on a group's triangles. The weights of two strategies need only
    add up to 1, so both use this guess."""
    return float(distance**2 / lamps.areas[group]) if lamps.areas[group] > 0 else 0.0


@compiled
def sample_lamp(
    lamps: Lamps, group: int, origin: Vec, normal: Vec, u1: float, u2: float
) -> LampSample:
    first = lamps.trees[group, 0]
    leaves = lamps.trees[group, 1]
    node = 1
    chance = 1.0
    while node < leaves:
        left = _importance(lamps.records, first + 4 * node, origin, normal)
        right = _importance(lamps.records, first + 4 * node + 2, origin, normal)
        if left + right == 0:
            return LampSample(normal, 0.0, BLACK, 0.0)
        left_chance = left / (left + right)
        if u1 < left_chance:
            node = 2 * node
            u1 /= left_chance
            chance *= left_chance
        else:
            node = 2 * node + 1
            u1 = (u1 - left_chance) / (1 - left_chance)
            chance *= 1 - left_chance

    place = first + 4 * node
    is_point = lamps.records[place, 3] >= 0
    if is_point:
        wi, distance, factor = _sample_point(lamps, place, origin, u1, u2)
        pdf = DELTA_PDF
    else:
        wi, distance, factor = _sample_triangle(lamps, place, origin, u1, u2)
        pdf = lamp_pdf(lamps, group, distance)
    return LampSample(wi, distance, scaled(_colour(lamps, place, group), factor / chance), pdf)


@inlined
def _sphere(records: Array, place: int) -> tuple[Vec, float]:
    """The centre and the radius of a node or a point lamp."""
    return row(records, place), np.float64(records[place, 3])


@inlined
def _colour(lamps: Lamps, place: int, group: int) -> Vec:
    """A point's peak intensity or a triangle's radiance, at its group's level."""
    return times(row(lamps.records, place + 3), row(lamps.levels, group))


@inlined
def _profile_of(lamps: Lamps, place: int) -> int:
    """Where an emitter's profile starts, or -1."""
    return int(lamps.records[place + 3, 3])


@inlined
def _group_importance(lamps: Lamps, group: int, origin: Vec, normal: Vec) -> float:
    if lamps.trees[group, 1] == 0:
        return 0.0
    root = lamps.trees[group, 0] + 2
    return _importance(lamps.records, root, origin, normal) * mean(row(lamps.levels, group))


@inlined
def _importance(records: Array, place: int, origin: Vec, normal: Vec) -> float:
    """Roughly the illuminance from all of a node's emitters; 0 only if there can be none."""
    centre, radius = _sphere(records, place)
    intensity = records[place + 1, 0]
    mean_normal = row(records[:, 1:], place + 1)
    flatness = math.sqrt(dot(mean_normal, mean_normal))

    offset = minus(centre, origin)
    distance = max(math.sqrt(dot(offset, offset)), radius, _NEAREST)
    receiver_cosine = clamp((dot(offset, normal) + radius) / distance, 0.0, 1.0)
    height = abs(dot(offset, mean_normal)) + flatness * radius / 2
    emitter_factor = 1 - flatness + min(2 * height / distance, 2.0)
    return float(intensity * emitter_factor * receiver_cosine / distance**2)


@inlined
def _sample_point(
    lamps: Lamps, place: int, origin: Vec, u1: float, u2: float
) -> tuple[Vec, float, float]:
    """The direction, the distance, and the lux for each candela."""
    centre, radius = _sphere(lamps.records, place)
    offset = minus(centre, origin)
    distance = max(math.sqrt(dot(offset, offset)), _NEAREST)
    axis = scaled(offset, 1 / distance)
    rim_sine = min(radius / distance, 1.0)
    cosine = math.sqrt(1 - u1 * rim_sine * rim_sine)
    wi = spherical_direction(axis, helper_for(axis), cosine, u2)
    factor = _beam(lamps, place, scaled(axis, -1.0)) / max(distance, radius) ** 2
    return wi, distance * cosine * (1 - _SHADOW_EPSILON), factor


@inlined
def _beam(lamps: Lamps, place: int, out: Vec) -> float:
    """A point's intensity in this direction, over its peak. The cone's edge is glTF's."""
    axis = row(lamps.records, place + 1)
    sideways = row(lamps.records, place + 2)
    inner_cosine = lamps.records[place + 1, 3]
    outer_cosine = lamps.records[place + 2, 3]
    cosine = dot(out, axis)
    cone = clamp((cosine - outer_cosine) / (inner_cosine - outer_cosine), 0.0, 1.0) ** 2
    turn = math.atan2(dot(out, cross(sideways, axis)), dot(out, sideways)) / (2 * math.pi)
    return float(cone * _profile(lamps.profiles, _profile_of(lamps, place), cosine, turn % 1.0))


@inlined
def _profile(profiles: Array, start: int, cosine: float, turn: float) -> float:
    """A photometric profile, read bilinearly. `turn` is about the axis, from 0 to 1."""
    if start < 0:
        return 1.0
    planes = int(profiles[start])
    down = math.acos(clamp(cosine, -1.0, 1.0)) / math.pi * (PROFILE_ROWS - 1)
    around = turn * planes
    total = 0.0
    for corner in range(4):
        line = min(int(down), PROFILE_ROWS - 2) + (corner & 1)
        plane = int(around) + (corner >> 1)
        weight = (1 - abs(down - line)) * (1 - abs(around - plane))
        total += weight * profiles[start + 1 + line * planes + plane % planes]
    return total


@inlined
def _sample_triangle(
    lamps: Lamps, place: int, origin: Vec, u1: float, u2: float
) -> tuple[Vec, float, float]:
    """The direction, the distance, and the solid angle times the profile's factor."""
    a = minus(row(lamps.records, place), origin)
    edge_b = row(lamps.records, place + 1)
    edge_c = row(lamps.records, place + 2)
    front = normalised(cross(edge_b, edge_c))
    height = abs(dot(a, front))
    margin = _SHADOW_EPSILON * math.sqrt(dot(origin, origin) + dot(a, a))
    if not height > margin:
        return front, 0.0, 0.0

    b = plus(a, edge_b)
    c = plus(a, edge_c)
    wi, solid_angle = _sample_spherical_triangle(
        normalised(a), normalised(b), normalised(c), u1, u2
    )
    cosine = -dot(wi, front)
    distance = (height - margin) / max(abs(cosine), TINY)
    profile = _profile_of(lamps, place)
    if profile >= 0 and cosine < 0:  # only one without a profile glows from its back too
        return wi, distance, 0.0
    return wi, distance, solid_angle * _profile(lamps.profiles, profile, cosine, 0.0)


@inlined
def _sample_spherical_triangle(a: Vec, b: Vec, c: Vec, u1: float, u2: float) -> tuple[Vec, float]:
    """A uniform direction among three unit vectors, and their solid angle (Arvo 1995, as Peters
    2021 has it)."""
    volume = abs(dot(a, cross(b, c)))
    ab_term = 1 + dot(a, b)
    c_term = dot(a, c) + dot(b, c)
    half_area = math.atan2(volume, ab_term + c_term)

    # The point of the arc from a to c that cuts off the share `u1` of the area.
    cosine = math.cos(u1 * half_area)
    sine = math.sin(u1 * half_area)
    bisector = along(scaled(a, volume * cosine - c_term * sine), c, ab_term * sine)
    projection = 2 * dot(a, bisector) / (dot(bisector, bisector) + TINY**2)
    cut = along(scaled(a, -1.0), bisector, projection)

    # Along the arc from b to that point, uniformly in the cosine.
    arc_cosine = dot(b, cut)
    cosine_from_b = 1 + u2 * (arc_cosine - 1)
    sine_ratio = math.sqrt(u2 * (1 + cosine_from_b) / max(1 + arc_cosine, TINY))
    wi = along(scaled(b, cosine_from_b - sine_ratio * arc_cosine), cut, sine_ratio)
    return normalised(wi), 2 * half_area
