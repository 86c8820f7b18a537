"""What the path tracer finds all around each station, under a trial sky. It needs no bake."""

from dataclasses import replace
from functools import cache
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from cavebake.artifacts.formats import Light
from cavebake.maths import harmonics
from cavebake.maths.colour import LUMINANCE
from cavebake.maths.geometry import Array, latlong_directions
from cavebake.pipeline.engine.cluster.spread import spread
from cavebake.pipeline.kernels.embree import Bvh
from cavebake.pipeline.kernels.jit import WHITE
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


@cache
def trial_sky() -> Light:
    """A street on a bright, cloudy day: dark buildings of many heights, and a glow to one side.
    Its numbers only draw that picture."""
    x, y, z = latlong_directions(*_TRIAL_SIZE).transpose(2, 0, 1)
    skyline = 0.25 + 0.2 * (4 * x * z * (x * x - z * z) + 0.5 * x)
    glow = np.maximum(0.6 * x + 0.64 * y + 0.48 * z, 0) ** 8
    sky = np.dstack([0.15 + (0.5 + 12 * (y - skyline)).clip(0, 1) * (0.6 + 0.6 * y + 2 * glow)] * 3)
    coefficients = harmonics.project_latlong(sky, harmonics.MAX_BANDS)
    return replace(Light.uniform(WHITE), coefficients=coefficients, sky=sky)


class Truth(NamedTuple):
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
    uncovered = Bvh.of_triangles(np.empty((0, 3, 3)))
    lit = scene, Environment.of(trial_sky()), Lamps.of(LampTable(), np.empty((0, 3)))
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
