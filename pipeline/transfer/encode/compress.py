"""The vectors themselves, compressed by clustered PCA (Sloan, Hall, Hart and Snyder 2003).

A vector is t = sum over k of w_k B_k, in the basis B of its cluster. Only one cluster's full
vectors exist at a time, with those around it that its filter needs.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from cavebake.io.progress import in_parallel
from cavebake.kernels.jit import compiled, inlined
from cavebake.maths import harmonics
from cavebake.maths.geometry import TINY, Array
from cavebake.shading.transfer_vector import Blocks
from cavebake.tracing.window_mask import (
    INSIDE,
)

from .. import tuning
from ..layout.runs import cut_into_runs
from ..layout.sample_layout import SampleLayout
from ..solve.bounce import Bounce, Reflectors, principal_axes
from ..solve.denoise import Filters
from ..solve.records import NOTHING, cell_directions, sky_in, surface_in
from ..solve.trace import Traced
from ..solve.uniform import Uniform


class Vectors(NamedTuple):
    """These fields of `Transfer`."""

    weights: Array
    clusters: Array
    bases: Array
    direct_tints: Array
    cluster_inside: Array
    responses: Array
    glow: Array


def make_vectors(
    layout: SampleLayout,
    traced: Traced,
    uniform: Uniform,
    bounce: Bounce,
    filters: Filters,
    transmittance: float,
    bands: int,
    components: int,
    emitted: Array,
) -> Vectors:
    """`emitted` is (T, 3), and needs no filter."""
    rank, rays = len(bounce.responses), np.diff(traced.first_ray)
    blocks, sky_table = Blocks.of(bands, rank), harmonics.basis(cell_directions(), bands)
    tables = bounce.reflectors, bounce.table, sky_table.astype(np.float32), transmittance
    emphasis = np.full(blocks.size, tuning.EXACT_EMPHASIS, np.float32)
    emphasis[blocks.direct] = tuning.SKY_EMPHASIS / (1 + np.sqrt(np.arange(bands**2)).astype(int))
    emphasis[blocks.bounced] = tuning.SUN_EMPHASIS * np.sqrt(len(bounce.usual))
    # As filtered: a black vector that took light from its neighbours would rule its cluster's fit.
    lights = zip(filters[:2], (uniform.direct, uniform.bounced), strict=True)
    brightness = np.add(*(each @ (each @ own.mean(axis=1)) for each, own in lights))
    glowing = emitted.mean(axis=1)
    emitted_unit = (layout.importance @ glowing + TINY) / (
        layout.importance @ brightness + tuning.DIM_SCENE
    )
    emitted_unit = max(emitted_unit, glowing.max() / tuning.BRIGHTEST_GLOW)
    brightness = brightness + glowing / emitted_unit

    def compress(run: slice) -> tuple[Array, Array, Array]:
        near = _columns(filters.direct[run])
        known = _columns(filters.direct[near])
        full = np.zeros((len(known), blocks.size), np.float32)
        _gather(traced, *tables, known, blocks.bounced.start, full)
        direct = full[:, blocks.direct][:, :1] * np.float32(np.sqrt(4 * np.pi))  # of a uniform sky
        tint = (uniform.direct[known].sum(axis=0) + TINY) / (direct.sum() + TINY)
        full[:, blocks.direct_correction] = uniform.direct[known] - direct * tint
        full[:, blocks.bounced_correction] += uniform.bounced[known]
        parts = np.hsplit(full[:, : blocks.emitted.start], [blocks.bounced.start])
        full = np.hstack([
            *(_cut(each[run] + filters.sharpening[run], near) @ (_cut(each[near], known) @ part)
              for each, part in zip(filters[:2], parts, strict=True)),
            (emitted[run] / emitted_unit).astype(np.float32),
        ])  # fmt: skip
        full *= emphasis
        trust = np.sqrt(rays[run] / (brightness[run] + tuning.NO_LIGHT))
        axes = principal_axes(full * trust[:, None].astype(np.float32), components)
        return (full @ axes).astype(np.float16), (axes.T / emphasis).astype(np.float16), tint

    starts = cut_into_runs(
        layout.codes, np.sqrt(rays), len(rays) // tuning.VECTORS_A_CLUSTER + tuning.LEAST_CLUSTERS
    )
    runs = [slice(*ends) for ends in zip(starts[:-1].tolist(), starts[1:].tolist(), strict=True)]
    weights, bases, tints = zip(*in_parallel(compress, runs, "compressing"), strict=True)
    responses = np.zeros((blocks.size, 3, len(bounce.usual)), np.float32)
    responses[blocks.bounced] = bounce.responses
    responses[blocks.bounced_correction] = np.eye(3)[..., None] * bounce.usual
    glow = np.zeros((blocks.size, 3), np.float32)
    glow[blocks.emitted] = emitted.any() * emitted_unit * np.eye(3)
    return Vectors(
        np.concatenate(weights),
        np.repeat(np.arange(len(runs), dtype=np.int32), np.diff(starts)),
        np.stack(bases),
        np.array(tints, np.float32),
        layout.region[starts[:-1]] == INSIDE,
        responses[blocks.responding],
        glow[blocks.responding],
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
    transmittance: float,
    indices: Array,
    first_bounced: int,
    full: Array,
) -> None:
    for place in range(len(full)):
        index, direct, bounced = indices[place], full[place], full[place, first_bounced:]
        scale = traced.scales[index]
        for record in traced.records[traced.first_ray[index] : traced.first_ray[index + 1]]:
            if record >= 0:
                met, sector = surface_in(record)
                terms = table[reflectors.patch[met], min(sector, table.shape[1] - 1)]
                _add(bounced, scale * reflectors.strength[met], terms)
            elif record != NOTHING:
                cell, mis_weight = sky_in(record)
                _add(
                    direct,
                    np.float32(scale * mis_weight * (transmittance if record & 1 else 1.0)),
                    sky_table[cell],
                )


@inlined
def _add(total: Array, weight: np.float32, values: Array) -> None:
    for term in range(len(values)):
        total[term] += weight * values[term]
