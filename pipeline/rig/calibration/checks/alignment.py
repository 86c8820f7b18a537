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
OF_THE_EDGES = 0.92  # a quantile: few may run across the motion, which alone shows it

# Pixels, of a difference of Gaussians. The band lies between noise and the room's shading.
_FINE = 2.0
_COARSE = 5.0

_LEAST_NOISE = 0.5  # 8-bit codes: the steps of a smooth shade move with the light
_NOISE_STEP = 6  # pixels between its samples
_NOISE_SAMPLES = 15  # along a square's side
_DISTINCT = 2.0  # times the noise, for a feature
_CORE = 0.7  # of the power around: beside an edge there is only noise
_FEWEST = 500  # pixels of features: an edge of about 50
_MOST = 4000  # of them, in a fit
_NOISE_CELL = 4 * np.pi * _FINE**2  # pixels that share one value of the smoothed noise
_SIGNIFICANT = 30.0  # in chi-square, for six more values; chance gives it once in 25,000 times
_STEP = 1e-4  # pixels, for a finite difference
_DAMPING = 0.02  # of a residual, for each pixel of motion: along an edge, nothing else holds a fit


class Features(NamedTuple):
    values: Array  # (H, W): a band of frequencies, of about even strength wherever it is distinct
    distinct: Array  # (H, W) bool

    @classmethod
    def of(cls, light: Array) -> "Features":
        """Of linear light, in which blur leaves an edge in its place."""
        coarse = _blurred(light, _COARSE)
        band = _blurred(light, _FINE) - coarse
        one_code = linear_from_srgb(srgb_from_linear(coarse) + 1 / 255) - coarse
        noise = one_code * np.maximum(_noise_of(band / one_code), _LEAST_NOISE)
        power = _blurred(band**2, _COARSE)
        values = band / np.sqrt(power + 2 * noise**2)
        is_core = _blurred(values**2, _FINE) > _CORE
        return cls(values, is_core & (power > (_DISTINCT * noise) ** 2))


class Alignment(NamedTuple):
    pixels: float  # how far the features have moved; 0 if chance explains it
    correlation: float  # once they are aligned
    is_firm: bool  # edges run in every direction, so no motion of the image can hide along them
    edges: Array  # (N, 2): the rows and columns of the template's features
    normals: Array  # (N, 2): across those


def align(template: Features, target: Features, chosen: Array, furthest: int) -> Alignment | None:
    """By an affine map. None if the template shows too little among the `chosen` pixels."""
    chosen = chosen & template.distinct
    count = int(chosen.sum())
    if count < _FEWEST:
        return None
    places = np.random.default_rng(0).permutation(np.argwhere(chosen))[:_MOST]
    # Linear interpolation would smooth the noise between pixels, and so draw the fit there.
    spline = spline_filter(target.values)
    wanted = template.values[*places.T]
    basis = np.column_stack([np.ones(len(places)), (places - places.mean(axis=0)) / len(chosen)])

    def sampled(terms: Array) -> Array:
        moved = places + basis @ terms.reshape(3, 2)
        return map_coordinates(spline, moved.T, mode="mirror", prefilter=False)

    def correlation(terms: Array) -> float:
        found = sampled(terms)
        return float(wanted @ found / (lengths(wanted) * lengths(found) + 1e-9))

    def jacobian(unknowns: Array) -> Array:
        terms = unknowns[:6]
        here = sampled(terms)
        shifted = [sampled(terms + _STEP * shift) for shift in np.eye(2, 6)]
        gradients = (np.transpose(shifted) - here[:, None]) / _STEP
        by_terms = (basis[:, :, None] * gradients[:, None]).reshape(-1, 6)
        return np.vstack([np.column_stack([unknowns[6] * by_terms, here]), _DAMPING * np.eye(6, 7)])

    def refined(shift: Array) -> Array:
        """The unknowns are the six terms, and a gain."""
        start = np.r_[shift, 0, 0, 0, 0, 1]

        def residuals(unknowns: Array) -> Array:
            damped = _DAMPING * (unknowns - start)[:6]
            return np.r_[unknowns[6] * sampled(unknowns[:6]) - wanted, damped]

        return least_squares(residuals, start, jacobian, max_nfev=30, ftol=1e-5).x[:6]

    def unexplained(terms: Array) -> float:
        return 1 - max(correlation(terms), 0) ** 2

    independent = min(count / _NOISE_CELL, len(places))
    best = np.zeros(6)
    for shift in (np.zeros(2), _best_shift(template.values * chosen, target.values, furthest)):
        terms = refined(shift)
        remaining = unexplained(terms)
        if independent * (unexplained(best) - remaining) > _SIGNIFICANT * remaining:
            best = terms
    normals = _normals(template.values, places)
    across_edges = abs(dots(basis @ best.reshape(3, 2), normals))
    pixels = float(np.quantile(across_edges, OF_THE_EDGES))
    is_firm = _holds_every_motion(places, normals)
    return Alignment(pixels, correlation(best), is_firm, places, normals)


def dilated(mask: Array, pixels: int) -> Array:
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
    by_rotation = dots(spokes[:, ::-1] * [1, -1], normals)
    jacobian = np.column_stack([normals, by_rotation])
    weakest = np.linalg.eigvalsh(jacobian.T @ jacobian)[0]
    return bool(weakest > (1 - OF_THE_EDGES) * len(places))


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
