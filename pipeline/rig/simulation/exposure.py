"""From luminance to what a camera records."""

from dataclasses import dataclass

import cv2
import numpy as np

from cavebake.images.strips import row_spans
from cavebake.maths.colour import srgb_from_linear, to_bytes
from cavebake.maths.geometry import Array

_READ_NOISE = 0.2  # of the noise at white
_HEADROOM = 0.85
_METERED_SIDE = 4096


@dataclass(frozen=True)
class Sensor:
    noise: float = 0.0  # at white, as a fraction of it
    blur: float = 0.0  # pixels, a Gaussian's sigma

    def recorded(self, nits: Array, white: float, random: np.random.Generator) -> Array:
        """In place, since a picture may take gigabytes."""
        if self.blur:
            cv2.GaussianBlur(nits, (0, 0), self.blur, dst=nits)
        if self.noise:
            for strip in _strips(nits):
                sigma = self.noise * white * np.sqrt(strip / white + _READ_NOISE**2)
                strip += sigma * random.standard_normal(strip.shape, np.float32)
        return nits


def white_of(nits: Array) -> float:
    """The luminance that an automatic exposure would put at the top of its range."""
    step = 1 + max(nits.shape) // _METERED_SIDE
    peaks = np.atleast_3d(nits[::step, ::step]).max(axis=2)
    return float(np.percentile(peaks[peaks > 0], 99.5)) / _HEADROOM if peaks.any() else 1.0


def photograph(nits: Array, white: float) -> Array:
    picture = np.empty(nits.shape, np.uint8)
    for codes, strip in zip(_strips(picture), _strips(nits), strict=True):
        codes[...] = to_bytes(srgb_from_linear(strip / np.float32(white)))
    return picture


def _strips(image: Array) -> list[Array]:
    return [image[rows] for rows in row_spans(image.shape[1], len(image))]
