"""Each projector's response, brightness and fall-off, from photographs with the levels."""

from typing import Any

import numpy as np
from scipy.interpolate import BSpline

from cavebake.artifacts.formats import FittedProjector
from cavebake.errors import UserError
from cavebake.maths.colour import linear_from_srgb
from cavebake.maths.geometry import Array
from cavebake.maths.graycode import GREYS, HALFTONES
from cavebake.pipeline.rig.calibration.brightness import (
    DirectLight,
    direct_light,
    fit_brightness,
)
from cavebake.pipeline.rig.calibration.decoding.levels import BINS, Levels
from cavebake.pipeline.rig.calibration.decoding.shots import Shot
from cavebake.pipeline.rig.calibration.joint.bundle import Bundle

_VALUES = np.linspace(0, 1, BINS)
_KNOTS = np.r_[0, 0, 0, np.linspace(0, 1, 7), 1, 1, 1]
# A camera that resolves the dots learns little from them. Its curve then stays near sRGB's: a
# tenth's change in their ratio, from one knot to the next, costs what JPEG does to a halftone.
_SMOOTHNESS = 0.02
_MOST_CLIPPED = 0.05  # of a picture
_FEWEST_SAMPLES = 20  # of one set's direct light


def measure_light(
    bundle: Bundle, shots: list[Shot], projectors: list[FittedProjector], gain: Array | None
) -> None:
    """Adds `light` to the projectors' figures, or a note on what could not be measured. The levels
    of any one give the camera's curve, and with it the brightness of all. `gain` is the screen's
    table."""
    with_greys = [shot for shot in shots if shot.levels.has_greys]
    if not with_greys:
        return
    for shot in with_greys:
        if shot.levels.clipped > _MOST_CLIPPED:
            raise UserError(
                f"{shot.white} is overexposed in {shot.levels.clipped:.0%} of the picture, which "
                "hides the projector's response. Take all photographs darker, or leave out the "
                "levels."
            )
    curves = {
        camera: _camera_curve([shot.levels for shot in with_greys if shot.camera == camera])
        for camera in {shot.camera for shot in with_greys}
    }
    samples = [
        direct_light(bundle, shot, curves[shot.camera], gain)
        for shot in shots
        if shot.camera in curves and shot.levels.clipped <= _MOST_CLIPPED
    ]
    _add_brightness([own for own in samples if len(own.log_light) >= _FEWEST_SAMPLES], projectors)
    for number in {shot.projector for shot in with_greys}:
        totals = [
            shot.levels.histograms.sum(axis=1) @ curves[shot.camera]
            for shot in with_greys
            if shot.projector == number
        ]
        projectors[number].figures.setdefault("light", {}).update(_response(np.sum(totals, axis=0)))


def _add_brightness(samples: list[DirectLight], projectors: list[FittedProjector]) -> None:
    shots = [own.shot for own in samples]
    measured = {shot.projector for shot in shots}
    if len(measured) < min(2, len(projectors)):  # one alone has none to be brighter than
        measured = set()
    for number in set(range(len(projectors))) - measured:
        projectors[number].figures["notes"].append(
            "Its brightness is not measured: its photographs, or those of the others, are "
            "overexposed or show the picture too small. Take them again, or give `lumens`."
        )
    if not measured:
        return
    for number in measured - _joined_to_first_place(shots):
        projectors[number].figures["notes"].append(
            "No picture joins its folder to the first, so its brightness is right only if the "
            "camera kept one exposure. If not, give `lumens`, or photograph a neighbour there too."
        )
    for number, light in fit_brightness(samples, projectors).items():
        projectors[number].figures["light"] = light


def _joined_to_first_place(shots: list[Shot]) -> set[int]:
    """The projectors that a chain of shared pictures joins to it."""
    places = {min(shot.place for shot in shots)}
    projectors: set[int] = set()
    for _ in shots:
        projectors = {shot.projector for shot in shots if shot.place in places}
        places = {shot.place for shot in shots if shot.projector in projectors}
    return projectors


def _camera_curve(sets: list[Levels]) -> Array:
    """(BINS,): the light for each value, as sRGB's times a spline. In any part of a picture, a
    halftone's light lies a known way from black's to white's, whether or not the camera resolves
    its dots."""
    basis = BSpline.design_matrix(_VALUES, _KNOTS, 3).toarray() * linear_from_srgb(_VALUES)[:, None]
    histograms = np.concatenate([levels.histograms for levels in sets], axis=1)
    tile_sizes = histograms[0].sum(axis=1)
    is_large = tile_sizes > tile_sizes.max() / 4
    white, black, *halftones = histograms[: 2 + len(HALFTONES), is_large] @ basis
    coverage = np.divide(HALFTONES, 16)[:, None, None]
    swing = (white - black).sum(axis=1, keepdims=True)
    expected = coverage * white + (1 - coverage) * black
    residuals = (np.array(halftones) - expected) / swing / np.sqrt(coverage)

    identity = np.eye(basis.shape[1])
    homogeneous = [
        residuals.reshape(-1, len(identity)) / np.sqrt(len(swing)),
        _SMOOTHNESS * np.diff(identity, 2, axis=0),
        _SMOOTHNESS * np.diff(identity, axis=0),
    ]
    scale = ((white - black) / swing).mean(axis=0)  # this row alone is to give 1, as sRGB does
    system = np.vstack([*homogeneous, scale])
    coefficients = np.linalg.lstsq(system, np.r_[np.zeros(len(system) - 1), 1])[0]
    return np.maximum.accumulate(basis @ coefficients)


def _response(totals: Array) -> dict[str, Any]:
    """From the light in white, black, the halftones and the greys. Light from other walls grows
    with the grey, as the direct light does, and so does no harm."""
    white, black = totals[:2]
    greys = (totals[-len(GREYS) :] - black) / (white - black)
    light = np.maximum.accumulate(np.r_[0, greys.clip(0, 1), 1])
    codes = np.r_[0, GREYS, 255]
    log_signal = np.log(codes[3:-3] / 255)
    log_light = np.log(np.maximum(light[3:-3], 1e-6))
    table = zip(codes.tolist(), light.tolist(), strict=True)
    return {
        "response": [[code, round(value, 5)] for code, value in table],
        "gamma": round(float(log_signal @ log_light / (log_signal @ log_signal)), 2),
    }
