"""An unbiased path tracer (Kajiya 1986), with next-event estimation and Russian roulette."""

from typing import NamedTuple

import numpy as np

from cavebake.maths.geometry import TINY, Array
from cavebake.pipeline.kernels.embree import MISS, Handle, any_hit
from cavebake.pipeline.kernels.jit import (
    BLACK,
    WHITE,
    Vec,
    add_to_row,
    along,
    compiled,
    inlined,
    outlined,
    plus,
    scaled,
    times,
)
from cavebake.pipeline.tracing.direct_light import World, escaped_radiance, estimate_direct_light
from cavebake.pipeline.tracing.glass import intersect_pane, trace_straight, trace_through_panes
from cavebake.pipeline.tracing.lamps import emission_weight, point_lamp_radiance
from cavebake.pipeline.tracing.material import (
    DELTA_PDF,
    BsdfSample,
    ShadingPoint,
    baked_scattering,
    sample,
    scattering,
)
from cavebake.pipeline.tracing.pixels import Pixels, pixel_ray
from cavebake.pipeline.tracing.sampling import Sampler, hashed, sample_2d, sample_key, uniform
from cavebake.pipeline.tracing.scene import Hit
from cavebake.pipeline.tracing.window_mask import is_masked, window_tint

# Shadow rays, shared among the groups of lamps. The first hit shows most.
FIRST_LAMP_RAYS = 8.0
_LATER_LAMP_RAYS = 2.0
# Below this share of its throughput at the first bounce, a path goes on by chance. Dark trim is
# then as clean as light trim, once it is tone mapped.
_ROULETTE = 0.5
# After this many bounces every path may end, so that one in a closed white room does.
_LONG_PATH = 64
_LONG_SURVIVAL = 0.98
# Each bounce's streams of random numbers.
_STREAMS = 3
_LIGHT_STREAM, _BSDF_STREAM, _ROULETTE_STREAM = range(_STREAMS)


class PathStart(NamedTuple):
    """A path's first ray, which goes straight through the panes."""

    origin: Vec
    ray: BsdfSample  # its weight includes the tint of the faces before its hit
    hit: Hit
    masked: bool


class PixelSums(NamedTuple):
    radiance: Array  # (N, 2, 3): of the even and of the odd samples
    hits: Array  # (N,): how many samples hit a surface


def trace_pixels(
    world: World, pixels: Pixels, samples: range, panels: Handle, as_baked: bool = False
) -> PixelSums:
    """The light of the surfaces, and of what the windows mirror. The sky and the triangles in
    `panels` stay black. `as_baked` leaves out the windows' image, and takes the gloss of the first
    hit for diffuse, as `baked.py` does."""
    count = len(pixels.centres)
    sums = PixelSums(np.zeros((count, 2, 3)), np.zeros(count))
    _trace_pixels(world, pixels, (samples.start, samples.stop), panels, as_baked, sums)
    return sums


@compiled
def _trace_pixels(
    world: World,
    pixels: Pixels,
    samples: tuple[int, int],
    panels: Handle,
    as_baked: bool,
    sums: PixelSums,
) -> None:
    scene = world.scene
    for pixel in range(len(sums.hits)):
        for number in range(samples[0], samples[1]):
            eye, direction, sampler = pixel_ray(pixels, pixel, number)
            start = start_path(world, False, eye, BsdfSample(direction, WHITE, DELTA_PDF))
            distance = start.hit.distance

            light = BLACK
            if start.hit.face != MISS and not any_hit(panels, eye, direction, distance):
                sums.hits[pixel] += 1
                light = path_radiance(world, start, sampler, as_baked)

            pane = intersect_pane(scene, eye, direction, distance)
            if pane.reflectance > 0 and not as_baked:
                mirrored = BsdfSample(pane.wi, scaled(WHITE, pane.reflectance), DELTA_PDF)
                start = start_path(world, False, pane.origin, mirrored)
                light = plus(light, lamp_images(world, start))
                light = plus(light, path_radiance(world, start, sampler, as_baked))
            add_to_row(sums.radiance[pixel], number & 1, light)


@inlined
def start_path(world: World, masked: bool, origin: Vec, ray: BsdfSample) -> PathStart:
    segment = trace_straight(world.scene, origin, ray.wi)
    tinted = BsdfSample(ray.wi, times(ray.weight, segment.tint), ray.pdf)
    return PathStart(origin, tinted, segment.hit, masked)


@inlined
def lamp_images(world: World, start: PathStart) -> Vec:
    """The point lamps that a mirror's ray shows, which `path_radiance` leaves out."""
    radiance = point_lamp_radiance(world.lamps, start.origin, start.ray.wi, start.hit.distance)
    return times(start.ray.weight, radiance)


@outlined
def path_radiance(world: World, start: PathStart, sampler: Sampler, as_baked: bool) -> Vec:
    """The light that comes back along a ray, times its weight. A pane only dims that first ray,
    and reflects the later ones by chance."""
    scene = world.scene
    origin, first_ray, hit, masked = start
    wi, weight, pdf = first_ray
    throughput = scaled(weight, 1 - intersect_pane(scene, origin, wi, hit.distance).reflectance)
    radiance = BLACK
    roulette_threshold = 0.0
    bounce = 0
    while True:
        throughput = times(throughput, window_tint(scene, masked, origin, wi, hit))
        if hit.face == MISS:
            return plus(radiance, times(throughput, escaped_radiance(world, wi, pdf)))
        bounce += 1
        stream = _STREAMS * bounce

        wo = scaled(wi, -1.0)
        masked = is_masked(scene, hit.side)
        if as_baked and bounce == 1:
            bsdf, emission = baked_scattering(scene, hit)
        else:
            bsdf, emission = scattering(scene, hit, wo, 0.0)

        random = sample_2d(sampler, stream + _LIGHT_STREAM)
        key = hashed(sample_key(sampler), stream + _LIGHT_STREAM)
        lamp_rays = FIRST_LAMP_RAYS if bounce == 1 else _LATER_LAMP_RAYS
        light = estimate_direct_light(world, ShadingPoint(bsdf, wo, masked), random, key, lamp_rays)
        if max(emission) > 0:
            light = along(light, emission, emission_weight(scene, world.lamps, hit, wi, pdf))
        radiance = plus(radiance, times(throughput, light))

        u1, u2 = sample_2d(sampler, stream + _BSDF_STREAM)
        ray = sample(bsdf, wo, u1, u2)
        throughput = times(throughput, ray.weight)

        if bounce == 1:
            roulette_threshold = _ROULETTE * max(throughput) + TINY
        ceiling = 1.0 if bounce < _LONG_PATH else _LONG_SURVIVAL
        survival = min(max(throughput) / roulette_threshold, ceiling)
        if not uniform(sample_key(sampler), stream + _ROULETTE_STREAM) < survival:
            return radiance

        is_reflected, origin, wi, hit, tint = trace_through_panes(scene, bsdf.point.origin, ray.wi)
        pdf = DELTA_PDF if is_reflected else ray.pdf
        throughput = times(throughput, scaled(tint, 1 / survival))
