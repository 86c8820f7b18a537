"""The projectors' relative brightness and vignetting, from the direct light in their stripes."""

from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import least_squares

from cavebake.artifacts.formats import FittedProjector
from cavebake.maths.gain import gain_of
from cavebake.maths.geometry import Array, dots, lengths, unit
from cavebake.pipeline.rig.calibration.decoding.shots import Shot
from cavebake.pipeline.rig.calibration.joint.bundle import Bundle
from cavebake.pipeline.rig.calibration.joint.residuals import project, tangent_planes
from cavebake.pipeline.rig.calibration.surface.shapes import NO_PATCH
from cavebake.pipeline.rig.optics.lens import Lens, make_lens
from cavebake.pipeline.rig.optics.photometry import squared_radius
from cavebake.pipeline.rig.optics.site import optics_of

_SCATTER = 0.02  # of direct light, in log: the screen's own unevenness, and noise
_INDEPENDENT_SAMPLES = 300  # of one set

# Standard errors of the fall-offs, for where the two cannot be told apart.
_CAMERA_FALLOFF = 0.3
_LENS_FALLOFF = 0.15


class DirectLight(NamedTuple):
    """Samples of one set."""

    shot: Shot
    log_light: Array  # (N,): of one of the projector's pixels
    camera_radius2: Array  # (N,): the square of how far out in the photograph each lies
    pixels: Array  # (N, 2), the projector's


class _Unknowns(NamedTuple):
    """All but `losses` and `shifts` add to the log of the light."""

    fluxes: Array  # of each projector
    losses: Array  # of each projector, in its furthest corner
    shifts: Array  # (2 for each projector): of its brightest pixel, in standard errors
    exposures: Array  # of each view
    falloffs: Array  # (2 for each camera): by the square and the fourth power of the radius


def direct_light(bundle: Bundle, shot: Shot, curve: Array, gain: Array | None) -> DirectLight:
    """`curve` is the light for each of the camera's values, and `gain` the screen's table."""
    lens = bundle.projectors[shot.projector]
    is_own = (bundle.tracks.projectors == shot.projector) & (bundle.tracks.patches != NO_PATCH)
    own = bundle.only(is_own)
    tracks = own.tracks
    normals = tangent_planes(own).normals
    jacobians = project([lens], tracks.points, with_blocks=False).by_point
    density = abs(dots(np.cross(jacobians[:, 0], jacobians[:, 1]), normals))
    if gain is not None and gain.size:
        rays = unit(tracks.points - lens.pose().position)
        to_camera = unit(bundle.eyes[shot.view(len(bundle.cameras))] - tracks.points)
        density *= gain_of(gain, normals, rays, to_camera)

    values = shot.levels.stripes[:, tracks.grid_indices]
    light = np.interp(values, np.linspace(0, 1, len(curve)), curve)
    direct = (light[..., 0] - light[..., 1]).T
    track, axis = np.nonzero(direct > 0)
    in_camera = shot.matches.camera[tracks.grid_indices[track]]
    radii = lengths(in_camera - np.divide(shot.size, 2)) / (np.hypot(*shot.size) / 2)
    log_light = np.log(direct[track, axis] / density[track])
    return DirectLight(shot, log_light, radii**2, tracks.pixels[track])


def fit_brightness(
    samples: list[DirectLight], projectors: list[FittedProjector]
) -> dict[int, dict[str, Any]]:
    """A camera has its own fall-off, and in each place its own exposure: where nothing shows
    that, the same. A projector's fall-off is about its principal point, as far as that is known."""
    numbers = sorted({own.shot.projector for own in samples})
    cameras = sorted({own.shot.camera for own in samples})
    views = sorted({(own.shot.camera, own.shot.place) for own in samples})
    first_views = [[camera for camera, _ in views].index(camera) for camera, _ in views]
    figures = [projectors[number].figures for number in numbers]
    lenses = [make_lens(optics_of(own)) for own in figures]
    centre_sigmas = np.array([own["uncertainty"]["principal_point"] for own in figures])
    start = _start(samples, numbers, len(views), len(cameras))
    ends = np.cumsum([len(part) for part in start[:-1]])

    def centred(shifts: Array) -> list[Lens]:
        offsets = shifts.reshape(-1, 2) * centre_sigmas
        moved = zip(lenses, offsets, strict=True)
        return [lens._replace(cx=lens.cx + x, cy=lens.cy + y) for lens, (x, y) in moved]

    def residuals(values: Array) -> Array:
        fluxes, losses, shifts, exposures, falloffs = np.split(values, ends)
        shifted = centred(shifts)
        rows = []
        for shot, log_light, radius2, pixels in samples:
            own = numbers.index(shot.projector)
            quadratic, quartic = falloffs.reshape(-1, 2)[cameras.index(shot.camera)]
            vignetting = 1 - losses[own] * squared_radius(shifted[own], pixels)
            predicted = fluxes[own] + np.log(np.maximum(vignetting, 0.01))
            predicted += exposures[views.index((shot.camera, shot.place))]
            predicted += quadratic * radius2 + quartic * radius2**2
            errors = (predicted - log_light) / _SCATTER
            weight = np.sqrt(min(_INDEPENDENT_SAMPLES / len(errors), 1))
            rows.append(weight * np.sign(errors) * np.sqrt(np.log1p(errors**2)))  # Cauchy's loss
        priors = [losses / _LENS_FALLOFF, shifts, falloffs / _CAMERA_FALLOFF]
        return np.concatenate([*rows, *priors, exposures - exposures[first_views], [fluxes.mean()]])

    found = _Unknowns(*np.split(least_squares(residuals, np.concatenate(start)).x, ends))
    brightness = np.exp(found.fluxes - found.fluxes.mean())
    return {
        number: {
            "brightness": round(float(brightness[n]), 4),
            "vignetting": round(float(np.clip(1 - found.losses[n], 0.05, 1)), 3),
            "brightest_pixel": [round(float(lens.cx), 1), round(float(lens.cy), 1)],
        }
        for n, (number, lens) in enumerate(zip(numbers, centred(found.shifts), strict=True))
    }


def _start(samples: list[DirectLight], numbers: list[int], views: int, cameras: int) -> _Unknowns:
    medians = np.zeros(len(numbers))
    for n, number in enumerate(numbers):
        own = [each.log_light for each in samples if each.shot.projector == number]
        medians[n] = np.median(np.concatenate(own))
    return _Unknowns(
        fluxes=medians - medians.mean(),
        losses=np.full(len(numbers), _LENS_FALLOFF),  # without any, a shift would have no gradient
        shifts=np.zeros(2 * len(numbers)),
        exposures=np.full(views, medians.mean()),
        falloffs=np.zeros(2 * cameras),
    )
