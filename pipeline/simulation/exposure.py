"""From luminance to what a camera records."""

from dataclasses import dataclass

import cv2
import numpy as np

from cavebake.colour import srgb_from_linear, to_bytes
from cavebake.geometry import Array

_READ_NOISE = 0.2  # of the noise at white
_HEADROOM = 0.85


@dataclass(frozen=True)
class Sensor:
    noise: float = 0.0  # at white, as a fraction of it
    blur: float = 0.0  # pixels, a Gaussian's sigma

    def recorded(self, nits: Array, white: float, random: np.random.Generator) -> Array:
        if self.blur:
            nits = cv2.GaussianBlur(nits, (0, 0), self.blur)
        if self.noise:
            spread = self.noise * white * np.sqrt(nits / white + _READ_NOISE**2)
            nits = nits + spread * random.standard_normal(nits.shape, np.float32)
        return nits


def white_of(nits: Array) -> float:
    """The luminance that an automatic exposure would put at the top of its range."""
    peaks = np.atleast_3d(nits).max(axis=2)
    return float(np.percentile(peaks[peaks > 0], 99.5)) / _HEADROOM if peaks.any() else 1.0


def photograph(nits: Array, white: float) -> Array:
    return to_bytes(srgb_from_linear(nits / np.float32(white)))
