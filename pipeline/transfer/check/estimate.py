"""The bake's own error: small patches of the view, path-traced afresh under a test sky.

The paths use no vector, patch or basis of the bake. The error is the mean absolute difference over
the mean radiance, less the paths' own noise, which two independent halves measure; and it is given
for the worst three of eight headings.
"""

from typing import NamedTuple

import numpy as np

from cavebake.kernels.embree import MISS, any_hit
from cavebake.kernels.jit import Vec, compiled, dot, inlined, row
from cavebake.maths import harmonics
from cavebake.maths.colour import LUMINANCE
from cavebake.maths.geometry import Array, latlong_directions, turn_about_y
from cavebake.shading.relight import Lighting, cluster_colours, sky_cells
from cavebake.threads import for_spans

from ..encode.compress import Vectors
from ..layout.portals import Glazing, aimed_direction, face_portals, is_glazed, sky_share
from ..layout.sample_layout import SampleLayout
from ..layout.sampling import (
    about,
    cosine_direction,
    hashed,
    helper_for,
    leave,
    shading_normal,
    shifted,
    side_met,
    sobol_bits,
    uniform,
)
from ..layout.sides import INSIDE, OUTSIDE
from ..layout.surface import Geometry, Stage, meet
from ..layout.views import Views
from ..tuning import Quality

_PATCH = float(np.cos(np.radians(0.5)))  # a degree across
_HEADINGS = np.array([turn_about_y(degrees)[:, 2] for degrees in range(0, 360, 45)])
_VIEW = float(np.cos(np.radians(55)))
_ROULETTE = 0.25  # paths weaker than this are thinned
_LONGEST_PATH = 200


class Estimate(NamedTuple):
    error: float
    probes: Array  # as in `Transfer`
    radiance: float  # the mean of what is seen, under a sky of about 1; NaN if nothing is


@compiled
def trial_sky(x: float, y: float, z: float) -> float:
    """A street on a bright, cloudy day: dark buildings of many heights, and a glow to one side."""
    skyline = 0.25 + 0.2 * (4 * x * z * (x * x - z * z) + 0.5 * x)
    sky = min(max(0.5 + 12 * (y - skyline), 0.0), 1.0)
    glow = max(0.6 * x + 0.64 * y + 0.48 * z, 0.0) ** 8
    return 0.15 + sky * (0.6 + 0.6 * y + 2 * glow)


def trial_lighting() -> Lighting:
    directions, sky = latlong_directions(64, 128).reshape(-1, 3), np.empty((64 * 128, 3))
    _fill_sky(directions, sky)
    return Lighting(harmonics.project_latlong(sky.reshape(64, 128, 3), harmonics.MAX_BANDS))


@compiled
def _fill_sky(directions: Array, sky: Array) -> None:
    for pixel in range(len(directions)):
        sky[pixel] = trial_sky(*row(directions, pixel))


def estimate_error(
    stage: Stage,
    views: Views,
    layout: SampleLayout,
    glazing: Glazing,
    colours: Array,
    vectors: Vectors,
    quality: Quality,
) -> Estimate:
    arrays = (
        vectors.bases.astype(np.float32),
        vectors.direct_tints,
        vectors.responses,
        0 * vectors.glow,
    )
    palette = cluster_colours(*arrays, trial_lighting()) @ LUMINANCE
    baked = np.einsum(
        "tk,tk->t", vectors.weights.astype(np.float32), palette.astype(np.float32)[vectors.clusters]
    )
    baked, albedo = np.maximum(baked, 0), np.ascontiguousarray(colours[:, :3])

    origins, directions = _probe_lines(stage, views, quality.probes)
    sums, sobol = np.zeros((len(directions), 3)), sobol_bits(quality.paths // 2, 4)

    def run(span: slice) -> None:
        cones = np.empty((len(glazing.portals), 5))
        _probe(
            stage.geometry,
            layout,
            glazing,
            albedo,
            baked,
            sobol,
            origins,
            directions,
            span.start,
            span.stop,
            cones,
            sums,
        )

    for_spans(run, len(directions), 8)
    ours, one, other = sums.T
    mean = (one + other).sum() / 2
    if mean <= 0:
        return Estimate(0.0, np.empty((0, 4), np.float32), 0.0 if len(directions) else np.nan)
    difference, noise = ours - (one + other) / 2, (one - other) / 2
    in_view = np.vstack([_HEADINGS @ directions.T > _VIEW, np.ones(len(directions), bool)])
    in_view = in_view[in_view.sum(axis=1) >= len(directions) / 8]
    apart, chance = in_view @ abs(difference), in_view @ abs(noise)
    # What cannot be told from the noise is not known to be zero.
    errors = np.sqrt(np.maximum(apart**2 - chance**2, (chance / 4) ** 2))
    error = np.sort(errors / np.maximum(in_view @ (one + other) / 2, 1e-3 * mean))[-3:].mean()
    probes = np.column_stack([directions, difference * len(directions) / mean]).astype(np.float32)
    return Estimate(float(error), probes, float(mean / (len(directions) * len(sobol))))


def _probe_lines(stage: Stage, views: Views, count: int) -> tuple[Array, Array]:
    """Evenly over what is seen from the first seat, or from outside."""
    for tries in (count, 4 * count, 32 * count):
        directions = sky_cells(tries)
        origins, directions = (
            (np.tile(views.seats[0], (tries, 1)), directions)
            if len(views.seats)
            else views.from_outside(tries)
        )
        met = np.flatnonzero(stage.opaque.cast(origins, directions)[0] != MISS)
        if len(met) > count // 2:
            break
    return origins[met[:: 1 + len(met) // (2 * count)]], directions[
        met[:: 1 + len(met) // (2 * count)]
    ]


@compiled
def _probe(
    geometry: Geometry,
    layout: SampleLayout,
    glazing: Glazing,
    albedo: Array,
    baked: Array,
    sobol: Array,
    origins: Array,
    directions: Array,
    start: int,
    stop: int,
    cones: Array,
    sums: Array,
) -> None:
    """A probe's sums are the bake's luminance, and that of each half of the paths."""
    for probe in range(start, stop):
        eye, middle = row(origins, probe), row(directions, probe)
        for half in range(2):
            key = -1 - 2 * probe - half
            shifts = hashed(key, 0), hashed(key, 1), hashed(key, 2), hashed(key, 3)
            for path in range(len(sobol)):
                cosine = 1 - (1 - _PATCH) * shifted(sobol[path, 2], shifts[2])
                direction = about(
                    middle, helper_for(middle), cosine, shifted(sobol[path, 3], shifts[3])
                )
                face, _, u, v = meet(geometry, eye, direction)
                if face == MISS:
                    continue
                side = side_met(geometry, face, direction)
                corners = layout.corner_vector[side]
                grey = dot(row(albedo, face), (LUMINANCE[0], LUMINANCE[1], LUMINANCE[2]))
                sums[probe, 0] += (
                    grey
                    / 2
                    * (
                        (1 - u - v) * baked[corners[0]]
                        + u * baked[corners[1]]
                        + v * baked[corners[2]]
                    )
                )
                a, b = shifted(sobol[path, 0], shifts[0]), shifted(sobol[path, 1], shifts[1])
                seed = key * len(sobol) - path
                sums[probe, 1 + half] += grey * _path(
                    geometry, layout.side_region, glazing, albedo, cones, side, u, v, a, b, seed
                )


@inlined
def _path(
    geometry: Geometry,
    region: Array,
    glazing: Glazing,
    albedo: Array,
    cones: Array,
    side: int,
    u: float,
    v: float,
    a: float,
    b: float,
    seed: int,
) -> float:
    """The luminance that a white surface would send out from this point."""
    weight, total = (LUMINANCE[0], LUMINANCE[1], LUMINANCE[2]), 0.0
    for step in range(_LONGEST_PATH):
        origin, flat = leave(geometry, side, u, v)
        normal, masked = (
            shading_normal(geometry, side, u, v, flat),
            glazing.masked and region[side] == INSIDE,
        )
        face_portals(glazing.portals, origin, normal, cones)
        aimed = aimed_direction(cones, a, b)
        if min(dot(aimed, normal), dot(aimed, flat)) > 0 and not any_hit(
            geometry.opaque, origin, aimed, np.inf
        ):
            passed = _through_glass(geometry, glazing, masked, origin, aimed, np.inf)
            total += dot(weight, passed) * sky_share(cones, normal, aimed) * trial_sky(*aimed)
        direction = cosine_direction(normal, helper_for(normal), a, b)
        if dot(direction, flat) <= 0:
            break
        face, distance, u, v = meet(geometry, origin, direction)
        if face == MISS:
            share = sky_share(cones, normal, direction)
            passed = _through_glass(geometry, glazing, masked, origin, direction, distance)
            return total + dot(weight, passed) * share * trial_sky(*direction)
        side = side_met(geometry, face, direction)
        passed = _through_glass(
            geometry, glazing, masked and region[side] == OUTSIDE, origin, direction, distance
        )
        weight = _times(_times(weight, passed), row(albedo, face))
        chance = min(sum(weight) / _ROULETTE, 1.0)
        if uniform(seed, 3 * step) >= chance:
            break
        weight = _times(weight, (1 / chance, 1 / chance, 1 / chance))
        a, b = uniform(seed, 3 * step + 1), uniform(seed, 3 * step + 2)
    return total


@inlined
def _through_glass(
    geometry: Geometry,
    glazing: Glazing,
    needs_window: bool,
    origin: Vec,
    direction: Vec,
    far: float,
) -> Vec:
    if is_glazed(geometry, glazing, needs_window, origin, direction, far):
        return glazing.tint
    return (0.0, 0.0, 0.0) if needs_window else (1.0, 1.0, 1.0)


@inlined
def _times(a: Vec, b: Vec) -> Vec:
    return a[0] * b[0], a[1] * b[1], a[2] * b[2]
