"""The vectors themselves, compressed by clustered PCA (Sloan, Hall, Hart and Snyder 2003).

A vector is t = sum over k of w_k B_k, in the basis B of its cluster.
"""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from cavebake.maths import harmonics
from cavebake.maths.geometry import TINY, Array
from cavebake.pipeline.grouping import sum_by
from cavebake.pipeline.kernels.jit import compiled, inlined
from cavebake.pipeline.tracing.window_mask import INSIDE
from cavebake.pipeline.transfer import tuning
from cavebake.pipeline.transfer.layout.runs import cut_into_runs
from cavebake.pipeline.transfer.layout.sample_layout import SampleLayout, chunks
from cavebake.pipeline.transfer.solve.bounce import Bounce, Reflectors, principal_axes
from cavebake.pipeline.transfer.solve.denoise import Denoiser
from cavebake.pipeline.transfer.solve.records import (
    GREY,
    NOTHING,
    cell_directions,
    sky_in,
    surface_in,
    tint_in,
)
from cavebake.pipeline.transfer.solve.trace import Traced
from cavebake.pipeline.transfer.solve.uniform import Uniform
from cavebake.shading.relight import Blocks, ClusterBases
from cavebake.threads import in_order, submit

_ROWS_AT_ONCE = 4  # as `_add_rows` is written


class Vectors(NamedTuple):
    """These fields of `Transfer`."""

    weights: Array
    clusters: Array
    bases: Array
    direct_tints: Array
    cluster_inside: Array
    responses: Array

    def cluster_bases(self, bands: int) -> ClusterBases:
        return ClusterBases(bands, self.bases.astype(np.float32), self.direct_tints, self.responses)

    def mean_direct(self, bands: int, shares: Array) -> Array:
        """(bands ** 2, 3), for these (T,) shares."""
        sums = sum_by(
            self.clusters, self.weights * shares[:, None].astype(np.float32), len(self.bases)
        )
        of_clusters = np.einsum("gk,gkb->gb", sums, self.bases[..., : bands**2].astype(np.float32))
        return np.asarray(of_clusters.T @ self.direct_tints, np.float32)


def make_vectors(
    layout: SampleLayout,
    traced: Traced,
    uniform: Uniform,
    bounce: Bounce,
    denoiser: Denoiser,
    bands: int,
    components: int,
) -> Vectors:
    """With no bands they hold bounced light alone, after one band that is black."""
    has_direct, bands = bands > 0, max(bands, 1)
    blocks = Blocks.of(bands, len(bounce.responses))
    full = _full_vectors(layout, traced, bounce, blocks, bands)
    full[:, blocks.bounced_correction] += uniform.bounced
    whole = uniform.direct + uniform.bounced
    direct, bounced = np.hsplit(full, [blocks.bounced.start])
    other = submit(lambda: denoiser.smooth(bounced, uniform.bounced, uniform.noise[1], whole))
    if has_direct:
        full[:, blocks.direct_correction] = uniform.direct
        denoiser.smooth(direct, uniform.direct, uniform.noise[0], whole)
    else:
        direct[:] = 0
    other.result()

    emphasis = np.full(blocks.size, tuning.EXACT_EMPHASIS, np.float32)
    emphasis[blocks.direct] = tuning.SKY_EMPHASIS / (1 + np.sqrt(np.arange(bands**2)).astype(int))
    emphasis[blocks.bounced] = tuning.SUN_EMPHASIS * np.sqrt(len(bounce.usual))
    rays = np.diff(traced.first_ray)
    starts = cut_into_runs(
        layout.codes, np.sqrt(rays), len(rays) // tuning.VECTORS_A_CLUSTER + tuning.LEAST_CLUSTERS
    )
    clusters = in_order(
        lambda own: _compress(full[own], rays[own], blocks, emphasis, components),
        [slice(*ends) for ends in pairwise(starts)],
    )
    weights, bases, tints = zip(*clusters, strict=True)
    responses = np.zeros((blocks.size, 3, len(bounce.usual)), np.float32)
    responses[blocks.bounced] = bounce.responses
    responses[blocks.bounced_correction] = np.eye(3)[..., None] * bounce.usual
    return Vectors(
        np.concatenate(weights),
        np.repeat(np.arange(len(bases), dtype=np.int32), np.diff(starts)),
        np.stack(bases),
        np.array(tints, np.float32),
        layout.region[starts[:-1]] == INSIDE,
        responses[blocks.responding],
    )


def _full_vectors(
    layout: SampleLayout, traced: Traced, bounce: Bounce, blocks: Blocks, bands: int
) -> Array:
    full = np.zeros((len(traced.scales), blocks.size), np.float32)
    sky_table = harmonics.basis(cell_directions(), bands).astype(np.float32)

    def gather(chunk: slice) -> None:
        first_ray = traced.first_ray[chunk.start : chunk.stop + 1]
        most = np.diff(first_ray).max() + _ROWS_AT_ONCE
        rows, weights = np.zeros((2, most), np.int32), np.zeros((2, most), np.float32)
        _gather(
            traced._replace(first_ray=first_ray, scales=traced.scales[chunk]), bounce.reflectors,
            bounce.table, sky_table, blocks.bounced.start, rows, weights, full[chunk],
        )  # fmt: skip

    list(in_order(gather, chunks(layout)))
    return full


def _compress(
    vectors: Array, rays: Array, blocks: Blocks, emphasis: Array, components: int
) -> tuple[Array, Array, Array]:
    """A cluster's weights, basis and tint."""
    direct = vectors[:, :1] * np.float32(np.sqrt(4 * np.pi))  # of a uniform sky
    in_colour = abs(vectors[:, blocks.direct_correction]).sum(axis=0)
    tint = (in_colour + TINY) / (abs(direct).sum() + TINY)
    vectors[:, blocks.direct_correction] -= direct * tint
    vectors *= emphasis
    # An error shows more in the dark, and a vector with few rays is mostly noise.
    brightness = np.linalg.norm(vectors, axis=1) + tuning.NO_LIGHT
    axes = principal_axes(
        vectors * np.sqrt(rays / brightness, dtype=np.float32)[:, None], components
    )
    return (vectors @ axes).astype(np.float16), (axes.T / emphasis).astype(np.float16), tint


@compiled
def _gather(
    traced: Traced,
    reflectors: Reflectors,
    table: Array,
    sky_table: Array,
    first_bounced: int,
    rows: Array,
    weights: Array,
    full: Array,
) -> None:
    """A vector's rays are first sorted into rows of either table, without a branch, so that their
    cache misses overlap."""
    sectors = table.shape[1]
    terms = table.reshape(len(table) * sectors, table.shape[2])
    for index in range(len(full)):
        scale, hits, misses = traced.scales[index], 0, 0
        for record in traced.records[traced.first_ray[index] : traced.first_ray[index + 1]]:
            met, sector = surface_in(max(record, 0))
            share = scale * traced.palette[tint_in(record), GREY]
            rows[0, hits] = reflectors.patch[met] * sectors + min(sector, sectors - 1)
            weights[0, hits] = share * reflectors.strength[met]
            rows[1, misses], mis_weight = sky_in(record)
            weights[1, misses] = share * mis_weight
            hits, misses = hits + (record >= 0), misses + (record < NOTHING)
        _add_rows(full[index, first_bounced:], terms, rows[0], weights[0], hits)
        _add_rows(full[index], sky_table, rows[1], weights[1], misses)


@inlined
def _add_rows(total: Array, table: Array, rows: Array, weights: Array, count: int) -> None:
    for spare in range(count, count + _ROWS_AT_ONCE):
        rows[spare], weights[spare] = 0, 0
    for at in range(0, count, _ROWS_AT_ONCE):
        a, b, c, d = table[rows[at]], table[rows[at + 1]], table[rows[at + 2]], table[rows[at + 3]]
        p, q, r, s = weights[at], weights[at + 1], weights[at + 2], weights[at + 3]
        for term in range(len(a)):
            total[term] += p * a[term] + q * b[term] + r * c[term] + s * d[term]
