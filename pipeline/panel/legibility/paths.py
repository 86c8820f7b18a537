"""The rays of a gather that knows no light yet, and the sun's part, which is not linear."""

import math
from typing import NamedTuple

from cavebake.kernels.embree import MISS
from cavebake.kernels.jit import Vec, compiled, dot, inlined, minus, normalised, row, scaled
from cavebake.maths.geometry import Array
from cavebake.tracing.brdf_table import evaluate, mirrored, sample
from cavebake.tracing.cabin import (
    BLOCKED,
    Surfaces,
    hit_along,
    through_glass,
    times,
    vector_at,
    way_out,
)
from cavebake.tracing.gather import Texels, chance, within

UNUSED, SKY, OUTSIDE, INSIDE = range(4)


class Ends(NamedTuple):
    """Two rays for each sample: by the BRDF, and in the mirror direction."""

    kinds: Array
    weights: Array  # (N, 3); at a surface, times its albedo
    directions: Array  # (N, 3): to the sky, or the surface's normal
    points: Array  # (N, 3)


@compiled
def trace(
    scene: Surfaces, texels: Texels, chosen: Array, shifts: Array, each: int, vectors: Array,
    clusters: Array, ends: Ends, components: Array, glow: Array,
) -> None:  # fmt: skip
    """`components` (G, K, 3) gathers the weight of every cluster's colours, and `glow` emission."""
    table = texels.reflectance
    for ray in range(len(ends.kinds)):
        own, number, is_mirror = ray // (2 * each), ray // 2 % each, ray % 2
        point, normal, view = within(texels, chosen[own], shifts[own], number)
        if is_mirror:
            direction, weight = mirrored(normal, view), scaled((1.0, 1.0, 1.0), table.specular)
        else:
            direction = sample(
                table, normal, view, chance(shifts[own], number, 0), chance(shifts[own], number, 1)
            )
            weight, density = evaluate(table, normal, view, direction)
            weight = scaled(weight, 1 / density if density > 0 else 0.0)
        if not dot(weight, weight) > 0 or dot(view, normal) <= 0:
            continue
        hit = hit_along(scene, point, direction)
        if hit.face == MISS:
            tint = through_glass(scene, point, direction, texels.needs_window)[1]
            _keep(ends, ray, SKY, times(weight, tint), direction, point)
            continue
        weight = times(weight, hit.tint)
        emitted, weight = (
            times(weight, row(scene.paint[hit.face], 1)),
            times(weight, row(scene.paint[hit.face], 0)),
        )
        kind = INSIDE if scene.needs_window[vector_at(scene, hit, 0)] else OUTSIDE
        _keep(ends, ray, kind, weight, hit.normal, hit.point)
        for channel in range(3):
            glow[channel] += emitted[channel]
        for corner, part in enumerate((1 - hit.u - hit.v, hit.u, hit.v)):
            index = vector_at(scene, hit, corner)
            for k in range(vectors.shape[1]):
                for channel in range(3):
                    components[clusters[index], k, channel] += (
                        part * vectors[index, k] * weight[channel]
                    )


@inlined
def _keep(ends: Ends, ray: int, kind: int, weight: Vec, direction: Vec, point: Vec) -> None:
    ends.kinds[ray] = kind
    for axis in range(3):
        ends.weights[ray, axis], ends.directions[ray, axis], ends.points[ray, axis] = (
            weight[axis],
            direction[axis],
            point[axis],
        )


@inlined
def _add(sums: Array, region: int, colour: Vec) -> None:
    for channel in range(3):
        sums[region, channel] += colour[channel]


@compiled
def sun_patches(scene: Surfaces, hits: Ends, regions: Array, sun: Vec, sums: Array) -> None:
    """For one lux, as are the next two."""
    for n in range(len(regions)):
        cosine = dot(row(hits.directions, n), sun)
        if cosine > 0:
            tint = way_out(scene, row(hits.points, n), sun, hits.kinds[n] == INSIDE)[1]
            _add(sums, regions[n], scaled(times(row(hits.weights, n), tint), cosine / math.pi))


@compiled
def sun_on_panel(
    scene: Surfaces,
    texels: Texels,
    chosen: Array,
    regions: Array,
    shares: Array,
    sun: Vec,
    sums: Array,
) -> None:
    for n in range(len(chosen)):
        point, normal = row(texels.points, chosen[n]), row(texels.normals, chosen[n])
        if dot(normal, sun) > 0:
            window, tint = way_out(scene, point, sun, texels.needs_window)
            if window != BLOCKED:
                colour = evaluate(
                    texels.reflectance, normal, normalised(minus(texels.eye, point)), sun
                )[0]
                _add(sums, regions[n], scaled(times(colour, tint), shares[n]))


@compiled
def sun_in_mirror(
    scene: Surfaces,
    texels: Texels,
    regions: Array,
    counts: Array,
    sun: Vec,
    reach: float,
    sums: Array,
) -> None:
    """The disc is spread over a cone, which texels cannot miss. `reach` is 1 less its cosine."""
    for n in range(len(regions)):
        point = row(texels.points, n)
        direction = mirrored(row(texels.normals, n), normalised(minus(texels.eye, point)))
        nearness = 1 - (1 - dot(direction, sun)) / reach
        if nearness > 0 and regions[n] >= 0:
            density = (
                texels.reflectance.specular * nearness / (math.pi * reach * counts[regions[n]])
            )
            _add(
                sums,
                regions[n],
                scaled(way_out(scene, point, sun, texels.needs_window)[1], density),
            )
