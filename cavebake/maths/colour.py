"""Linear RGB with the sRGB primaries, and its encodings."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from cavebake.maths.geometry import Array

LUMINANCE = np.array([0.2126, 0.7152, 0.0722])
RGB_FROM_XYZ = np.array(
    [[3.2406, -1.5372, -0.4986], [-0.9689, 1.8758, 0.0415], [0.0557, -0.204, 1.057]]
)
REC709 = (0.64, 0.33, 0.3, 0.6, 0.15, 0.06, 0.3127, 0.329)

_MOST_GAIN = 16.0  # of a cone: a pure red light has no blue to bring up
_D65 = REC709[6:]
_CONES_FROM_XYZ = np.array(
    [[0.8951, 0.2664, -0.1614], [-0.7502, 1.7135, 0.0367], [0.0389, -0.0685, 1.0296]]
)


def linear_from_srgb(encoded: Array) -> Array:
    return np.where(encoded <= 0.04045, encoded / 12.92, ((encoded + 0.055) / 1.055) ** 2.4)


def srgb_from_linear(linear: Array) -> Array:
    linear = np.clip(linear, 0, 1)
    return np.where(linear <= 0.0031308, linear * 12.92, 1.055 * linear ** (1 / 2.4) - 0.055)


def to_bytes(encoded: Array) -> Array:
    """Values in 0..1, rounded to uint8."""
    return np.asarray(np.rint(np.clip(encoded, 0, 1) * 255), np.uint8)


def xyz_from_primaries(chromaticities: Sequence[float]) -> Array:
    """(3, 3) for the x and y of red, green, blue and white. Raises ValueError if they span no
    colours. White has Y = 1."""
    x, y = np.reshape(chromaticities, (4, 2)).T
    columns = np.array([x, y, 1 - x - y])
    primaries = columns[:, :3]
    if not (np.isfinite(columns).all() and y[3] > 0 and abs(np.linalg.det(primaries)) > 1e-6):
        raise ValueError("no primaries")
    white = columns[:, 3] / y[3]
    return primaries * np.linalg.solve(primaries, white)


def rgb_from_primaries(
    chromaticities: Sequence[float], neutral: Sequence[float] | None = None
) -> Array | None:
    """(3, 3) into our RGB, or None if there is nothing to change. Bradford's transform takes
    `neutral`, by default their white, to ours. The white of plain XYZ is only a scale."""
    theirs = xyz_from_primaries(chromaticities)
    if neutral is None:
        is_xyz = np.allclose(theirs, np.eye(3), atol=1e-3)
        neutral = _D65 if is_xyz else chromaticities[6:]
    cone_gains = _cone_responses(_D65) / _cone_responses(neutral)
    adapted = np.linalg.solve(_CONES_FROM_XYZ, cone_gains[:, None] * _CONES_FROM_XYZ @ theirs)
    matrix = np.linalg.solve(xyz_from_primaries(REC709), adapted)
    return None if np.allclose(matrix, np.eye(3), atol=1e-3) else matrix


def white_balance(white: Sequence[float]) -> Array:
    """(3, 3): Bradford's transform, which makes a light of this RGB grey, and as bright."""
    cones = _CONES_FROM_XYZ @ xyz_from_primaries(REC709)
    own = cones @ white / (LUMINANCE @ white)
    gains = np.clip(cones.sum(axis=1) / np.maximum(own, 1e-9), 1 / _MOST_GAIN, _MOST_GAIN)
    return np.linalg.solve(cones, gains[:, None] * cones)


def light_of(kelvin: float) -> Array:
    """(3,) RGB, perhaps out of gamut. As in the CIE's colour rendering, it is daylight from 5000 K
    (CIE 15), and a black body below that (by Krystek's 1985 fit)."""
    if kelvin >= 5000:
        cubic = (
            (-4.6070, 2.9678, 0.09911, 0.244063)
            if kelvin <= 7000
            else (-2.0064, 1.9018, 0.24748, 0.237040)
        )
        x = float(np.polyval(cubic, 1000 / kelvin))
        y = daylight_y(x)
    else:
        u = np.polyval([1.28641212e-7, 1.54118254e-4, 0.860117757], kelvin)
        u /= np.polyval([7.08145163e-7, 8.42420235e-4, 1], kelvin)
        v = np.polyval([4.20481691e-8, 4.22806245e-5, 0.317398726], kelvin)
        v /= np.polyval([1.61456053e-7, -2.89741816e-5, 1], kelvin)
        x, y = np.array([3 * u, 2 * v]) / (2 * u - 8 * v + 4)
    return np.linalg.solve(xyz_from_primaries(REC709), [x / y, 1, (1 - x - y) / y])


def daylight_y(x: Any) -> Any:
    """The chromaticity on the CIE's locus of daylight."""
    return -3.0 * x**2 + 2.87 * x - 0.275


def _cone_responses(white: Sequence[float]) -> Array:
    """To a white of this x and y."""
    return np.asarray(_CONES_FROM_XYZ @ xyz_from_primaries([*REC709[:6], *white]).sum(axis=1))
