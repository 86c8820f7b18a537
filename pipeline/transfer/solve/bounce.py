"""How bounced light depends on the direction of the sky, solved on a few thousand patches.

Bounced light is smooth, so a few dozen functions of direction, fitted to the scene, carry it.
Within a patch each vector reflects in proportion to its brightness under a uniform sky, which keeps
corners and creases dark. The bounces are the series of radiosity (Goral, Torrance, Greenberg
and Battaile 1984), L = sum over k of (albedo form_factors)^k L_1, with a function for each L.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from cavebake.maths.geometry import TINY, Array
from cavebake.pipeline.kernels.jit import compiled
from cavebake.pipeline.tracing.host_scene import HostScene
from cavebake.pipeline.transfer import tuning
from cavebake.pipeline.transfer.layout.sample_layout import SampleLayout
from cavebake.pipeline.transfer.solve.gloss import gloss_by_sector
from cavebake.pipeline.transfer.solve.patches import Patches, make_patches
from cavebake.pipeline.transfer.solve.records import (
    GREY,
    NOTHING,
    nearest_cells,
    sky_in,
    surface_in,
    tint_in,
)
from cavebake.pipeline.transfer.solve.trace import Traced
from cavebake.pipeline.transfer.solve.uniform import Uniform
from cavebake.pipeline.transfer.tuning import Quality
from cavebake.shading.relight import sky_cells
from cavebake.threads import for_spans, in_order

_COUNTERS = 4  # pieces, each with a table of its own
_ROWS_A_PIECE, _PATCHES_A_PIECE = 512, 64
_SPARE_AXES = 1.5  # times those wanted are iterated, so that the last of those converge too
_SUBSPACE_ROUNDS = 2  # of power iteration (Halko, Martinsson and Tropp 2011)


class Reflectors(NamedTuple):
    """A ray gathers strength * table[patch, sector] where it hits. Its vector indexes both."""

    patch: Array
    strength: Array


@dataclass(frozen=True)
class Bounce:
    reflectors: Reflectors
    table: Array  # (patches, 1 or SECTORS, rank + 3): with the correction
    responses: Array  # (rank, 3, cells): from the radiance of the sky's cells to each term's colour
    usual: Array  # (cells,) how much of the bounced light each gives; they sum to 1


def solve_bounces(
    glossy: HostScene | None,
    layout: SampleLayout,
    traced: Traced,
    uniform: Uniform,
    albedo: Array,
    quality: Quality,
) -> Bounce:
    """`glossy` is the scene, unless it is all matte."""
    arriving = uniform.direct + uniform.bounced + tuning.NO_LIGHT
    leaving = (albedo * arriving).mean(axis=1) + TINY
    light = layout.areas * leaving
    worth = np.sqrt(layout.importance * light) + TINY
    patches = make_patches(layout, traced, worth, quality.patches)
    patch = patches.of_vector
    # A vector counts in its patch by how much the others gather from it, not by its area.
    weights = layout.importance * traced.scales

    def count_hits(first: int) -> Array:
        _count_hits(traced, weights, first, _COUNTERS, counts := np.zeros(len(patch)))
        return counts

    gathered = np.sum(list(in_order(count_hits, range(_COUNTERS))), axis=0)
    gathered += TINY
    shares = gathered / patches.sums(gathered)[patch]

    def mean(values: Array) -> Array:
        return patches.sums(shares[:, None] * values).astype(np.float32)

    usually_leaving, bounced = mean(leaving[:, None]), uniform.bounced + tuning.NO_LIGHT
    strength = leaving / usually_leaving[patch, 0]
    reflectors = Reflectors(patch, strength.astype(np.float32))
    form_factors, direct = _couple(traced, reflectors, patches, shares, quality.sky_cells)
    # The uniform sky's bounces stop once what is seen has settled, so a hidden patch may be black
    # though it sees light. Its few lit vectors then have a vast strength, and the series would grow
    # without end. So no patch may gather more than it did under that sky.
    gathering = _product(form_factors, usually_leaving) + np.float32(TINY)
    form_factors *= np.minimum(1, mean(bounced).mean(axis=1, keepdims=True) / gathering)
    first_albedo = mean(albedo * uniform.direct) / (direct.sum(axis=1, keepdims=True) + TINY)
    later_albedo = mean(albedo * bounced) / mean(bounced)

    importance = patches.sums(layout.importance) + TINY
    sampled = max(tuning.FEWEST_VIEWERS, tuning.VIEWERS_A_TERM * quality.rank)
    marks = (np.arange(sampled) + 0.5) / sampled * importance.sum()
    sample = np.searchsorted(np.cumsum(importance), marks)
    viewers = form_factors[sample] / np.sqrt(mean(arriving).mean(axis=1))[sample, None]
    emphasis = np.where(
        sky_cells(quality.sky_cells)[:, 1] > tuning.HORIZON, 1, tuning.GROUND_EMPHASIS
    ).astype(np.float32)
    once = _product(viewers, first_albedo.mean(axis=1, keepdims=True) * direct)
    functions = principal_axes(once * emphasis, quality.rank)

    source = first_albedo[..., None] * (direct @ (emphasis[:, None] * functions))[:, None]
    total = _all_bounces(
        form_factors, source, later_albedo, importance, uniform.bounces + 2
    ).reshape(len(source), -1)
    coloured = principal_axes(_product(viewers, total), quality.rank)
    responses = coloured.T.reshape(quality.rank, 3, -1) @ (functions.T / emphasis)
    usual = once.sum(axis=0, dtype=float) + TINY
    table = total @ coloured
    table = np.hstack([table, -table @ responses.sum(axis=2)])[:, None]
    if glossy:
        terms = (emphasis[:, None] * functions) @ coloured.reshape(3, -1, quality.rank)
        gloss = gloss_by_sector(glossy, layout, traced, patches, shares, terms)
        table = table + np.pad(gloss, ((0, 0), (0, 0), (0, 3)))
    return Bounce(reflectors, table, responses, usual / usual.sum())


@compiled
def _count_hits(traced: Traced, weights: Array, first: int, step: int, gathered: Array) -> None:
    for index in range(first, len(weights), step):
        for record in traced.records[traced.first_ray[index] : traced.first_ray[index + 1]]:
            gathered[surface_in(max(record, 0))[0]] += weights[index] * (record >= 0)


def principal_axes(rows: Array, count: int) -> Array:
    """(columns, count) orthonormal, the strongest first."""
    rows = rows / (abs(rows).max() + np.float32(TINY))
    gram, span = (rows.T @ rows).astype(float), None
    iterated = round(_SPARE_AXES * count)
    if len(gram) > 3 * iterated:  # narrow it down first, by subspace iteration
        span = gram[:, np.argsort(-gram.diagonal(), kind="stable")[:iterated]]
        for _ in range(_SUBSPACE_ROUNDS):
            span = np.linalg.qr(gram @ span)[0]
        gram = span.T @ gram @ span
    axes = np.linalg.eigh(gram)[1][:, : -count - 1 : -1]
    return np.ascontiguousarray(axes if span is None else span @ axes, np.float32)


def _all_bounces(
    form_factors: Array, source: Array, albedo: Array, importance: Array, count: int
) -> Array:
    """(patches, 3, rank) leaving each patch."""
    if (source == source[:, :1]).all() and (albedo == albedo[:, :1]).all() and source.shape[1] == 3:
        return _all_bounces(form_factors, source[:, :1], albedo[:, :1], importance, count).repeat(
            3, axis=1
        )
    latest, total = source, source.copy()
    for _ in range(count):
        before = importance @ abs(latest[..., 0]) + TINY
        latest = albedo[..., None] * _product(
            form_factors, latest.reshape(len(latest), -1)
        ).reshape(latest.shape)
        total += latest
    ratio = np.minimum(importance @ abs(latest[..., 0]) / before, tuning.SLOWEST_DECAY).astype(
        np.float32
    )
    return np.asarray(total + (ratio / (1 - ratio))[:, None] * latest)


def _product(left: Array, right: Array) -> Array:
    out = np.empty((len(left), right.shape[1]), np.float32)
    for_spans(lambda rows: np.matmul(left[rows], right, out=out[rows]), len(left), _ROWS_A_PIECE)
    return out


def _couple(
    traced: Traced,
    reflectors: Reflectors,
    patches: Patches,
    shares: Array,
    cells: int,
) -> tuple[Array, Array]:
    """How much each patch sees of each other one, and of each cell of the sky."""
    count = len(patches.starts) - 1
    form_factors = np.zeros((count, count), np.float32)
    direct = np.zeros((count, cells), np.float32)
    nearest, evening = nearest_cells(cells)
    weights = shares * traced.scales
    for_spans(
        lambda s: _sum_patches(
            traced,
            reflectors,
            patches._replace(starts=patches.starts[s.start : s.stop + 1]),
            weights,
            nearest,
            form_factors[s],
            direct[s],
        ),
        count,
        _PATCHES_A_PIECE,
    )
    direct *= evening
    return form_factors, direct


@compiled
def _sum_patches(
    traced: Traced,
    reflectors: Reflectors,
    patches: Patches,
    weights: Array,
    nearest: Array,
    form_factors: Array,
    direct: Array,
) -> None:
    for patch in range(len(form_factors)):
        for index in patches.members[patches.starts[patch] : patches.starts[patch + 1]]:
            for record in traced.records[traced.first_ray[index] : traced.first_ray[index + 1]]:
                share = weights[index] * traced.palette[tint_in(record), GREY]
                if record >= 0:
                    met = surface_in(record)[0]
                    form_factors[patch, reflectors.patch[met]] += share * reflectors.strength[met]
                elif record != NOTHING:
                    cell, mis_weight = sky_in(record)
                    direct[patch, nearest[cell]] += share * mis_weight
