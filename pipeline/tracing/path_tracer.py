"""An unbiased path tracer (Kajiya 1986), with shadow rays at every bounce and Russian roulette."""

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
    plus,
    scaled,
    times,
)
from cavebake.pipeline.kernels.references import by_reference
from cavebake.pipeline.tracing.direct_light import (
    BY_BSDF,
    LIGHT_STRATEGIES,
    sample_light,
    weighted_radiance,
)
from cavebake.pipeline.tracing.emitters import Emitters
from cavebake.pipeline.tracing.glass import pane_met, past_panes
from cavebake.pipeline.tracing.lamps import Lamps, emission_share, lamp_light, lamps_in_mirror
from cavebake.pipeline.tracing.material import DELTA_PDF, Bsdf, BsdfSample, sample, scattering
from cavebake.pipeline.tracing.pixels import Pixels, pixel_ray
from cavebake.pipeline.tracing.portals import aim_at_portals, cones_for
from cavebake.pipeline.tracing.sampling import hashed, sobol_2d, uniform
from cavebake.pipeline.tracing.scene import Hit, RayScene, tinted_intersect
from cavebake.pipeline.tracing.window_mask import is_masked, passage

# Below this share of its throughput at the first bounce, a path goes on by chance. Dark trim is
# then as clean as light trim, once it is tone mapped.
_ROULETTE = 0.5
_LONG_PATH, _LONG_SURVIVAL = 64, 0.98  # so that one in a closed white room ends
_STREAMS = 3  # of random numbers for each bounce: for the lights, the BSDF and the roulette
FIRST_LAMP_RAYS, _LATER_LAMP_RAYS = 8.0, 2.0  # shared among the groups; the first hit shows most


@by_reference
class PathWorld(NamedTuple):
    """All that a path needs."""

    scene: RayScene
    sky: Emitters
    lamps: Lamps
    portals: Array
    cones: Array
    as_baked: bool  # the first hit takes its gloss for diffuse, as `baked.py` does

    @classmethod
    def of(
        cls, scene: RayScene, sky: Emitters, lamps: Lamps, portals: Array, as_baked: bool = False
    ) -> "PathWorld":
        """Each thread needs its own."""
        return cls(scene, sky, lamps, portals, cones_for(portals), as_baked)


def trace_pixels(
    world: PathWorld, pixels: Pixels, samples: range, covers: Handle
) -> tuple[Array, Array]:
    """The sums (N, 2, 3) of the even and the odd samples that hit a surface, and how many did.
    Samples that hit one of the triangles in `covers` first are left out. What the windows mirror
    is added for all."""
    sums, hits = np.zeros((len(pixels.centres), 2, 3)), np.zeros(len(pixels.centres))
    _trace_pixels(world, pixels, (samples.start, samples.stop), covers, sums, hits)
    return sums, hits


@compiled
def _trace_pixels(
    world: PathWorld,
    pixels: Pixels,
    samples: tuple[int, int],
    covers: Handle,
    sums: Array,
    hits: Array,
) -> None:
    for pixel in range(len(hits)):
        for number in range(samples[0], samples[1]):
            origin, direction, key = pixel_ray(pixels, pixel, number)
            hit, tint = tinted_intersect(world.scene, origin, direction)
            is_seen = hit.face != MISS and not any_hit(covers, origin, direction, hit.distance)
            pane, light = pane_met(world.scene, origin, direction, hit.distance), BLACK
            for is_mirrored in (False, True):
                if is_mirrored and pane.reflectance > 0 and not world.as_baked:
                    origin, direction = pane.origin, pane.wi
                    hit, tint = tinted_intersect(world.scene, origin, direction)
                    tint = scaled(tint, pane.reflectance)
                    glints = lamps_in_mirror(world.lamps, origin, direction, hit.distance)
                    light = plus(light, times(tint, glints))
                elif is_mirrored or not is_seen:
                    continue
                ray = BsdfSample(direction, tint, DELTA_PDF)
                light = plus(light, follow(world, False, origin, ray, hit, number >> 1, key))
            add_to_row(sums[pixel], number & 1, light)
            hits[pixel] += is_seen


@inlined
def follow(
    world: PathWorld, masked: bool, origin: Vec, ray: BsdfSample, hit: Hit, index: int, key: int
) -> Vec:
    """The light that comes back along a ray whose `hit` is known, times the ray's weight. A pane
    only dims this first stretch, and reflects the later ones by chance."""
    scene, total, bounce, weak = world.scene, BLACK, 0, 0.0
    throughput = scaled(ray.weight, 1 - pane_met(scene, origin, ray.wi, hit.distance).reflectance)
    while True:
        throughput = times(throughput, passage(scene, masked, origin, ray.wi, hit))
        if hit.face == MISS:
            radiance = weighted_radiance(world.sky, world.cones, ray.wi, ray.pdf, BY_BSDF)[0]
            return plus(total, times(throughput, radiance))
        bounce += 1
        masked, wo, stream = is_masked(scene, hit.side), scaled(ray.wi, -1.0), _STREAMS * bounce
        bsdf, emission = scattering(scene, hit, wo, 0.0, world.as_baked and bounce == 1)
        origin, (a, b) = bsdf.point.origin, sobol_2d(index, key, stream)
        rays = FIRST_LAMP_RAYS if bounce == 1 else _LATER_LAMP_RAYS
        light = shadow_rays(
            world, masked, bsdf, wo, (a, b), hashed(key ^ index << 32, stream), rays
        )
        if max(emission) > 0:
            light = along(light, emission, emission_share(scene, world.lamps, hit, ray.wi, ray.pdf))
        total = plus(total, times(throughput, light))

        a, b = sobol_2d(index, key, stream + 1)
        ray = sample(bsdf, wo, a, b)
        throughput = times(throughput, ray.weight)
        weak = _ROULETTE * max(throughput) + TINY if bounce == 1 else weak
        survival = min(max(throughput) / weak, 1.0 if bounce < _LONG_PATH else _LONG_SURVIVAL)
        if not uniform(key ^ index << 32, stream + 2) < survival:
            return total
        hit, tint = tinted_intersect(scene, origin, ray.wi)
        if scene.window_ior > 1:
            is_reflected, origin, wi, hit, beyond = past_panes(scene, origin, ray.wi, hit)
            if is_reflected:
                ray, tint = BsdfSample(wi, WHITE, DELTA_PDF), beyond
        throughput = times(throughput, scaled(tint, 1 / survival))


@inlined
def shadow_rays(
    world: PathWorld, masked: bool, bsdf: Bsdf, wo: Vec, random: tuple[float, float], key: int,
    lamp_rays: float,
) -> Vec:  # fmt: skip
    """One by each strategy, and some to the lamps. It leaves the cones aimed from this point."""
    aim_at_portals(world.portals, bsdf.point.origin, bsdf.point.normal, world.cones)
    total, (a, b) = BLACK, random
    if len(world.lamps.trees):
        total = lamp_light(world.scene, world.lamps, masked, bsdf, wo, random, key, lamp_rays)
    for strategy in LIGHT_STRATEGIES:
        light = sample_light(world.scene, world.sky, world.cones, masked, bsdf, wo, strategy, a, b)
        total = plus(total, light[1])
    return total
