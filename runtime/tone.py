"""Settings of the tone curve in shaders/tone.glsl."""

from dataclasses import dataclass

import numpy as np

from cavebake.colour import LUMINANCE
from cavebake.geometry import Array

_WHITE_PERCENTILE = 99.5  # a few pixels of sun should not darken all the rest
_DARKEST = 1e-4  # of the mean: black pixels would drag a log average to zero


@dataclass(frozen=True)
class Adaptation:
    average: float  # cd/m2, the log average
    white: float  # cd/m2

    @classmethod
    def to(cls, radiance: Array) -> "Adaptation":
        luminance = radiance.reshape(-1, 3) @ LUMINANCE
        luminance = np.maximum(luminance, max(_DARKEST * luminance.mean(), 1e-20))
        average = float(np.exp(np.log(luminance).mean()))
        return cls(average, max(float(np.percentile(luminance, _WHITE_PERCENTILE)), average))


@dataclass(frozen=True)
class Tone:
    adaptation: Adaptation | None = None  # None passes radiance through
    exposure: float = 0.0  # stops

    def uniforms(self) -> dict[str, float]:
        adaptation = self.adaptation or Adaptation(1.0, 1.0)
        return {
            "drago": self.adaptation is not None,
            "tone_scale": 2**self.exposure / adaptation.average,
            "tone_ceiling": adaptation.white / adaptation.average,
        }
