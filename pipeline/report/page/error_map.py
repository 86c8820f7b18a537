"""Where a bake's estimated error lies: its probes on a panorama from the eye."""

from pathlib import Path

import cv2
import numpy as np
from PIL import Image

from cavebake.maths.geometry import Array

FULL_SCALE = 0.2  # of the mean radiance

_WIDTH, _HEIGHT = 960, 480
_TOO_DARK = np.array([0.0, 0.45, 0.7])
_TOO_BRIGHT = np.array([0.84, 0.2, 0.0])
_PLAIN_BACKGROUND = 0.25
_PANORAMA_BRIGHTNESS = 0.6  # so that white dots stand out
_LEAST_RADIUS = 2  # pixels
_RADIUS_RANGE = 8


def error_colours(errors: Array) -> Array:
    """(...) fractions of the mean radiance to (..., 3) in 0..1. No error is white."""
    strength = np.minimum(abs(errors) / FULL_SCALE, 1.0)[..., None]
    full_colour = np.where(errors[..., None] > 0, _TOO_BRIGHT, _TOO_DARK)
    return 1 + strength * (full_colour - 1)


def error_map(probes: Array, panorama: Path | None) -> Array:
    """(H, W, 3) in 0..1. The largest errors are drawn last."""
    picture = np.full((_HEIGHT, _WIDTH, 3), _PLAIN_BACKGROUND)
    if panorama:
        with Image.open(panorama) as image:
            grey = np.asarray(image.convert("L").resize((_WIDTH, _HEIGHT)))
        picture[:] = _PANORAMA_BRIGHTNESS * grey[..., None] / 255
    for x, y, z, error in sorted(probes.tolist(), key=lambda probe: abs(probe[3])):
        u = np.arctan2(x, -z) / (2 * np.pi) % 1
        v = np.arccos(np.clip(y, -1, 1)) / np.pi
        centre = int(u * _WIDTH), int(v * _HEIGHT)
        radius = int(_LEAST_RADIUS + _RADIUS_RANGE * min(abs(error) / FULL_SCALE, 1.0))
        cv2.circle(picture, centre, radius, error_colours(np.array(error)).tolist(), cv2.FILLED)
    return picture
