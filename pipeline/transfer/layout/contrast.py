"""How quickly the sky's direct light changes about the pilot's points. Its shadows are the sharpest
thing that is baked, and they may fall far from what casts them."""

from typing import NamedTuple

import numpy as np

from cavebake.maths.geometry import TINY, Array, dots
from cavebake.pipeline.kernels.jit import compiled, dot, mean, row
from cavebake.pipeline.tracing.host_scene import HostScene
from cavebake.pipeline.tracing.portals import aim_at_portals, cones_for, portal_pdf, sample_portals
from cavebake.pipeline.tracing.sampling import (
    cosine_direction,
    hashed,
    helper_for,
    shifted,
    sobol_bits,
)
from cavebake.pipeline.tracing.scene import RayScene
from cavebake.pipeline.tracing.window_mask import transmittance_from_sky
from cavebake.pipeline.transfer import tuning
from cavebake.pipeline.transfer.layout.pilot import Pilot
from cavebake.threads import for_spans

_POINTS_A_PIECE = 1 << 10


class TrialLight(NamedTuple):
    estimates: Array  # (N, 2): two independent ones at each of the pilot's points
    fill: float  # what they leave out, and what shadows are seen against


def daylight_at(scene: HostScene, pilot: Pilot, portals: Array) -> TrialLight:
    """The direct light, under a sky with a dark ground. Bounces fill its shadows with about as much
    as comes in on average."""
    light = np.zeros((len(pilot.points), 2))
    rays = tuning.CONTRAST_RAYS * (1 if pilot.openness > tuning.AMPLE_SKY else 2)
    given = scene.rays, pilot, portals, sobol_bits(rays, 2)
    for_spans(
        lambda span: _gather(*given, cones_for(portals), span.start, span.stop, light),
        len(light),
        _POINTS_A_PIECE,
    )
    return TrialLight(light, light.mean() if len(light) else 0.0)


def contrast_among(light: TrialLight, normals: Array, near: Array) -> Array:
    """The light's deviation over each point's (N, K) neighbours, as a share of the whole light.
    It is the covariance of the two estimates, which their noise does not add to."""
    is_alike = dots(normals[near], normals[:, None]) > np.cos(2 * tuning.ALIKE_NORMALS)
    weights = is_alike / is_alike.sum(axis=1, keepdims=True).clip(1)
    one, other = light.estimates[:, 0][near], light.estimates[:, 1][near]
    one_mean, other_mean = (weights * one).sum(axis=1), (weights * other).sum(axis=1)
    covariance = (weights * one * other).sum(axis=1) - one_mean * other_mean
    whole = (one_mean + other_mean) / 2 + light.fill + TINY
    return np.asarray(np.sqrt(np.maximum((covariance / whole**2)[near].mean(axis=1), 0)))


@compiled
def _gather(
    scene: RayScene, pilot: Pilot, portals: Array, sobol: Array, cones: Array, start: int,
    stop: int, light: Array,
) -> None:  # fmt: skip
    """With portals, half the rays are aimed at them, and the balance heuristic weighs both."""
    for point in range(start, stop):
        origin, normal = row(pilot.points, point), row(pilot.normals, point)
        aim_at_portals(portals, origin, normal, cones)
        plain = len(sobol) // 2 if len(portals) else len(sobol)
        for ray in range(2 * len(sobol)):
            half, number = divmod(ray, len(sobol))
            a = shifted(sobol[number, 0], hashed(point, 2 * half))
            b = shifted(sobol[number, 1], hashed(point, 2 * half + 1))
            if number < plain:
                wi = cosine_direction(normal, helper_for(normal), a, b)
            else:
                wi = sample_portals(cones, a, b)
            density = dot(wi, normal) / np.pi
            if density > 0:
                passing = mean(transmittance_from_sky(scene, pilot.masked[point], origin, wi))
                if passing > 0:
                    radiance = 1.0 if wi[1] > 0 else tuning.TRIAL_GROUND
                    weight = density / (density + portal_pdf(cones, wi))
                    light[point, half] += passing * radiance * weight / plain
