"""How far a bake is from the path tracer, in each room: its mean absolute difference over the mean
radiance, and the share of what is seen that is plainly too bright or too dark.

A transfer must not depend on the lights, so the bake itself tests patches all around the eye under
a trial sky, and leaves out the lamps, and the reflections that the viewer traces. The report's
estimate, under each of the project's lights and with gloss, shares only `beyond_noise`.
"""

from dataclasses import replace
from functools import cache
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from cavebake.artifacts.formats import Light
from cavebake.maths import harmonics
from cavebake.maths.colour import LUMINANCE
from cavebake.maths.geometry import Array, latlong_directions, turn_about_y, unit
from cavebake.pipeline.engine.cluster.spread import spread
from cavebake.pipeline.kernels.embree import Bvh
from cavebake.pipeline.kernels.jit import WHITE
from cavebake.pipeline.tracing.baked import TracedTransfer
from cavebake.pipeline.tracing.direct_light import World
from cavebake.pipeline.tracing.environment import Environment
from cavebake.pipeline.tracing.host_scene import HostScene
from cavebake.pipeline.tracing.lamps import Lamps
from cavebake.pipeline.tracing.path_tracer import trace_pixels
from cavebake.pipeline.tracing.pixels import Pixels, pixels_around
from cavebake.pipeline.transfer import tuning
from cavebake.pipeline.transfer.layout.views import Views
from cavebake.pipeline.transfer.tuning import Quality
from cavebake.shading.lamps import LampTable
from cavebake.shading.relight import sky_cells
from cavebake.threads import spans

_TRIAL_SIZE = (64, 128)
_PROBES_A_PIECE = 8
_MORE_TRIES = (1, 4, 32)  # for a model that fills little of the view


class Finding(NamedTuple):
    """From one station."""

    look: Array  # towards the largest errors
    error: float
    blemished: float
    least_error: float  # that the paths' noise cannot explain

    def over(self, target: float) -> float:
        """Above 1 for a miss."""
        return max(self.least_error, self.blemished) / target


class Estimate(NamedTuple):
    stations: Array  # (S, 3), or none from outside
    findings: list[Finding]  # one for each, or the one from outside
    probes: Array  # as in `Transfer`
    radiance: float  # the mean of what is seen, under a sky of about 1; NaN if nothing is

    def over(self, target: float) -> Array:
        return np.array([finding.over(target) for finding in self.findings])

    def checks(self, origin: Array, scene_from_file: Array) -> Array:
        """As in `Transfer`."""
        file_from_scene = np.linalg.inv(scene_from_file)
        rows = [
            [*file_from_scene @ (place + origin), *unit(file_from_scene @ look), error, blemished]
            for place, (look, error, blemished, _) in zip(
                self.stations, self.findings, strict=False
            )
        ]
        return np.reshape(sorted(rows, key=lambda row: -max(row[6:])), (-1, 8))


@cache
def trial_light() -> Light:
    """A street on a bright, cloudy day: dark buildings of many heights, and a glow to one side.
    Its numbers only draw that picture."""
    x, y, z = latlong_directions(*_TRIAL_SIZE).transpose(2, 0, 1)
    skyline = 0.25 + 0.2 * (4 * x * z * (x * x - z * z) + 0.5 * x)
    glow = np.maximum(0.6 * x + 0.64 * y + 0.48 * z, 0) ** 8
    sky = np.dstack([0.15 + (0.5 + 12 * (y - skyline)).clip(0, 1) * (0.6 + 0.6 * y + 2 * glow)] * 3)
    coefficients = harmonics.project_latlong(sky, harmonics.MAX_BANDS)
    return replace(Light.uniform(WHITE), coefficients=coefficients, sky=sky)


def beyond_noise(difference: Array, noise: Array) -> Array:
    """Both are sums of absolute values. Independent errors add in squares."""
    return np.sqrt(np.maximum(difference**2 - noise**2, (tuning.NOISE_FLOOR * noise) ** 2))


class Truth(NamedTuple):
    """What the path tracer finds, which needs no bake."""

    stations: Array
    station: Array  # (N,) of each probe
    probes: Pixels
    paths: int
    halves: Array  # (2, N): the luminance by the even and by the odd paths


class _ProbeJob(NamedTuple):
    scene: HostScene
    sky: Environment
    lamps: Lamps
    portals: Array
    probes: Pixels
    uncovered: Bvh


def trace_probes(
    scene: HostScene,
    table: LampTable,
    stations: Array,
    views: Views,
    portals: Array,
    quality: Quality,
) -> Truth:
    places = [*stations] or [None]
    count = round(quality.probes / len(places) ** tuning.PROBE_SHARING)
    lines = [_probe_lines(scene, views, place, count) for place in places]
    station = np.arange(len(lines)).repeat([len(origins) for origins, _ in lines])
    origins, directions = map(np.concatenate, zip(*lines, strict=True))
    probes = pixels_around(origins, directions, tuning.PROBE_DEGREES)
    dark, uncovered = 0 * table.tints, Bvh.of_triangles(np.empty((0, 3, 3)))
    lit = scene.dimmed(dark), Environment.of(trial_light()), Lamps.of(table, dark)
    job = _ProbeJob(*lit, portals, probes, uncovered)
    ends = [*pairwise(station.searchsorted(np.arange(len(places) + 1)).tolist())]
    halves = _settled(job, [slice(*each) for each in ends if each[0] < each[1]], quality)
    return Truth(stations, station, probes, quality.paths, halves)


def _settled(job: _ProbeJob, waiting: list[slice], quality: Quality) -> Array:
    """`Truth.halves`, for the probes of these stations. One whose noise would hide the target gets
    more paths."""
    sums, paths = np.zeros((len(job.probes.centres), 2)), np.ones(len(job.probes.centres))
    done = 0
    for total in (quality.paths * times for times in tuning.MORE_PATHS):
        pieces = [
            (slice(own.start + span.start, own.start + span.stop), range(done, total))
            for own in waiting
            for span in spans(own.stop - own.start, _PROBES_A_PIECE)
        ]
        for (span, _), part in zip(
            pieces, spread(_trace_probes, job, pieces, "checking"), strict=True
        ):
            sums[span] += part @ LUMINANCE
            paths[span] = done = total
        most = tuning.MOST_NOISE * quality.target
        waiting = [own for own in waiting if abs(np.diff(sums[own])).sum() > most * sums[own].sum()]
        if not waiting:
            break
    return np.asarray(sums.T / paths)


def _trace_probes(job: _ProbeJob, piece: tuple[slice, range]) -> Array:
    world = World.of(job.scene.rays, job.sky, job.lamps, job.portals)
    span, paths = piece
    sums = trace_pixels(world, job.probes.part(span), paths, job.uncovered.handle, as_baked=True)
    return sums.radiance


def estimate_error(baked: TracedTransfer, truth: Truth) -> Estimate:
    stations, station, probes, paths, (even, odd) = truth
    if not (true := even + odd).any():
        radiance = 0.0 if len(true) else np.nan
        return Estimate(stations[:0], [], np.empty((0, 4), np.float32), radiance)
    seen = baked.seen_in(probes, min(paths, tuning.PROBE_RAYS), trial_light().lighting, 0.0)
    difference = seen @ LUMINANCE - true
    in_use = np.unique(station)
    findings = [
        _finding(probes.centres[own], true[own], difference[own], (even - odd)[own], true.mean())
        for own in station == in_use[:, None]
    ]
    dots = np.column_stack([probes.centres, difference / true.mean()])[station == 0]
    stations = stations[in_use] if len(stations) else stations
    return Estimate(stations, findings, dots.astype(np.float32), float(true.mean()))


def _finding(sights: Array, true: Array, difference: Array, noise: Array, usual: float) -> Finding:
    """`usual` is the radiance in all rooms. The error is that of the worst headings, where they
    have probes enough."""
    white = max(float(np.percentile(true, tuning.WHITE_PERCENTILE)), tuning.BLACK_VIEW * usual)
    dimming = white / np.maximum(np.maximum(true, true + difference), white)
    true, difference, noise = dimming * true, dimming * difference, dimming * noise
    headings = np.array(
        [turn_about_y(360 * n / tuning.HEADINGS)[:, 2] for n in range(tuning.HEADINGS)]
    )
    in_view = headings @ sights.T > np.cos(np.radians(tuning.VIEW_DEGREES / 2))
    in_view = np.vstack([in_view, np.ones(len(true), bool)])
    counts = in_view.sum(axis=1)
    is_sure = counts >= min(max(tuning.FEWEST_PROBES, len(true) / tuning.HEADINGS), len(true))
    errors = [
        _errors_of(difference[own], noise[own]) / max(true[own].mean(), tuning.BLACK_VIEW * usual)
        for own in in_view[is_sure]
    ]
    error, least_error = np.sort(errors, axis=0)[-tuning.WORST_HEADINGS :].mean(axis=0).tolist()

    # Against its own brightness, as after tone mapping. A probe's noise goes as the root of that.
    floor = max(tuning.SHADOW_FLOOR * float(np.median(true)), tuning.BLACK_VIEW * usual)
    brightness = np.maximum(true, true + difference) + floor
    deviation = np.sqrt(np.mean(noise**2 / brightness) * brightness)
    allowed = np.hypot(tuning.BLEMISH * brightness, tuning.SURE_DEVIATIONS * deviation)
    worst = (in_view[:-1] @ (abs(difference) / brightness)).argmax()
    return Finding(headings[worst], error, float((abs(difference) > allowed).mean()), least_error)


def _errors_of(difference: Array, noise: Array) -> Array:
    """The bake's own mean error, and the least that it can be. Where rare paths carry the light,
    noise is skewed, and only its squares subtract; their root is then a bound on the mean."""
    chance = abs(noise).mean()
    error = beyond_noise(abs(difference).mean(), chance)
    squares = difference**2 - noise**2
    doubt = tuning.SURE_DEVIATIONS * squares.std() / np.sqrt(len(squares))
    bounds = np.sqrt(
        np.maximum(squares.mean() - [0, doubt], [(tuning.NOISE_FLOOR * chance) ** 2, 0])
    )
    return np.asarray(np.minimum(error, bounds))


def _probe_lines(
    scene: HostScene, views: Views, station: Array | None, count: int
) -> tuple[Array, Array]:
    """Evenly over what is seen from there, or from outside."""
    for tries in (count * factor for factor in _MORE_TRIES):
        if station is not None:
            origins, directions = np.tile(station, (tries, 1)), sky_cells(tries)
        else:
            origins, directions = views.from_outside(tries)
        hits = np.flatnonzero(np.isfinite(scene.distances(origins, directions)))
        if len(hits) > count // 2:
            break
    kept = hits[:: 1 + len(hits) // (2 * count)]
    return origins[kept], directions[kept]
