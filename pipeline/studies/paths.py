"""The rays of a gather that knows no light yet, and the sun's part, which is not linear."""

from typing import NamedTuple

import numpy as np

from cavebake.maths.geometry import Array
from cavebake.pipeline.kernels.embree import MISS
from cavebake.pipeline.kernels.jit import (
    Vec,
    add_to_row,
    compiled,
    dot,
    inlined,
    minus,
    normalised,
    outlined,
    row,
    scaled,
    times,
)
from cavebake.pipeline.tracing.gather import (
    Texels,
    followed,
    in_sunlight,
    sample_texel,
    sunlit_hit,
)
from cavebake.pipeline.tracing.material import (
    BsdfSample,
    albedo_and_emission,
    sample_lobe,
    tabulated,
)
from cavebake.pipeline.tracing.sampling import sobol_2d
from cavebake.pipeline.tracing.scene import Hit, RayScene

UNUSED, SKY, SURFACE = range(3)


class Ends(NamedTuple):
    """Two rays for each sample: by the BRDF, and in the mirror direction."""

    kinds: Array
    weights: Array  # (N, 3)
    directions: Array  # (N, 3)
    places: Array  # (N, 3): the side that it hit, u and v

    @classmethod
    def of(cls, count: int) -> "Ends":
        return cls(np.full(count, UNUSED, np.int8), *np.zeros((3, count, 3)))


class VectorSums(NamedTuple):
    """What the rays' hits add up to."""

    corner_vectors: Array  # these three are the bake's
    weights: Array
    clusters: Array
    components: Array  # (G, K, 3): the weight of every cluster's colours


@compiled
def trace_panel(
    scene: RayScene, texels: Texels, passing: Array, chosen: Array, ends: Ends, sums: VectorSums
) -> None:
    """`passing` is what each texel's covers let through to the eye."""
    each = len(ends.kinds) // (2 * len(chosen))
    for end in range(len(ends.kinds)):
        texel, number = chosen[end // (2 * each)], end // 2 % each
        (bsdf, wo), (a, b) = sample_texel(texels, texel, number, texel), sobol_2d(number, texel, 1)
        if dot(wo, bsdf.point.normal) > 0:
            ray = sample_lobe(bsdf, texels.table, end % 2 == 1, wo, a, b)
            ray = BsdfSample(ray.wi, times(ray.weight, row(passing, texel)), ray.pdf)
            trace_end(scene, texels.masked, bsdf.point.origin, ray, end, ends, sums)


@outlined
def trace_end(
    scene: RayScene, masked: bool, origin: Vec, ray: BsdfSample, end: int, ends: Ends,
    sums: VectorSums,
) -> None:  # fmt: skip
    if not (ray.pdf > 0 and max(ray.weight) > 0):
        return
    hit, ray = followed(scene, masked, origin, ray)
    add_end(ends, end, SKY if hit.face == MISS else SURFACE, ray.weight, ray.wi)
    if hit.face == MISS:
        return
    add_to_row(ends.places, end, (float(hit.side), hit.u, hit.v))
    weight = times(ray.weight, albedo_and_emission(scene, hit.face, hit.u, hit.v)[0])
    for corner, part in enumerate((1 - hit.u - hit.v, hit.u, hit.v)):
        index = sums.corner_vectors[hit.side, corner]
        for k in range(sums.weights.shape[1]):
            share = scaled(weight, part * sums.weights[index, k])
            add_to_row(sums.components[sums.clusters[index]], k, share)


@inlined
def add_end(ends: Ends, end: int, kind: int, weight: Vec, wi: Vec) -> None:
    ends.kinds[end] = kind
    add_to_row(ends.weights, end, weight)
    add_to_row(ends.directions, end, wi)


@compiled
def sun_patches(scene: RayScene, hits: Ends, regions: Array, sun: Vec, sums: Array) -> None:
    """For one lux, as is the next."""
    for n in range(len(regions)):
        (side, u, v), wo = row(hits.places, n), scaled(row(hits.directions, n), -1.0)
        light = sunlit_hit(scene, Hit(int(side) >> 1, int(side), u, v, 0.0), wo, sun)
        add_to_row(sums, regions[n], times(row(hits.weights, n), light))


@compiled
def sun_on_panel(
    scene: RayScene, texels: Texels, chosen: Array, regions: Array, weights: Array, sun: Vec,
    sums: Array,
) -> None:  # fmt: skip
    for n in range(len(chosen)):
        point = row(texels.points, chosen[n])
        bsdf = tabulated(point, row(texels.normals, chosen[n]), texels.table)
        light = in_sunlight(scene, texels.masked, bsdf, normalised(minus(texels.eye, point)), sun)
        add_to_row(sums, regions[n], times(light, row(weights, n)))
