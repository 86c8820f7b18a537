"""The artifact of a light."""

from dataclasses import dataclass, field

import numpy as np

from ...maths.geometry import Array
from ...maths.harmonics import MAX_BANDS
from ...shading.relight import Lighting
from ..store import Artifact


@dataclass(frozen=True)
class Light(Artifact):
    KIND = "light"
    VERSION = 1

    coefficients: Array  # (terms, 3) float32, cd/m2, without the sun
    sky: Array  # (H, W, 3) float32 latitude-longitude map, cd/m2
    sun_direction: Array  # (3,)
    sun_illuminance: Array  # (3,) lux on a surface that faces it; 0 if there is no sun
    sun_radius: float  # radians
    sun_in_sky: bool  # if not, its disc is drawn on top
    notes: list[str]
    # Without its sun, the map is no brighter than `glare_level` within this cone about the peak.
    glare_cone: list[float] = field(default_factory=lambda: [0.0, 1.0, 0.0, 2.0])  # axis, cosine
    glare_level: list[float] = field(default_factory=lambda: [0.0, 0.0, 0.0])
    lamps: dict[str, list[float]] = field(default_factory=dict)  # dimmers, in order

    @property
    def lighting(self) -> Lighting:
        sun = self.sun_direction[...], self.sun_illuminance[...], self.sun_radius
        return Lighting(self.coefficients[...], *sun)

    @classmethod
    def uniform(cls, radiance: tuple[float, float, float]) -> "Light":
        coefficients = np.zeros((MAX_BANDS**2, 3), np.float32)
        coefficients[0] = np.sqrt(4 * np.pi) * np.array(radiance)
        sky = np.full((1, 2, 3), radiance, np.float32)
        return cls(coefficients, sky, np.array([0.0, 1.0, 0.0]), np.zeros(3), 0.0, False, [])
