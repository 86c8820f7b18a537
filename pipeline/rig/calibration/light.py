"""Each projector's response, brightness and fall-off, from photographs with the levels."""

from typing import Any

import numpy as np
from scipy.interpolate import BSpline
from scipy.optimize import least_squares

from cavebake.artifacts.formats import FittedProjector
from cavebake.errors import UserError
from cavebake.maths.colour import linear_from_srgb
from cavebake.maths.gain import gain_of
from cavebake.maths.geometry import Array, lengths, unit
from cavebake.maths.graycode import GREYS, HALFTONES
from cavebake.pipeline.rig.calibration.decoding.levels import BINS, Levels
from cavebake.pipeline.rig.calibration.decoding.shots import Shot
from cavebake.pipeline.rig.calibration.joint.bundle import Bundle
from cavebake.pipeline.rig.calibration.joint.residuals import imaged, tangents_of
from cavebake.pipeline.rig.calibration.surface.shapes import NO_PATCH
from cavebake.pipeline.rig.optics.lens import Lens, make_lens
from cavebake.pipeline.rig.optics.photometry import outwardness
from cavebake.pipeline.rig.optics.site import optics_of

_VALUES = np.linspace(0, 1, BINS)
_KNOTS = np.r_[0, 0, 0, np.linspace(0, 1, 7), 1, 1, 1]
# A camera that resolves the dots learns little from them. Its curve then stays near sRGB's: a
# tenth's change in their ratio, from one knot to the next, costs what JPEG does to a halftone.
_LEANING = _BENDING = 0.02
_MOST_CLIPPED = 0.05
_SCATTER = 0.02  # of direct light, in log: the screen's own unevenness, and noise
_CAMERA_FALLOFF, _LENS_FALLOFF = 0.3, 0.15  # standard errors, where the two cannot be told apart
_INDEPENDENT_SAMPLES, _FEWEST_SAMPLES = 300, 20  # of one shot


def measure_light(
    bundle: Bundle, shots: list[Shot], fitted: list[FittedProjector], gain: Array | None
) -> dict[int, dict[str, Any]]:
    """The levels of any one projector give the camera's curve, and with it the brightness of all.
    What could not be measured is added to a projector's notes. `gain` is the screen's table."""
    with_greys = [shot for shot in shots if shot.levels.has_greys]
    for shot in with_greys:
        if shot.levels.clipped > _MOST_CLIPPED:
            raise UserError(
                f"{shot.white} is overexposed in {shot.levels.clipped:.0%} of the picture, which "
                "hides the projector's response. Take all photographs darker, or leave out the "
                "levels."
            )
    if not with_greys:
        return {}
    curves = {
        camera: _camera_curve([shot.levels for shot in with_greys if shot.camera == camera])
        for camera in {shot.camera for shot in with_greys}
    }
    found = _brightness_of_all(bundle, shots, fitted, curves, gain)
    for number in {shot.projector for shot in with_greys}:
        sums = sum(
            shot.levels.histograms.sum(axis=1) @ curves[shot.camera]
            for shot in with_greys
            if shot.projector == number
        )
        found[number] = found.get(number, {}) | _response(np.asarray(sums))
    return found


def _brightness_of_all(
    bundle: Bundle,
    shots: list[Shot],
    fitted: list[FittedProjector],
    curves: dict[int, Array],
    gain: Array | None,
) -> dict[int, dict[str, Any]]:
    usable, samples = [], []
    for shot in shots:
        if shot.camera in curves and shot.levels.clipped <= _MOST_CLIPPED:
            own = _direct_light(bundle, shot, curves[shot.camera], gain)
            if own.shape[1] >= _FEWEST_SAMPLES:
                usable.append(shot)
                samples.append(own)
    numbers = {shot.projector for shot in usable}
    if len(numbers) < min(2, len(fitted)):  # one alone has none to be brighter than
        numbers = set()
    for number in set(range(len(fitted))) - numbers:
        fitted[number].figures["notes"].append(
            "Its brightness is not measured: its photographs, or those of the others, are "
            "overexposed or show the picture too small. Take them again, or give `lumens`."
        )
    if not numbers:
        return {}
    for number in numbers - _sharing_an_exposure(usable):
        fitted[number].figures["notes"].append(
            "No picture joins its folder to the first, so its brightness is right only if the "
            "camera kept one exposure. If not, give `lumens`, or photograph a neighbour there too."
        )
    lenses = [make_lens(optics_of(one.figures)) for one in fitted]
    doubts = np.array([one.figures["uncertainty"]["principal_point"] for one in fitted])
    return _brightness(usable, samples, lenses, doubts)


def _sharing_an_exposure(shots: list[Shot]) -> set[int]:
    """The projectors that a chain of places joins to the first place."""
    places, projectors = {min(shot.place for shot in shots)}, set[int]()
    for _ in shots:
        projectors = {shot.projector for shot in shots if shot.place in places}
        places = {shot.place for shot in shots if shot.projector in projectors}
    return projectors


def _camera_curve(shots: list[Levels]) -> Array:
    """(BINS,): the light for each value. In any part of a picture, a halftone's light lies a
    known way from black's to white's, whether or not the camera resolves its dots."""
    basis = BSpline.design_matrix(_VALUES, _KNOTS, 3).toarray() * linear_from_srgb(_VALUES)[:, None]
    histograms = np.concatenate([levels.histograms for levels in shots], axis=1)
    sizes = histograms[0].sum(axis=1)
    white, black, *halftones = histograms[: 2 + len(HALFTONES), sizes > sizes.max() / 4] @ basis
    shares = np.divide(HALFTONES, 16)[:, None, None]
    swing = (white - black).sum(axis=1, keepdims=True)
    misses = (np.array(halftones) - shares * white - (1 - shares) * black) / swing / np.sqrt(shares)
    rows = np.vstack([
        misses.reshape(-1, basis.shape[1]) / np.sqrt(len(swing)),
        _BENDING * np.diff(np.eye(basis.shape[1]), 2, axis=0),
        _LEANING * np.diff(np.eye(basis.shape[1]), axis=0),
        ((white - black) / swing).mean(axis=0),  # the scale is that of sRGB
    ])  # fmt: skip
    return np.maximum.accumulate(basis @ np.linalg.lstsq(rows, np.eye(len(rows))[-1])[0])


def _response(sums: Array) -> dict[str, Any]:
    """Light from other walls grows with the grey, as the direct light does, and so does no harm."""
    greys = (sums[-len(GREYS) :] - sums[1]) / (sums[0] - sums[1])
    light = np.maximum.accumulate(np.r_[0, greys.clip(0, 1), 1])
    signal, middle = np.r_[0, GREYS, 255], slice(3, -3)
    logs = np.log(signal[middle] / 255), np.log(np.maximum(light[middle], 1e-6))
    return {
        "response": [
            [int(code), round(float(nits), 5)] for code, nits in zip(signal, light, strict=True)
        ],
        "gamma": round(float(logs[0] @ logs[1] / (logs[0] @ logs[0])), 2),
    }


def _direct_light(bundle: Bundle, shot: Shot, curve: Array, gain: Array | None) -> Array:
    """(4, N): the log of the light of one pixel, the square of how far out in the photograph it
    lies, and its column and row."""
    view, lens = shot.view(len(bundle.cameras)), bundle.projectors[shot.projector]
    own = bundle.only(
        (bundle.tracks.owners == shot.projector) & (bundle.tracks.patches != NO_PATCH)
    )
    tracks, normals = own.tracks, tangents_of(own).normals
    slopes = imaged([lens], tracks.points, False)[1]
    density = abs((np.cross(slopes[:, 0], slopes[:, 1]) * normals).sum(axis=1))
    if gain is not None and gain.size:
        rays, views = (
            unit(tracks.points - lens.placed()[1]),
            unit(bundle.eyes[view] - tracks.points),
        )
        density *= gain_of(gain, normals, rays, views)
    lit, dark = np.interp(shot.levels.stripes[:, tracks.numbers].T, _VALUES, curve).swapaxes(1, 2)
    axis, track = np.nonzero(lit > dark)
    places = (shot.matches.camera[tracks.numbers] - np.divide(shot.size, 2)) / np.hypot(*shot.size)
    return np.array([
        np.log((lit - dark)[axis, track] / density[track]),
        lengths(2 * places[track]) ** 2,
        *tracks.pixels[track].T,
    ])  # fmt: skip


def _brightness(
    shots: list[Shot], samples: list[Array], lenses: list[Lens], doubts: Array
) -> dict[int, dict[str, Any]]:
    """A camera has its own fall-off, and in each place its own exposure: where nothing shows
    that, the same. A projector's fall-off is about its principal point, which may be as vague as
    `doubts` say."""
    counts = [part.shape[1] for part in samples]
    keys = (
        [s.projector for s in shots],
        [s.camera for s in shots],
        [(s.place, s.camera) for s in shots],
    )
    (numbers, owner), (cameras, camera), (views, view) = (
        (distinct, np.repeat(index.ravel(), counts))
        for distinct, index in (np.unique(np.array(k), axis=0, return_inverse=True) for k in keys)
    )
    light, aside, *pixels = np.hstack(samples)
    weights = np.repeat(
        np.sqrt(np.minimum(_INDEPENDENT_SAMPLES / np.maximum(counts, 1), 1)), counts
    )
    ends = np.cumsum([len(numbers), len(numbers), 2 * len(numbers), len(views), len(cameras)])
    own = [np.flatnonzero(owner == n) for n in range(len(numbers))]

    first_view = (views[:, 1, None] == views[:, 1]).argmax(axis=1)  # of each view's camera

    def centred(shifts: Array) -> list[Lens]:
        moved = zip(
            (lenses[n] for n in numbers), shifts.reshape(-1, 2) * doubts[numbers], strict=True
        )
        return [lens._replace(cx=lens.cx + x, cy=lens.cy + y) for lens, (x, y) in moved]

    def misses(values: Array) -> Array:
        flux, loss, shifts, exposure, square, fourth = np.split(values, ends)
        model = flux[owner] + exposure[view] + square[camera] * aside + fourth[camera] * aside**2
        for chosen, lens, lost in zip(own, centred(shifts), loss, strict=True):
            falloff = 1 - lost * outwardness(lens, np.transpose(pixels)[chosen])
            model[chosen] += np.log(np.maximum(falloff, 0.01))
        off = (model - light) / _SCATTER
        priors = loss / _LENS_FALLOFF, shifts, square / _CAMERA_FALLOFF, fourth / _CAMERA_FALLOFF
        changes = exposure - exposure[first_view]
        robust = weights * np.sign(off) * np.sqrt(np.log1p(off**2))
        return np.concatenate([robust, *priors, changes, [flux.mean()]])

    start, medians = np.zeros(ends[-1] + len(cameras)), [np.median(light[n]) for n in own]
    start[: ends[0]], start[ends[2] : ends[3]] = medians - np.mean(medians), np.mean(medians)
    start[ends[0] : ends[1]] = _LENS_FALLOFF  # without any, its middle would have no slope
    flux, loss, shifts = np.split(least_squares(misses, start).x, ends)[:3]
    return {
        int(number): {
            "brightness": round(float(np.exp(flux[n] - flux.mean())), 4),
            "vignetting": round(float(np.clip(1 - loss[n], 0.05, 1)), 3),
            "brightest_pixel": [round(float(lens.cx), 1), round(float(lens.cy), 1)],
        }
        for n, (number, lens) in enumerate(zip(numbers, centred(shifts), strict=True))
    }
