"""Every bounce of a uniform sky, and of what glows, solved on the vectors themselves."""

from dataclasses import dataclass

import numpy as np

from cavebake.kernels.jit import Vec, compiled
from cavebake.maths.geometry import TINY, Array
from cavebake.threads import in_order

from .. import tuning
from ..layout.sample_layout import SampleLayout, chunks
from .records import NOTHING, sky_in, surface_in
from .trace import Traced


@dataclass(frozen=True)
class Uniform:
    """(T, 3) each: what a white surface would send out."""

    direct: Array
    bounced: Array
    emitted: Array
    bounces: int
    noise: Array  # (3, T): for each of the three, another draw of its mean's error


def solve_uniform(
    layout: SampleLayout, traced: Traced, tint: Vec, albedo: Array, emission: Array
) -> Uniform:
    direct = _gathered(layout, traced, tint, np.zeros_like(albedo), sky=True)
    bounced, bounces = _interreflect(layout, traced, tint, albedo, direct)
    emitted = np.zeros_like(direct)
    if emission.any():
        emitted = _gathered(layout, traced, tint, emission, sky=False)
        emitted += _interreflect(layout, traced, tint, albedo, emitted)[0]
    noise = np.zeros((3, len(direct)), np.float32)
    sources = np.zeros_like(direct), albedo * (direct + bounced), emission + albedo * emitted
    for kind, leaving in enumerate(sources[: 2 + emission.any()]):
        halves = _gathered(layout, _halved(traced), tint, leaving, sky=kind == 0).mean(axis=1)
        noise[kind] = halves[0::2] - halves[1::2]
    return Uniform(direct, bounced, emitted, bounces, noise)


def _halved(traced: Traced) -> Traced:
    """Each vector as two, with half its rays each."""
    first_ray = traced.first_ray.repeat(2)[:-1]
    first_ray[1::2] += np.diff(traced.first_ray) // 2
    return Traced(traced.records, first_ray, traced.scales.repeat(2))


def _interreflect(
    layout: SampleLayout, traced: Traced, tint: Vec, albedo: Array, direct: Array
) -> tuple[Array, int]:
    """Bounces soon shrink by a steady ratio, so the rest is added as a geometric series."""

    def seen(values: Array) -> Array:
        return layout.importance @ values + TINY

    latest, total, estimate = direct, np.zeros_like(direct), np.zeros_like(direct)
    for bounces in range(1, tuning.MOST_BOUNCES + 1):  # noqa: B007
        before, latest = seen(latest), _gathered(layout, traced, tint, albedo * latest, sky=False)
        total += latest
        ratio = np.minimum(seen(latest) / before, tuning.SLOWEST_DECAY).astype(np.float32)
        previous, estimate = estimate, total + ratio / (1 - ratio) * latest
        if (seen(abs(estimate - previous)) <= tuning.SETTLED * seen(estimate + direct)).all():
            break
    return estimate, bounces


def _gathered(layout: SampleLayout, traced: Traced, tint: Vec, leaving: Array, sky: bool) -> Array:
    # Indexed by the record itself, so that the loop has no branch on glass.
    table = np.stack([leaving, leaving * np.array(tint, np.float32)], axis=1).reshape(-1, 3)
    table, parts = np.vstack([table, np.zeros(3, np.float32)]), len(traced.scales) // len(leaving)
    arriving = np.empty((len(traced.scales), 3), np.float32)

    def gather(vectors: slice) -> None:
        chunk = slice(parts * vectors.start, parts * vectors.stop)
        if sky:
            _gather_sky(traced, tint, chunk.start, arriving[chunk])
        else:
            _gather(traced, table, chunk.start, arriving[chunk])

    list(in_order(gather, chunks(layout)))
    return arriving


@compiled
def _gather(traced: Traced, table: Array, start: int, arriving: Array) -> None:
    for place in range(len(arriving)):
        red = green = blue = np.float32(0)
        for record in traced.records[
            traced.first_ray[start + place] : traced.first_ray[start + place + 1]
        ]:
            at = min(np.uint32(surface_in(record)[0]), np.uint32(len(table) - 1))
            red, green, blue = red + table[at, 0], green + table[at, 1], blue + table[at, 2]
        scale = traced.scales[start + place]
        arriving[place, 0] = scale * red
        arriving[place, 1] = scale * green
        arriving[place, 2] = scale * blue


@compiled
def _gather_sky(traced: Traced, tint: Vec, start: int, arriving: Array) -> None:
    for place in range(len(arriving)):
        clear = glazed = 0.0
        for record in traced.records[
            traced.first_ray[start + place] : traced.first_ray[start + place + 1]
        ]:
            share = sky_in(record)[1] * (record < NOTHING)
            clear, glazed = clear + share * (1 - (record & 1)), glazed + share * (record & 1)
        for channel in range(3):
            arriving[place, channel] = traced.scales[start + place] * (
                clear + tint[channel] * glazed
            )
