"""The final gather over the baked light (Dmitriev, Annen, Krawczyk, Myszkowski and Seidel 2004,
4.3): the radiance that a panel, a cover or a mirrored surface sends towards the eye.

`trace` sends two rays for each sample, one by the rough lobes and one by the mirror-like ones. It
knows no light. `gather` shades those rays under one light and adds shadow rays, and `sweep.py`
turns the same rays into a matrix that serves every sky.
"""

from typing import NamedTuple

import numpy as np

from cavebake.artifacts.formats import Light
from cavebake.maths.geometry import Array
from cavebake.pipeline.kernels.embree import MISS
from cavebake.pipeline.kernels.jit import (
    BLACK,
    Vec,
    along,
    compiled,
    dot,
    inlined,
    minus,
    outlined,
    row,
    scaled,
    times,
)
from cavebake.pipeline.studies.gather_points import (
    MIRROR_LIKE,
    SMOOTH,
    GatherPoints,
    is_on_panel,
    is_sky,
    jittered,
    receiver_at,
    sample_mirror,
    sample_rough,
    scatters,
)
from cavebake.pipeline.studies.rows import taken
from cavebake.pipeline.studies.sightlines import hit_of
from cavebake.pipeline.studies.tally import (
    GlareSources,
    Tally,
    add_from_lamps,
    add_from_sky,
    add_from_surfaces,
)
from cavebake.pipeline.tracing.baked import BakedLight, TracedTransfer, baked_radiance
from cavebake.pipeline.tracing.direct_light import (
    LIGHT_STRATEGIES,
    World,
    escaped_radiance,
    estimate_sky_light,
)
from cavebake.pipeline.tracing.environment import Environment
from cavebake.pipeline.tracing.glass import Segment, intersect_pane, trace_through_panes
from cavebake.pipeline.tracing.lamps import (
    Lamps,
    LampSample,
    emission_weight,
    estimate_lamp_light,
    incident_light,
    point_lamp_radiance,
    point_sphere,
)
from cavebake.pipeline.tracing.material import (
    DELTA_PDF,
    BsdfSample,
    albedo_and_emission,
    diffuse,
    evaluate,
    is_above,
    scattering,
)
from cavebake.pipeline.tracing.sampling import Sampler, sample_2d, sample_key
from cavebake.pipeline.tracing.scene import Hit, RayScene, spawn_ray, surface_transmittance
from cavebake.pipeline.tracing.window_mask import is_masked, transmittance_from_sky, window_tint
from cavebake.threads import in_order, spans

_SUNLIT_ROUGHNESS = 0.3  # at least, at a hit: too few rays find the sun's glint in smoother trim
_LAMP_RAYS = 2.0  # for each sample, shared among the groups
_SAMPLES_A_PIECE = 1 << 15
_BSDF_STREAM = 1  # stream 0 places a sample within its texel
_LIGHT_STREAM = 2


class LitScene(NamedTuple):
    """A baked scene under one light. Its `TracedTransfer` keeps the BVHs alive."""

    world: World
    baked: BakedLight

    @classmethod
    def of(cls, traced: TracedTransfer, light: Light, levels: Array) -> "LitScene":
        """`levels` are those of the groups of lamps."""
        table = traced.transfer.lamps
        lighting = light.lighting
        lamps = Lamps.of(table, levels * table.tints, lighting.mean_radiance)
        scene = traced.scene.dimmed(lamps.levels).rays
        return cls(World.of(scene, Environment.of(light), lamps), traced.lit_by(lighting, levels))


class GatherRays(NamedTuple):
    """Each ray's last segment, after any panes that reflected it."""

    points: Array  # (N,): the row of the gather point that it serves
    origins: Array  # (N, 3)
    directions: Array
    weights: Array  # (N, 3): on the radiance along it, all the way to the eye
    pdfs: Array
    sides: Array  # or MISS, for the sky
    places: Array  # (N, 3): u, v and the distance

    @classmethod
    def empty(cls, count: int) -> "GatherRays":
        return cls(
            points=np.empty(count, np.int64),
            origins=np.empty((count, 3)),
            directions=np.empty((count, 3)),
            weights=np.empty((count, 3)),
            pdfs=np.empty(count),
            sides=np.empty(count, np.int64),
            places=np.empty((count, 3)),
        )


def gather(lit: LitScene, points: GatherPoints, samples: int, sources: GlareSources) -> Array:
    """(N, sources) cd/m2: what reaches the eye from each point."""

    def of_piece(span: slice) -> Array:
        some = points.part(span)
        tally = sources.tally(len(some.keys))
        _shade_rays(lit.world, lit.baked, trace(lit.world.scene, some, samples), tally)
        _add_direct_light(lit.world, some, samples, tally)
        return tally.sources

    pieces = spans(len(points.keys), max(_SAMPLES_A_PIECE // samples, 1))
    return np.concatenate([sources.tally(0).sources, *in_order(of_piece, pieces)]) / samples


def trace(scene: RayScene, points: GatherPoints, samples: int) -> GatherRays:
    """The rays of this many samples of each point, without those that can bring no light."""
    rays = GatherRays.empty(2 * samples * len(points.keys))
    count = _trace(scene, points, samples, rays)
    return taken(rays, slice(count))


@compiled
def _trace(scene: RayScene, points: GatherPoints, samples: int, rays: GatherRays) -> int:
    count = 0
    for point in range(len(points.keys)):
        to_eye = row(points.weights, point)
        if is_sky(points, point):  # the sightline is its own ray, and stands for all the samples
            hits = points.hits
            origin = row(hits.origins, point)
            wi = row(hits.directions, point)
            segment = Segment(False, origin, wi, hit_of(hits, point), BLACK)
            _store(rays, count, segment, scaled(to_eye, float(samples)), DELTA_PDF)
            rays.points[count] = point
            count += 1
            continue

        centre = receiver_at(scene, points, point, MIRROR_LIKE)
        for number in range(samples):
            sampler = Sampler(number, points.keys[point])
            receiver = jittered(points, point, centre, sampler)
            origin = receiver.rough.bsdf.point.origin
            random = sample_2d(sampler, _BSDF_STREAM)
            for is_mirror in (False, True):
                if is_mirror:
                    ray = sample_mirror(receiver, points.panel.table, random)
                else:
                    ray = sample_rough(receiver, points.panel.table, random)
                ray = BsdfSample(ray.wi, times(ray.weight, to_eye), ray.pdf)
                if _trace_ray(scene, receiver.rough.masked, origin, ray, rays, count):
                    rays.points[count] = point
                    count += 1
    return count


@inlined
def _trace_ray(
    scene: RayScene, masked: bool, origin: Vec, ray: BsdfSample, rays: GatherRays, index: int
) -> bool:
    """Stores it if it can bring any light, and says whether it did."""
    if not (ray.pdf > 0 and max(ray.weight) > 0):
        return False
    segment = trace_through_panes(scene, origin, ray.wi)
    if segment.is_reflected and segment.hit.face == MISS:
        return False  # the sky that a pane reflects brings little, and the sun as a firefly
    windows = window_tint(scene, masked, segment.origin, segment.wi, segment.hit)
    weight = times(ray.weight, times(segment.tint, windows))
    _store(rays, index, segment, weight, DELTA_PDF if segment.is_reflected else ray.pdf)
    return max(weight) > 0


@inlined
def _store(rays: GatherRays, index: int, segment: Segment, weight: Vec, pdf: float) -> None:
    hit = segment.hit
    place = hit.u, hit.v, hit.distance
    for axis in range(3):
        rays.origins[index, axis] = segment.origin[axis]
        rays.directions[index, axis] = segment.wi[axis]
        rays.weights[index, axis] = weight[axis]
        rays.places[index, axis] = place[axis]
    rays.pdfs[index] = pdf
    rays.sides[index] = hit.side


@compiled
def _shade_rays(world: World, baked: BakedLight, rays: GatherRays, tally: Tally) -> None:
    """Each brings the sky, or the baked light, the glow and the direct sun at its hit."""
    scene = world.scene
    sky = world.sky
    for ray in range(len(rays.points)):
        point = rays.points[ray]
        origin = row(rays.origins, ray)
        wi = row(rays.directions, ray)
        weight = row(rays.weights, ray)
        hit = hit_of(rays, ray)

        if hit.face == MISS:
            radiance = escaped_radiance(world, wi, rays.pdfs[ray])
            add_from_sky(scene, tally, point, origin, wi, times(weight, radiance))
            continue

        albedo, emission = albedo_and_emission(scene, hit.face, hit.u, hit.v)
        add_from_surfaces(tally, point, times(weight, baked_radiance(baked, hit, albedo, BLACK)))
        glow = scaled(emission, emission_weight(scene, world.lamps, hit, wi, rays.pdfs[ray]))
        add_from_lamps(tally, point, times(weight, glow))
        if max(sky.sun_illuminance) > 0:
            sunlit = times(weight, sunlit_radiance(scene, hit, scaled(wi, -1.0), sky.sun))
            start = spawn_ray(scene, hit.side, hit.u, hit.v).origin
            add_from_sky(scene, tally, point, start, sky.sun, times(sunlit, sky.sun_illuminance))


@inlined
def _lamp_images(world: World, masked: bool, origin: Vec, wi: Vec) -> Vec:
    """The point lamps along a mirror's ray, and along its reflection in the first pane."""
    straight = _lamps_along(world, masked, origin, wi)
    pane = intersect_pane(world.scene, origin, wi, np.inf)
    if pane.reflectance == 0:
        return straight
    reflected = _lamps_along(world, masked, pane.origin, pane.wi)
    if max(reflected) == 0:
        return straight
    to_pane = surface_transmittance(world.scene, origin, wi, dot(minus(pane.origin, origin), wi))
    return along(straight, times(reflected, to_pane), pane.reflectance)


@outlined
def _lamps_along(world: World, masked: bool, origin: Vec, wi: Vec) -> Vec:
    """The point lamps that a ray passes through, dimmed only by what lies before the nearest."""
    lamps = world.lamps
    radiance = point_lamp_radiance(lamps, origin, wi, np.inf)
    if max(radiance) == 0:
        return BLACK
    nearest = np.inf
    for number in range(len(lamps.points)):
        centre, radius = point_sphere(lamps, number)
        ahead = dot(minus(centre, origin), wi)
        if ahead > 0 and max(point_lamp_radiance(lamps, origin, wi, ahead)) > 0:
            nearest = min(nearest, max(ahead - radius, 0.0))
    return incident_light(world.scene, masked, origin, LampSample(wi, nearest, radiance, DELTA_PDF))


@compiled
def _add_direct_light(world: World, points: GatherPoints, samples: int, tally: Tally) -> None:
    """Each point's own glow, its shadow rays, and the point lamps that it mirrors."""
    scene = world.scene
    for point in range(len(points.keys)):
        if is_sky(points, point):
            continue
        to_eye = row(points.weights, point)
        centre = receiver_at(scene, points, point, MIRROR_LIKE)
        if max(centre.emission) > 0:
            hit = hit_of(points.hits, point)
            wi = row(points.hits.directions, point)
            falloff = emission_weight(scene, world.lamps, hit, wi, DELTA_PDF)
            add_from_lamps(tally, point, times(to_eye, scaled(centre.emission, falloff * samples)))

        for number in range(samples):
            sampler = Sampler(number, points.keys[point])
            receiver = jittered(points, point, centre, sampler)
            at = receiver.rough
            if len(world.lamps.points):
                ray = sample_mirror(receiver, points.panel.table, sample_2d(sampler, _BSDF_STREAM))
                if ray.pdf > 0:
                    images = _lamp_images(world, at.masked, at.bsdf.point.origin, ray.wi)
                    add_from_lamps(tally, point, times(to_eye, times(ray.weight, images)))
            if not scatters(receiver, points.panel.table):
                continue
            random = sample_2d(sampler, _LIGHT_STREAM)
            for strategy in LIGHT_STRATEGIES:
                wi, light = estimate_sky_light(world, at, strategy, random)
                add_from_sky(scene, tally, point, at.bsdf.point.origin, wi, times(to_eye, light))
            if len(world.lamps.trees):
                key = sample_key(sampler)
                light = estimate_lamp_light(scene, world.lamps, at, random, key, _LAMP_RAYS)
                add_from_lamps(tally, point, times(to_eye, light))


# The rest is for one lux from a sun without size. A bake leaves the direct sun out.
@compiled
def add_rough_sunlight(
    scene: RayScene, points: GatherPoints, rows: Array, sun: Vec, tally: Tally
) -> None:
    """What each point reflects of it to the eye, by all but the lobes that `Glints` has."""
    for point in range(len(rows)):
        transmittance = _sun_at_point(scene, points, point, sun)
        if max(transmittance) > 0:
            at = receiver_at(scene, points, point, SMOOTH).rough
            light = times(evaluate(at.bsdf, at.wo, sun), transmittance)
            light = times(light, row(points.weights, point))
            add_from_sky(scene, tally, rows[point], at.bsdf.point.origin, sun, light)


@inlined
def sunlit_radiance(scene: RayScene, hit: Hit, wo: Vec, sun: Vec) -> Vec:
    """From a gather ray's hit. Most lie in shadow, so their material is read last."""
    transmittance = _sun_at_hit(scene, hit, sun)
    if max(transmittance) == 0:
        return BLACK
    bsdf = scattering(scene, hit, wo, _SUNLIT_ROUGHNESS).bsdf
    return times(transmittance, evaluate(bsdf, wo, sun))


@inlined
def _sun_at_point(scene: RayScene, points: GatherPoints, point: int, sun: Vec) -> Vec:
    if is_sky(points, point):
        return BLACK
    if not is_on_panel(points):
        return _sun_at_hit(scene, hit_of(points.hits, point), sun)
    panel = points.panel
    if not (panel.table.scatters and dot(row(panel.normals, point), sun) > 0):
        return BLACK
    return transmittance_from_sky(scene, panel.masked, row(panel.centres, point), sun)


@inlined
def _sun_at_hit(scene: RayScene, hit: Hit, sun: Vec) -> Vec:
    """The share of it that falls on this side."""
    point = spawn_ray(scene, hit.side, hit.u, hit.v)
    if not is_above(diffuse(point, BLACK), sun):
        return BLACK
    return transmittance_from_sky(scene, is_masked(scene, hit.side), point.origin, sun)
