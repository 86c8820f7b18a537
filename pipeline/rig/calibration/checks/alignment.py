"""How far the features of one picture have moved in another, whatever the light on them."""

from typing import NamedTuple

import cv2
import numpy as np
from scipy.ndimage import map_coordinates, maximum_filter, median_filter, spline_filter
from scipy.optimize import least_squares
from scipy.signal import correlate

from cavebake.maths.colour import linear_from_srgb, srgb_from_linear
from cavebake.maths.geometry import Array, dots, lengths

REACH = 9  # pixels, to which an edge shows in `Features`

_FINE, _COARSE = 2.0, 5.0  # pixels: the band lies between noise and the room's shading
_LEAST_NOISE = 0.5  # 8-bit codes: the steps of a smooth shade move with the light
_NOISE_STEP, _NOISE_SAMPLES = 6, 15  # pixels between them, and how many along a square's side
_DISTINCT = 2.0  # times the noise, for a feature
_CORE = 0.7  # of the power around: beside an edge there is only noise
_FEWEST = 500  # pixels of features: an edge of about 50
_MOST = 4000  # of them, in a fit
_NOISE_CELL = 4 * np.pi * _FINE**2  # pixels that share one value of the smoothed noise
_SIGNIFICANT = 30.0  # in chi-square, for six more values; chance gives it once in 25,000 times
_OF_THE_EDGES = 0.92  # a quantile: few may run across the motion, which alone shows it
_LEASH = 0.02  # of a miss, for each pixel of motion: along an edge, nothing else holds a fit


class Features(NamedTuple):
    values: Array  # (H, W): a band of frequencies, of about even strength wherever it is distinct
    distinct: Array  # (H, W) bool

    @classmethod
    def of(cls, light: Array) -> "Features":
        """Of linear light, in which blur leaves an edge in its place."""
        fine, coarse = (_blurred(light, sigma) for sigma in (_FINE, _COARSE))
        one_code = linear_from_srgb(srgb_from_linear(coarse) + 1 / 255) - coarse
        band = fine - coarse
        noise = one_code * np.maximum(_noise_of(band / one_code), _LEAST_NOISE)
        power = _blurred(band**2, _COARSE)
        values = band / np.sqrt(power + 2 * noise**2)
        is_core = _blurred(values**2, _FINE) > _CORE
        return cls(values, is_core & (power > (_DISTINCT * noise) ** 2))


class Alignment(NamedTuple):
    pixels: float  # how far the features have moved; 0 if chance explains it
    likeness: float  # their correlation, once they are aligned
    is_firm: bool  # edges run in every direction, so no motion can hide along them


def align(template: Features, target: Features, chosen: Array, furthest: int) -> Alignment | None:
    """By an affine map. None if the template shows too little among the `chosen` pixels."""
    chosen = chosen & template.distinct
    if (count := int(chosen.sum())) < _FEWEST:
        return None
    places = np.random.default_rng(0).permutation(np.argwhere(chosen))[:_MOST]
    # Linear interpolation would smooth the noise between pixels, and so draw the fit there.
    spline = spline_filter(target.values)
    wanted = template.values[*places.T]
    basis = np.column_stack([np.ones(len(places)), (places - places.mean(axis=0)) / len(chosen)])

    def seen(terms: Array) -> Array:
        moved = places + basis @ terms.reshape(3, 2)
        return map_coordinates(spline, moved.T, mode="mirror", prefilter=False)

    def likeness(terms: Array) -> float:
        found = seen(terms)
        return float(wanted @ found / (lengths(wanted) * lengths(found) + 1e-9))

    def refined(shift: Array) -> Array:
        def misses(terms: Array) -> Array:
            return np.r_[terms[6] * seen(terms[:6]) - wanted, _LEASH * (terms[:6] - start[:6])]

        start = np.r_[shift, 0, 0, 0, 0, 1]
        return least_squares(misses, start, max_nfev=30, ftol=1e-5).x[:6]

    best = np.zeros(6)
    for shift in (np.zeros(2), _best_shift(template.values * chosen, target.values, furthest)):
        terms = refined(shift)
        before, after = (1 - max(likeness(own), 0) ** 2 for own in (best, terms))
        if min(count / _NOISE_CELL, len(places)) * (before - after) > _SIGNIFICANT * after:
            best = terms
    normals = _normals(template.values, places)
    across = abs(dots(basis @ best.reshape(3, 2), normals))
    is_firm = _holds_every_motion(places, normals)
    return Alignment(float(np.quantile(across, _OF_THE_EDGES)), likeness(best), is_firm)


def near(mask: Array, pixels: int) -> Array:
    return cv2.dilate(mask.astype(np.uint8), np.ones((2 * pixels + 1,) * 2, np.uint8)) > 0


def _blurred(picture: Array, sigma: float) -> Array:
    return cv2.GaussianBlur(picture.astype(np.float32), (0, 0), sigma)


def _noise_of(band: Array) -> Array:
    """(H, W). It differs between the dark and the light. An edge is too narrow to move a median."""
    medians = median_filter(abs(band[::_NOISE_STEP, ::_NOISE_STEP]), _NOISE_SAMPLES)
    return 1.48 * cv2.resize(maximum_filter(medians, 3), band.shape[::-1])


def _holds_every_motion(places: Array, normals: Array) -> bool:
    """Not if the edges can slide along themselves, as parallel lines or a circle can."""
    spokes = (places - places.mean(axis=0)) / lengths(places.std(axis=0))
    slopes = np.column_stack([normals, dots(spokes[:, ::-1] * [1, -1], normals)])
    return bool(np.linalg.eigvalsh(slopes.T @ slopes)[0] > (1 - _OF_THE_EDGES) * len(places))


def _normals(values: Array, places: Array) -> Array:
    """(N, 2): across the edge at each place, by the structure tensor."""
    down, right = np.gradient(values)
    cosine = _blurred(down**2 - right**2, _COARSE)[*places.T]
    sine = _blurred(2 * down * right, _COARSE)[*places.T]
    angles = np.arctan2(sine, cosine) / 2
    return np.column_stack([np.cos(angles), np.sin(angles)])


def _best_shift(template: Array, target: Array, furthest: int) -> Array:
    scores = correlate(np.pad(target, furthest), template, "valid", "fft")
    return np.subtract(np.unravel_index(scores.argmax(), scores.shape), furthest).astype(float)
