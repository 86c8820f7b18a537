"""How far a bake is from the path tracer, in each room: its mean absolute difference over the mean
radiance, and the share of what is seen that is plainly too bright or too dark.

A transfer must not depend on the lights, so the bake itself tests patches all around the eye under
a trial sky, and leaves out the lamps, and the reflections that the viewer traces. The report's
estimate, under each of the project's lights and with gloss, shares only `beyond_noise`.
"""

from typing import NamedTuple

import numpy as np

from cavebake.maths.colour import LUMINANCE
from cavebake.maths.geometry import Array, turn_about_y, unit
from cavebake.pipeline.tracing.baked import BakedLight, seen_in
from cavebake.pipeline.tracing.host_scene import HostScene
from cavebake.pipeline.transfer import tuning
from cavebake.pipeline.transfer.check.probes import Truth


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

    @property
    def error(self) -> float:
        return max((finding.error for finding in self.findings), default=0.0)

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


def beyond_noise(difference: Array, noise: Array) -> Array:
    """Both are sums of absolute values. Independent errors add in squares."""
    return np.sqrt(np.maximum(difference**2 - noise**2, (tuning.NOISE_FLOOR * noise) ** 2))


def estimate_error(scene: HostScene, baked: BakedLight, truth: Truth) -> Estimate:
    stations, station, probes, paths, (even, odd) = truth
    if not (true := even + odd).any():
        radiance = 0.0 if len(true) else np.nan
        return Estimate(stations[:0], [], np.empty((0, 4), np.float32), radiance)
    seen = seen_in(scene, baked, probes, min(paths, tuning.PROBE_RAYS))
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
