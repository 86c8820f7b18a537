"""Linear RGB with the sRGB primaries, and its encodings."""

from collections.abc import Sequence

import numpy as np

from cavebake.maths.geometry import Array

LUMINANCE = np.array([0.2126, 0.7152, 0.0722])
RGB_FROM_XYZ = np.array(
    [[3.2406, -1.5372, -0.4986], [-0.9689, 1.8758, 0.0415], [0.0557, -0.204, 1.057]]
)
REC709 = (0.64, 0.33, 0.3, 0.6, 0.15, 0.06, 0.3127, 0.329)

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


def _cone_responses(white: Sequence[float]) -> Array:
    """To a white of this x and y."""
    return np.asarray(_CONES_FROM_XYZ @ xyz_from_primaries([*REC709[:6], *white]).sum(axis=1))
