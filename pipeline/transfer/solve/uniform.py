"""Every bounce of a uniform sky, solved on the vectors themselves; lamps bounce the same way."""

from dataclasses import dataclass

import numpy as np

from cavebake.maths.geometry import TINY, Array
from cavebake.pipeline.kernels.jit import BLACK, add_to_row, along, compiled, row, scaled
from cavebake.pipeline.kernels.prefetch import prefetch
from cavebake.pipeline.transfer import tuning
from cavebake.pipeline.transfer.layout.sample_layout import SampleLayout, chunks
from cavebake.pipeline.transfer.solve.records import NOTHING, sky_in, surface_in, tint_in
from cavebake.pipeline.transfer.solve.trace import Traced
from cavebake.threads import in_order

_RAYS_AHEAD = 16  # their rows arrive in about the time that it takes to come to them
_WORTH_SHARING = 4  # colours; fewer are gathered sooner one by one
_FLOATS_A_LINE = 16  # of the cache


@dataclass(frozen=True)
class Uniform:
    """(T, 3) each: what a white surface would send out."""

    direct: Array
    bounced: Array
    bounces: int
    first_share: Array  # (3,) of the bounced light that is seen, that of the first bounce
    noise: Array  # (2, T): for both, another draw of its mean's error


def solve_uniform(layout: SampleLayout, traced: Traced, albedo: Array) -> Uniform:
    direct = gathered(layout, traced, None)
    bounced, bounces, first_share = interreflect(layout, traced, albedo, direct)
    noise = [noise_of(layout, traced, each) for each in (None, albedo * (direct + bounced))]
    return Uniform(direct, bounced, bounces, first_share, np.hstack(noise).T)


def noise_of(layout: SampleLayout, traced: Traced, leaving: Array | None) -> Array:
    """Of each colour's mean in `gathered`: the difference between the halves of a vector's rays."""
    first_ray = traced.first_ray.repeat(2)[:-1]
    first_ray[1::2] += np.diff(traced.first_ray) // 2
    halves = gathered(
        layout, traced._replace(first_ray=first_ray, scales=traced.scales.repeat(2)), leaving
    )
    apart = halves[0::2] - halves[1::2]
    return np.asarray((apart[:, 0::3] + apart[:, 1::3] + apart[:, 2::3]) / 3)


def interreflect(
    layout: SampleLayout, traced: Traced, albedo: Array, direct: Array
) -> tuple[Array, int, Array]:
    """As in `Uniform`. Bounces soon shrink by a steady ratio, so the rest is added as a geometric
    series. Each three columns stop when they have settled, whatever the others do."""
    importance = layout.importance.astype(np.float32)

    def seen(values: Array) -> Array:
        return np.asarray(importance @ values + TINY)

    def colours_of(values: Array) -> list[Array]:
        return [np.ascontiguousarray(part) for part in np.hsplit(values, values.shape[1] // 3)]

    latest, albedos = colours_of(direct), colours_of(albedo)
    totals, estimates = ([np.zeros_like(part) for part in latest] for _ in range(2))
    first = [*map(seen, latest)]
    waiting, bounces = [*range(len(latest))], 0
    while waiting and bounces < tuning.MOST_BOUNCES:
        bounces += 1
        arriving = gathered(layout, traced, np.hstack([albedos[n] * latest[n] for n in waiting]))
        if bounces == 1:
            once = seen(arriving)
        for n, bounce in zip([*waiting], colours_of(arriving), strict=True):
            ratio = np.minimum(seen(bounce) / seen(latest[n]), tuning.SLOWEST_DECAY)
            totals[n] += bounce
            estimate = totals[n] + (ratio / (1 - ratio)).astype(np.float32) * bounce
            change, whole = seen(abs(estimate - estimates[n])), seen(estimate) + first[n]
            latest[n], estimates[n] = bounce, estimate
            if (change <= tuning.SETTLED * whole + TINY).all():
                waiting.remove(n)
    bounced = np.hstack(estimates)
    return bounced, bounces, once / seen(bounced)


def gathered(layout: SampleLayout, traced: Traced, leaving: Array | None) -> Array:
    """What each vector's rays find: of `leaving`, which is (T, 3 n), or else of a uniform sky."""
    if leaving is not None and 3 < leaving.shape[1] < 3 * _WORTH_SHARING:
        colours = np.hsplit(leaving, leaving.shape[1] // 3)
        return np.hstack([gathered(layout, traced, colour) for colour in colours])
    parts, width = (
        len(traced.scales) // len(layout.region),
        3 if leaving is None else leaving.shape[1],
    )
    arriving = np.zeros((len(traced.scales), width), np.float32)
    if leaving is not None:
        # The sky's records read its last row, so that the loop has no branch.
        table = np.zeros((len(leaving) + 1, width), np.float32)
        table[:-1] = leaving
        tints = np.tile(traced.palette[:, :3], width // 3)

    def gather(vectors: slice) -> None:
        chunk = slice(parts * vectors.start, parts * vectors.stop)
        if leaving is None:
            _gather_sky(traced, chunk.start, arriving[chunk])
        else:
            (_gather if width == 3 else _gather_many)(
                traced, table, tints, chunk.start, arriving[chunk]
            )

    list(in_order(gather, chunks(layout)))
    return arriving


@compiled
def _gather_many(traced: Traced, table: Array, tints: Array, start: int, arriving: Array) -> None:
    """Several colours share each ray's cache miss. One alone is quicker in registers."""
    flat, last = table.reshape(table.size), len(traced.records) - 1
    for place in range(len(arriving)):
        index, sums = start + place, arriving[place]
        for ray in range(traced.first_ray[index], traced.first_ray[index + 1]):
            later = surface_in(max(traced.records[min(ray + _RAYS_AHEAD, last)], 0))[0]
            for column in range(0, len(sums) + _FLOATS_A_LINE - 1, _FLOATS_A_LINE):
                prefetch(flat, later * len(sums) + column)
            record = traced.records[ray]
            if record >= 0:
                met, tint = table[surface_in(record)[0]], tints[tint_in(record)]
                for column in range(len(sums)):
                    sums[column] += met[column] * tint[column]
        for column in range(len(sums)):
            sums[column] *= traced.scales[index]


@compiled
def _gather(traced: Traced, table: Array, tints: Array, start: int, arriving: Array) -> None:
    for place in range(len(arriving)):
        red = green = blue = np.float32(0)
        for record in traced.records[
            traced.first_ray[start + place] : traced.first_ray[start + place + 1]
        ]:
            at = min(np.uint32(surface_in(record)[0]), np.uint32(len(table) - 1))
            tint = np.uint32(tint_in(record))
            red += table[at, 0] * tints[tint, 0]
            green += table[at, 1] * tints[tint, 1]
            blue += table[at, 2] * tints[tint, 2]
        scale = traced.scales[start + place]
        arriving[place, 0] = scale * red
        arriving[place, 1] = scale * green
        arriving[place, 2] = scale * blue


@compiled
def _gather_sky(traced: Traced, start: int, arriving: Array) -> None:
    for place in range(len(arriving)):
        total = BLACK
        for record in traced.records[
            traced.first_ray[start + place] : traced.first_ray[start + place + 1]
        ]:
            share = sky_in(record)[1] * (record < NOTHING)
            total = along(total, row(traced.palette, tint_in(record)), share)
        add_to_row(arriving, place, scaled(total, np.float64(traced.scales[start + place])))
