"""The vectors themselves, gathered and compressed cluster by cluster (clustered PCA).

A full vector has five parts: direct transfer in spherical harmonics; what makes its colour exact
under a uniform sky; bounced terms; the same correction for those; and light from what glows. Only
one cluster's full vectors exist at a time.
"""

from typing import NamedTuple

import numpy as np

from cavebake.kernels.jit import compiled, inlined
from cavebake.maths import harmonics
from cavebake.maths.geometry import Array
from cavebake.pipeline.engine.progress import in_parallel

from ..layout.runs import cut_into_runs
from ..layout.sample_layout import SampleLayout
from ..layout.sides import INSIDE
from ..solve.bounce import Bounce, Reflectors, principal_axes
from ..solve.records import NOTHING, cell_directions, sky_in
from ..solve.trace import Traced
from ..solve.uniform import Uniform

_VECTORS_A_CLUSTER = 700

# How strongly each part shows under a natural sky whose mean radiance is 1, half of it sun.
_SKY, _SUN, _EXACT = 3.5, 0.5, 3.0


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
    transmittance: float,
    bands: int,
    components: int,
) -> Vectors:
    terms, rank = bands**2, len(bounce.responses)
    sky_table = harmonics.basis(cell_directions(), bands).astype(np.float32)
    band = np.repeat(np.arange(bands), 2 * np.arange(bands) + 1)
    sun = _SUN * np.sqrt(len(bounce.usual))
    emphasis = np.concatenate(
        [_SKY / (1 + band), np.full(3, _EXACT), np.full(rank, sun), np.full(6, _EXACT)]
    ).astype(np.float32)
    under_uniform = bounce.responses.sum(axis=2)
    brightness = (uniform.direct + uniform.bounced).mean(axis=1)
    # Glow is stored as bright as the sky's light, whatever their real ratio.
    glow_unit = (layout.importance @ uniform.glow.mean(axis=1) + 1e-20) / (
        layout.importance @ brightness + 1e-3
    )
    brightness = brightness + uniform.glow.mean(axis=1) / glow_unit
    rays = np.diff(layout.first_ray)

    def compress(run: slice) -> tuple[Array, Array, Array]:
        full = np.zeros((run.stop - run.start, len(emphasis)), np.float32)
        _gather(traced, bounce.reflectors, bounce.table, sky_table, transmittance, run.start, full)
        direct, bounced = (
            full[:, :1] * np.float32(np.sqrt(4 * np.pi)),
            full[:, terms + 3 : -6] @ under_uniform,
        )
        tint = (uniform.direct[run].sum(axis=0) + 1e-20) / (direct.sum() + 1e-20)
        full[:, terms : terms + 3] = uniform.direct[run] - direct * tint
        full[:, -6:-3] = uniform.bounced[run] - bounced
        full[:, -3:] = uniform.glow[run] / glow_unit
        full *= emphasis
        trust = np.sqrt(rays[run] / (brightness[run] + 0.1 * brightness[run].mean() + 1e-12))
        axes = principal_axes(full * trust[:, None].astype(np.float32), components)
        return (full @ axes).astype(np.float16), (axes.T / emphasis).astype(np.float16), tint

    starts = cut_into_runs(layout.codes, np.sqrt(rays), len(rays) // _VECTORS_A_CLUSTER + 16)
    runs = [slice(*ends) for ends in zip(starts[:-1].tolist(), starts[1:].tolist(), strict=True)]
    weights, bases, tints = zip(*in_parallel(compress, runs, "compressing"), strict=True)
    exact = np.eye(3)[..., None] * bounce.usual
    return Vectors(
        np.concatenate(weights),
        np.repeat(np.arange(len(runs), dtype=np.int32), np.diff(starts)),
        np.stack(bases),
        np.array(tints, np.float32),
        layout.region[starts[:-1]] == INSIDE,
        np.concatenate([bounce.responses, exact, 0 * exact], dtype=np.float32),
        np.concatenate(
            [np.zeros((rank + 3, 3)), uniform.glow.any() * glow_unit * np.eye(3)], dtype=np.float32
        ),
    )


@compiled
def _gather(
    traced: Traced,
    reflectors: Reflectors,
    table: Array,
    sky_table: Array,
    transmittance: float,
    start: int,
    full: Array,
) -> None:
    terms = sky_table.shape[1]
    for place in range(len(full)):
        vector, direct, bounced = start + place, full[place, :terms], full[place, terms + 3 :]
        scale = traced.scales[vector]
        for record in traced.records[traced.first_ray[vector] : traced.first_ray[vector + 1]]:
            if record >= 0:
                _add(bounced, scale * reflectors.strength[record], table[reflectors.patch[record]])
            elif record != NOTHING:
                cell, share = sky_in(record)
                _add(
                    direct,
                    np.float32(scale * share * (transmittance if record & 1 else 1.0)),
                    sky_table[cell],
                )


@inlined
def _add(total: Array, weight: np.float32, values: Array) -> None:
    for term in range(len(values)):
        total[term] += weight * values[term]
