"""Where a bake's estimated error lies: its probes on a panorama from the eye."""

from pathlib import Path

import cv2
import numpy as np
from PIL import Image

from cavebake.maths.geometry import Array

FULL_SCALE = 0.2  # of the mean radiance

_SIZE = (960, 480)
_TOO_DARK, _RIGHT, _TOO_BRIGHT = np.array([(0.0, 0.45, 0.7), (1.0, 1.0, 1.0), (0.84, 0.2, 0.0)])


def error_colours(errors: Array) -> Array:
    """(...) fractions of the mean radiance to (..., 3) in 0..1."""
    strength = np.minimum(abs(errors) / FULL_SCALE, 1.0)[..., None]
    return _RIGHT + strength * (np.where(errors[..., None] > 0, _TOO_BRIGHT, _TOO_DARK) - _RIGHT)


def error_map(probes: Array, panorama: Path | None) -> Array:
    """(H, W, 3) in 0..1."""
    picture = np.full((*_SIZE[::-1], 3), 0.25)
    if panorama:
        with Image.open(panorama) as image:
            picture[:] = 0.6 * np.asarray(image.convert("L").resize(_SIZE))[..., None] / 255
    for x, y, z, error in sorted(probes.tolist(), key=lambda probe: abs(probe[3])):
        strength, colour = min(abs(error) / FULL_SCALE, 1.0), error_colours(np.array(error))
        u, v = np.arctan2(x, -z) / (2 * np.pi) % 1, np.arccos(np.clip(y, -1, 1)) / np.pi
        cv2.circle(
            picture,
            (int(u * _SIZE[0]), int(v * _SIZE[1])),
            int(2 + 8 * strength),
            colour.tolist(),
            -1,
        )
    return picture
