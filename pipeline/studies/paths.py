"""The rays of a gather that knows no light yet, and the sun's part, which is not linear."""

import math
from typing import NamedTuple

from cavebake.kernels.embree import MISS
from cavebake.kernels.jit import (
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
from cavebake.maths.geometry import Array
from cavebake.tracing.brdf_table import mirrored
from cavebake.tracing.gather import (
    Texels,
    followed,
    in_sunlight,
    sample_texel,
    sunlit_hit,
)
from cavebake.tracing.material import BsdfSample, albedo_and_emission, sample_lobe, tabulated
from cavebake.tracing.sampling import sobol_2d
from cavebake.tracing.scene import Hit, RayScene
from cavebake.tracing.window_mask import transmittance_from_sky

UNUSED, SKY, SURFACE = range(3)


class Ends(NamedTuple):
    """Two rays for each sample: by the BRDF, and in the mirror direction. They start as zeros."""

    kinds: Array
    weights: Array  # (N, 3)
    directions: Array  # (N, 3)
    places: Array  # (N, 3): the side that it hit, u and v


class VectorSums(NamedTuple):
    """What the rays' hits add up to."""

    corner_vectors: Array  # these three are the bake's
    weights: Array
    clusters: Array
    components: Array  # (G, K, 3): the weight of every cluster's colours


@compiled
def trace_panel(
    scene: RayScene, texels: Texels, chosen: Array, each: int, ends: Ends, sums: VectorSums
) -> None:
    for end in range(len(ends.kinds)):
        texel, number = chosen[end // (2 * each)], end // 2 % each
        (bsdf, wo), (a, b) = sample_texel(texels, texel, number, texel), sobol_2d(number, texel, 1)
        if dot(wo, bsdf.point.normal) > 0:
            ray = sample_lobe(bsdf, texels.table, end % 2 == 1, wo, a, b)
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
    """For one lux, as are the next two."""
    for n in range(len(regions)):
        (side, u, v), wo = row(hits.places, n), scaled(row(hits.directions, n), -1.0)
        light = sunlit_hit(scene, Hit(int(side) >> 1, int(side), u, v, 0.0), wo, sun)
        add_to_row(sums, regions[n], times(row(hits.weights, n), light))


@compiled
def sun_on_panel(
    scene: RayScene, texels: Texels, chosen: Array, regions: Array, shares: Array, sun: Vec,
    sums: Array,
) -> None:  # fmt: skip
    for n in range(len(chosen)):
        point = row(texels.points, chosen[n])
        bsdf = tabulated(point, row(texels.normals, chosen[n]), texels.table)
        light = in_sunlight(scene, texels.masked, bsdf, normalised(minus(texels.eye, point)), sun)
        add_to_row(sums, regions[n], scaled(light, shares[n]))


@compiled
def sun_in_mirror(
    scene: RayScene, texels: Texels, regions: Array, counts: Array, sun: Vec, reach: float,
    sums: Array,
) -> None:  # fmt: skip
    """The disc is spread over a cone, which texels cannot miss. `reach` is 1 less its cosine."""
    for n in range(len(regions)):
        point = row(texels.points, n)
        wi = mirrored(row(texels.normals, n), normalised(minus(texels.eye, point)))
        nearness = 1 - (1 - dot(wi, sun)) / reach
        if nearness > 0 and regions[n] >= 0:
            density = texels.table.specular * nearness / (math.pi * reach * counts[regions[n]])
            tint = transmittance_from_sky(scene, texels.masked, point, sun)
            add_to_row(sums, regions[n], scaled(tint, density))
