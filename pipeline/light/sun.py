"""Finding the sun in a map, and taking it out. What is taken is kept, so no energy is lost."""

from dataclasses import dataclass

import cv2
import numpy as np

from cavebake.maths.colour import LUMINANCE
from cavebake.maths.geometry import Array, latlong_directions, latlong_solid_angles, unit

_REACH = np.radians(4)  # the sun and its glare lie within this; the ring beyond is the sky's level
_CONTRAST = 20.0  # times that level, at the peak
_LEAST_SHARE = 0.02  # of the whole sky's light


@dataclass(frozen=True)
class Sun:
    direction: Array
    illuminance: Array  # (3,) lux on a surface that faces it
    radius: float  # radians
    glare_cone: tuple[float, ...] = (0.0, 1.0, 0.0, 2.0)  # both as in a `Light`
    glare_level: tuple[float, ...] = (0.0, 0.0, 0.0)


NO_SUN = Sun(np.array([0.0, 1.0, 0.0]), np.zeros(3), 0.0)


def split_sun(sky: Array) -> tuple[Array, Sun]:
    """The sky without its sun, and the sun."""
    height, width = sky.shape[:2]
    solid_angles = latlong_solid_angles(height, width)
    luminance = sky @ LUMINANCE.astype(np.float32)
    power = luminance * solid_angles[:, None].astype(np.float32)
    reach = max(_REACH, 2.5 * np.pi / height)
    rows, peak = _find_peak(luminance, reach)
    directions = latlong_directions(height, width, rows)

    cosines = directions @ directions[peak]
    core = cosines > np.cos(reach)
    ring = ~core & (cosines > np.cos(1.5 * reach))
    if not ring.any():
        return sky, NO_SUN
    level = np.median(sky[rows][ring], axis=0)
    excess = np.where(core[..., None], np.maximum(sky[rows] - level, 0), 0)
    flux = excess * solid_angles[rows, None, None]
    weights = flux @ LUMINANCE
    stands_out = luminance[rows][core].max() > _CONTRAST * (level @ LUMINANCE)
    matters = weights.sum() > _LEAST_SHARE * power.sum(dtype=float)
    if not (stands_out and matters):
        return sky, NO_SUN

    direction = unit(np.einsum("hw,hwc->c", weights, directions))
    angles = np.arccos(np.clip(directions @ direction, -1, 1))
    disc_radius = 1.5 * float(np.average(angles, weights=weights))  # its mean angle is 2/3 of that
    radius = max(disc_radius, np.pi / 2 / height)
    rest = sky.copy()
    rest[rows] -= excess
    cone = *directions[peak].tolist(), float(np.cos(reach))
    return rest, Sun(direction, flux.sum(axis=(0, 1)), radius, cone, tuple(level.tolist()))


def _find_peak(luminance: Array, reach: float) -> tuple[slice, tuple[int, int]]:
    """The rows within twice `reach` of the brightest place, and its pixel among those."""
    height, width = luminance.shape
    span = max(1, width // 360) | 1  # about a degree, so that one hot pixel does not outshine it
    row = int(cv2.blur(luminance, (span, span)).argmax()) // width
    margin = int(np.ceil(2 * reach / np.pi * height)) + span
    rows = slice(max(row - margin, 0), row + margin + 1)
    return rows, divmod(int(cv2.blur(luminance[rows], (span, span)).argmax()), width)
