"""The vectors themselves, compressed by clustered PCA (Sloan, Hall, Hart and Snyder 2003).

A vector is t = sum over k of w_k B_k, in the basis B of its cluster. Full vectors exist only for
a group of clusters at a time, with those around it that its filter needs.
"""

from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy import sparse

from cavebake.maths import harmonics
from cavebake.maths.geometry import TINY, Array
from cavebake.pipeline.engine.cluster.spread import spread
from cavebake.pipeline.kernels.jit import compiled, inlined
from cavebake.pipeline.tracing.window_mask import INSIDE
from cavebake.pipeline.transfer import tuning
from cavebake.pipeline.transfer.layout.runs import cut_into_runs
from cavebake.pipeline.transfer.layout.sample_layout import SampleLayout
from cavebake.pipeline.transfer.solve.bounce import Bounce, Reflectors, principal_axes
from cavebake.pipeline.transfer.solve.denoise import Filters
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
from cavebake.shading.relight import Blocks
from cavebake.threads import spans

_CLUSTERS_A_GROUP = 8  # the vectors around one cluster are nearly as many again as its own
_ROWS_AT_ONCE = 4  # as `_add_rows` is written
_LEAST_GROUPS = 32  # so that a small scene has work for every core


class Vectors(NamedTuple):
    """These fields of `Transfer`."""

    weights: Array
    clusters: Array
    bases: Array
    direct_tints: Array
    cluster_inside: Array
    responses: Array


class _Tables(NamedTuple):
    """What every group needs."""

    reflectors: Reflectors
    bounced: Array
    sky: Array
    blocks: Blocks
    emphasis: Array
    components: int


class _Group(NamedTuple):
    """Some clusters in a row, cut loose from the scene."""

    traced: Traced  # of their vectors and those around them...
    direct: Array  # ...with their light under a uniform sky
    bounced: Array
    filters: list[tuple[sparse.csr_array, sparse.csr_array]]  # both passes, for each of the two
    trust: Array  # of their own vectors
    starts: Array


def make_vectors(
    layout: SampleLayout,
    traced: Traced,
    uniform: Uniform,
    bounce: Bounce,
    filters: Filters,
    bands: int,
    components: int,
) -> Vectors:
    rank, rays = len(bounce.responses), np.diff(traced.first_ray)
    blocks, sky_table = Blocks.of(bands, rank), harmonics.basis(cell_directions(), bands)
    emphasis = np.full(blocks.size, tuning.EXACT_EMPHASIS, np.float32)
    emphasis[blocks.direct] = tuning.SKY_EMPHASIS / (1 + np.sqrt(np.arange(bands**2)).astype(int))
    emphasis[blocks.bounced] = tuning.SUN_EMPHASIS * np.sqrt(len(bounce.usual))
    # As filtered: a black vector that took light from its neighbours would rule its cluster's fit.
    lights = zip(filters[:2], (uniform.direct, uniform.bounced), strict=True)
    brightness = np.add(*(each @ (each @ own.mean(axis=1)) for each, own in lights))

    trust = np.sqrt(rays / (brightness + tuning.NO_LIGHT)).astype(np.float32)
    starts = cut_into_runs(
        layout.codes, np.sqrt(rays), len(rays) // tuning.VECTORS_A_CLUSTER + tuning.LEAST_CLUSTERS
    )

    def group(clusters: slice) -> _Group:
        own = slice(starts[clusters.start], starts[clusters.stop])
        near = _columns(filters.direct[own])
        known = _columns(filters.direct[near])
        passes = [
            (_cut(each[near], known), _cut(each[own], near) + _cut(filters.sharpening[own], near))
            for each in filters[:2]
        ]
        return _Group(
            _rays_of(traced, known), uniform.direct[known], uniform.bounced[known], passes,
            trust[own],
            starts[clusters.start : clusters.stop + 1] - own.start,
        )  # fmt: skip

    tables = _Tables(
        bounce.reflectors, bounce.table, sky_table.astype(np.float32), blocks, emphasis, components
    )
    count = len(starts) - 1
    pieces = spans(count, min(1 + count // _LEAST_GROUPS, _CLUSTERS_A_GROUP))
    groups = spread(_compress, tables, pieces, "compressing", group)
    weights, bases, tints = zip(*(cluster for each in groups for cluster in each), strict=True)
    responses = np.zeros((blocks.size, 3, len(bounce.usual)), np.float32)
    responses[blocks.bounced] = bounce.responses
    responses[blocks.bounced_correction] = np.eye(3)[..., None] * bounce.usual
    return Vectors(
        np.concatenate(weights),
        np.repeat(np.arange(count, dtype=np.int32), np.diff(starts)),
        np.stack(bases),
        np.array(tints, np.float32),
        layout.region[starts[:-1]] == INSIDE,
        responses[blocks.responding],
    )


def _compress(tables: _Tables, group: _Group) -> list[tuple[Array, Array, Array]]:
    """Each cluster's weights, basis and tint."""
    blocks, emphasis = tables.blocks, tables.emphasis
    full = np.zeros((len(group.direct), blocks.size), np.float32)
    most = np.diff(group.traced.first_ray).max() + _ROWS_AT_ONCE
    rows, weights = np.zeros((2, most), np.int32), np.zeros((2, most), np.float32)
    _gather(
        group.traced, tables.reflectors, tables.bounced, tables.sky,
        blocks.bounced.start, rows, weights, full,
    )  # fmt: skip
    full[:, blocks.direct_correction] = group.direct
    full[:, blocks.bounced_correction] += group.bounced
    parts = zip(group.filters, np.hsplit(full, [blocks.bounced.start]), strict=True)
    full = np.hstack([second @ (first @ part) for (first, second), part in parts])
    clusters = []
    for start, stop in pairwise(group.starts):
        own = full[start:stop]
        direct = own[:, blocks.direct][:, :1] * np.float32(np.sqrt(4 * np.pi))  # of a uniform sky
        in_colour = abs(own[:, blocks.direct_correction]).sum(axis=0)
        tint = (in_colour + TINY) / (abs(direct).sum() + TINY)
        own[:, blocks.direct_correction] -= direct * tint
        own *= emphasis
        axes = principal_axes(own * group.trust[start:stop, None], tables.components)
        basis = (axes.T / emphasis).astype(np.float16)
        clusters.append(((own @ axes).astype(np.float16), basis, tint))
    return clusters


def _rays_of(traced: Traced, vectors: Array) -> Traced:
    """The vectors are in order, and most follow one another."""
    starts, stops = traced.first_ray[vectors], traced.first_ray[vectors + 1]
    gaps = np.flatnonzero(np.r_[True, starts[1:] != stops[:-1], True])
    runs = zip(starts[gaps[:-1]].tolist(), stops[gaps[1:] - 1].tolist(), strict=True)
    records = np.concatenate([traced.records[start:stop] for start, stop in runs])
    return Traced(
        records, np.r_[0, np.cumsum(stops - starts)], traced.scales[vectors], traced.palette
    )


def _columns(rows: sparse.csr_array) -> Array:
    is_used = np.zeros(rows.shape[1], bool)
    is_used[rows.indices] = True
    return np.flatnonzero(is_used)


def _cut(rows: sparse.csr_array, columns: Array) -> sparse.csr_array:
    """To these columns, which hold all its entries."""
    places = np.empty(rows.shape[1], rows.indices.dtype)
    places[columns] = np.arange(len(columns))
    shape = rows.shape[0], len(columns)
    return sparse.csr_array((rows.data, places.take(rows.indices), rows.indptr), shape)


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
