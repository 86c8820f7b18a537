"""Where gloss sends the light of the sky and the sun.

The bounces take all that a surface reflects for diffuse. But a lobe sends it onwards, away from the
window, and on dark trim that is most of the light. So for the first bounce each patch gets, for
each sector of directions, what its lobes send there less what a diffuse surface would.
"""

from typing import NamedTuple

import numpy as np

from cavebake.maths.geometry import TINY, Array
from cavebake.pipeline.kernels.jit import BLACK, Vec, along, compiled, dot, inlined, row, scaled
from cavebake.pipeline.tracing.host_scene import HostScene
from cavebake.pipeline.tracing.material import Bsdf, sample, scattering
from cavebake.pipeline.tracing.material_table import params_at
from cavebake.pipeline.tracing.microfacet import ALL_VIEWS, layers_of
from cavebake.pipeline.tracing.sampling import sobol_2d
from cavebake.pipeline.tracing.scene import Hit, RayScene, corners_of, spawn_ray
from cavebake.pipeline.transfer import tuning
from cavebake.pipeline.transfer.layout.sample_layout import SampleLayout
from cavebake.pipeline.transfer.solve.patches import Patches
from cavebake.pipeline.transfer.solve.records import (
    GREY,
    NOTHING,
    SECTORS,
    cell_directions,
    nearest_cells,
    sector_of,
    sky_in,
    tint_in,
)
from cavebake.pipeline.transfer.solve.trace import Traced
from cavebake.shading.relight import sky_cells
from cavebake.threads import for_spans

_PATCHES_A_PIECE = 32
_PROBES = 4 * SECTORS  # directions that measure how much of a hemisphere each sector is


class _Sky(NamedTuple):
    directions: Array  # (cells, 3), for the cells of a record
    nearest: Array  # (cells,) into the terms
    terms: Array  # (sky cells, 3, rank): what a unit of each colour from there adds to a table
    palette: Array
    probes: Array


class _PatchSums(NamedTuple):
    glossy: Array  # (P, SECTORS, rank)
    diffuse: Array  # (P, rank): the same light, as the bounces have it
    shares: Array  # (P, SECTORS) of a diffuse surface's light


def gloss_by_sector(
    scene: HostScene,
    layout: SampleLayout,
    traced: Traced,
    patches: Patches,
    shares: Array,
    terms: Array,
) -> Array:
    """(patches, SECTORS, rank). `shares` weigh a patch's vectors; `terms` is (3, cells, rank)."""
    (_, cells, rank), count = terms.shape, len(patches.starts) - 1
    nearest, evening = nearest_cells(cells)
    terms = np.ascontiguousarray(terms.swapaxes(0, 1) * evening[:, None, None], np.float32)
    sky = _Sky(cell_directions(), nearest, terms, traced.palette, sky_cells(_PROBES))
    shapes = (count, SECTORS, rank), (count, rank), (count, SECTORS)
    sums = _PatchSums(*(np.zeros(shape, np.float32) for shape in shapes))
    given = scene.rays, layout, traced, patches, shares, sky, sums
    for_spans(lambda span: _sum_patches(*given, span.start, span.stop), count, _PATCHES_A_PIECE)
    parts = (sums.shares / (sums.shares.sum(axis=1, keepdims=True) + np.float32(TINY)))[..., None]
    return np.asarray((sums.glossy - parts * sums.diffuse[:, None]) / (parts + tuning.SLIM_SECTOR))


@compiled
def _sum_patches(
    scene: RayScene, layout: SampleLayout, traced: Traced, patches: Patches, shares: Array,
    sky: _Sky, sums: _PatchSums, start: int, stop: int,
) -> None:  # fmt: skip
    for patch in range(start, stop):
        for index in patches.members[patches.starts[patch] : patches.starts[patch + 1]]:
            side = int(np.int64(layout.members[layout.first_member[index]])) // 3
            hit = Hit(side >> 1, side, 1 / 3, 1 / 3, 0.0)
            normal = spawn_ray(scene, side, hit.u, hit.v).normal
            for probe in range(len(sky.probes)):
                way = row(sky.probes, probe)
                sums.shares[patch, sector_of(way)] += shares[index] * max(dot(way, normal), 0.0)
            folded = _folded_gloss(scene, hit)
            if max(folded) > 0:
                records = traced.records[traced.first_ray[index] : traced.first_ray[index + 1]]
                weight = shares[index] * traced.scales[index]
                _reflect(scene, hit, records, index, weight, folded, sky, sums, patch)


@inlined
def _folded_gloss(scene: RayScene, hit: Hit) -> Vec:
    """Black where it is as good as diffuse, or passes light."""
    table, number = scene.materials, scene.face_material[hit.face]
    values = params_at(table, number, corners_of(scene, hit.face), hit.u, hit.v)
    layers = layers_of(table.albedos, values, ALL_VIEWS, ALL_VIEWS)
    is_rough = min(layers.gloss.alpha, layers.coat.alpha) > tuning.ROUGH_AS_MATTE
    if is_rough or max(layers.passing) > 0:
        return BLACK
    return along(layers.coat.albedo, layers.gloss.albedo, table.materials[number].openness)


@inlined
def _reflect(
    scene: RayScene, hit: Hit, records: Array, key: int, weight: float, folded: Vec, sky: _Sky,
    sums: _PatchSums, patch: int,
) -> None:  # fmt: skip
    """Some of a vector's rays to the sky stand for all of them."""
    count, taken = 0, 0
    for record in records:
        count += record < NOTHING
    step = -(-count // tuning.GLOSS_RAYS)
    for record in records:
        taken += record < NOTHING
        if record >= NOTHING or (taken + key) % step:
            continue
        cell, mis_weight = sky_in(record)
        share = step * weight * mis_weight * sky.palette[tint_in(record), GREY]
        to_sky, terms = row(sky.directions, cell), sky.terms[sky.nearest[cell]]
        whole = scattering(scene, hit, to_sky, 0.0).bsdf
        a, b = sobol_2d(taken // step, key, 0)
        ray = sample(Bsdf(whole.point, whole.helper, BLACK, None, whole.gloss), to_sky, a, b)
        _add(sums.glossy[patch, sector_of(ray.wi)], scaled(ray.weight, share), terms)
        _add(sums.diffuse[patch], scaled(folded, share), terms)


@inlined
def _add(total: Array, colour: Vec, terms: Array) -> None:
    red, green, blue = np.float32(colour[0]), np.float32(colour[1]), np.float32(colour[2])
    for term in range(len(total)):
        total[term] += red * terms[0, term] + green * terms[1, term] + blue * terms[2, term]
