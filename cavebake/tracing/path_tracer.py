"""An unbiased path tracer (Kajiya 1986), with shadow rays at every bounce and Russian roulette."""

from typing import NamedTuple

import numpy as np

from ..kernels.embree import MISS, Handle, any_hit
from ..kernels.jit import BLACK, Vec, add_to_row, compiled, inlined, plus, scaled, times
from ..maths.geometry import TINY, Array
from .direct_light import BY_BSDF, LIGHT_STRATEGIES, sample_light, weighted_radiance
from .emitters import Emitters
from .material import DELTA_PDF, Bsdf, BsdfSample, sample, scattering
from .pixels import Pixels, pixel_ray
from .portals import aim_at_portals, cones_for
from .sampling import sobol_2d, uniform
from .scene import Hit, RayScene, tinted_intersect
from .window_mask import is_masked, passage, transmittance

# Below this share of its throughput at the first bounce, a path goes on by chance. Dark trim is
# then as clean as light trim, once it is tone mapped.
_ROULETTE = 0.5
_LONG_PATH, _LONG_SURVIVAL = 64, 0.98  # so that one in a closed white room ends
_STREAMS = 3  # of random numbers for each bounce: for the lights, the BSDF and the roulette


class PathWorld(NamedTuple):
    """All that a path needs."""

    scene: RayScene
    sky: Emitters
    portals: Array
    cones: Array
    as_baked: bool  # the first hit takes its gloss for diffuse, as `baked.py` does

    @classmethod
    def of(
        cls, scene: RayScene, sky: Emitters, portals: Array, as_baked: bool = False
    ) -> "PathWorld":
        """Each thread needs its own."""
        return cls(scene, sky, portals, cones_for(portals), as_baked)


def trace_pixels(
    world: PathWorld, pixels: Pixels, samples: range, covers: Handle
) -> tuple[Array, Array]:
    """The sums (N, 2, 3) of the even and the odd samples that hit a surface, and how many did.
    Samples that hit one of the triangles in `covers` first are left out."""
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
            if hit.face != MISS and not any_hit(covers, origin, direction, hit.distance):
                ray = BsdfSample(direction, tint, DELTA_PDF)
                light = follow(world, False, origin, ray, hit, number >> 1, key)
                add_to_row(sums[pixel], number & 1, light)
                hits[pixel] += 1


@inlined
def follow(
    world: PathWorld, masked: bool, origin: Vec, ray: BsdfSample, hit: Hit, index: int, key: int
) -> Vec:
    """The light that comes back along a ray whose `hit` is known, times the ray's weight."""
    scene, total, throughput, bounce, weak = world.scene, BLACK, ray.weight, 0, 0.0
    while True:
        throughput = times(
            throughput, transmittance(scene, passage(scene, masked, origin, ray.wi, hit))
        )
        if hit.face == MISS:
            radiance = weighted_radiance(world.sky, world.cones, ray.wi, ray.pdf, BY_BSDF)[0]
            return plus(total, times(throughput, radiance))
        bounce += 1
        masked, wo, stream = is_masked(scene, hit.side), scaled(ray.wi, -1.0), _STREAMS * bounce
        bsdf, emission = scattering(scene, hit, wo, 0.0, world.as_baked and bounce == 1)
        origin, (a, b) = bsdf.point.origin, sobol_2d(index, key, stream)
        total = plus(
            total, times(throughput, plus(emission, shadow_rays(world, masked, bsdf, wo, a, b)))
        )

        a, b = sobol_2d(index, key, stream + 1)
        ray = sample(bsdf, wo, a, b)
        throughput = times(throughput, ray.weight)
        weak = _ROULETTE * max(throughput) + TINY if bounce == 1 else weak
        survival = min(max(throughput) / weak, 1.0 if bounce < _LONG_PATH else _LONG_SURVIVAL)
        if not uniform(key ^ index << 32, stream + 2) < survival:
            return total
        hit, tint = tinted_intersect(scene, origin, ray.wi)
        throughput = times(throughput, scaled(tint, 1 / survival))


@inlined
def shadow_rays(world: PathWorld, masked: bool, bsdf: Bsdf, wo: Vec, a: float, b: float) -> Vec:
    """One by each strategy. It leaves the cones aimed from this point."""
    aim_at_portals(world.portals, bsdf.point.origin, bsdf.point.normal, world.cones)
    total = BLACK
    for strategy in LIGHT_STRATEGIES:
        light = sample_light(world.scene, world.sky, world.cones, masked, bsdf, wo, strategy, a, b)
        total = plus(total, light[1])
    return total
