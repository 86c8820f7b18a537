"""From a light to the few colours that a scene's vectors are weighted sums of.

Direct light reaches a vector through spherical harmonics, without the sun. Bounced light comes from
a set of sky cells, which the sun joins: they are finer than the harmonics, and do not ring.
"""

from dataclasses import dataclass, field
from functools import cache
from itertools import accumulate, pairwise

import numpy as np

from cavebake.maths import harmonics
from cavebake.maths.colour import LUMINANCE
from cavebake.maths.geometry import Array

_DEEPEST_RING = 2.0  # times the mean; damping shallower rings would blur more than it mends
_MOMENT_CELLS = 1024  # four for each harmonic
_RING_PROBES = 512  # directions in which ringing is looked for


@dataclass(frozen=True)
class Blocks:
    """The parts of a transfer vector (Sloan, Kautz and Snyder 2002). A white surface sends out
    the dot product of its vector with the light's terms."""

    direct: slice  # the sky seen directly, in spherical harmonics; one colour for all
    direct_correction: slice  # RGB: makes that exact under a uniform sky
    bounced: slice  # in a basis fitted to the scene
    bounced_correction: slice  # RGB: makes those exact too

    @classmethod
    def of(cls, bands: int, rank: int) -> "Blocks":
        ends = accumulate([0, bands**2, 3, rank, 3])
        return cls(*(slice(start, stop) for start, stop in pairwise(ends)))

    @property
    def size(self) -> int:
        return int(self.bounced_correction.stop)

    @property
    def coloured(self) -> slice:
        """The blocks whose terms of light are RGB and take no tint."""
        return slice(self.direct.stop, self.size)

    @property
    def responding(self) -> slice:
        """The blocks that have rows in a `Transfer`'s `responses`."""
        return slice(self.bounced.start, self.size)


@dataclass(frozen=True, eq=False)
class Lighting:
    """A light in the scene's axes."""

    coefficients: Array  # (MAX_BANDS ** 2, 3) cd/m2, without the sun
    sun_direction: Array = field(default_factory=lambda: np.array([0.0, 1.0, 0.0]))
    sun_illuminance: Array = field(default_factory=lambda: np.zeros(3))  # lux, facing it
    sun_radius: float = 0.0  # radians

    @property
    def mean_radiance(self) -> float:
        """Over the sphere, with the sun."""
        sky = self.coefficients[0].mean() / np.sqrt(4 * np.pi)
        return float(sky + self.sun_illuminance.mean() / (4 * np.pi))


@cache
def sky_cells(count: int) -> Array:
    """(count, 3) directions that share the sphere evenly: a Fibonacci spiral from +Y down."""
    y = 1 - (2 * np.arange(count) + 1) / count
    angle = np.pi * (3 - np.sqrt(5)) * np.arange(count)
    ring = np.sqrt(1 - y * y)
    return np.column_stack([ring * np.sin(angle), y, ring * np.cos(angle)])


@cache
def _cell_basis(count: int) -> Array:
    return harmonics.basis(sky_cells(count), harmonics.MAX_BANDS)


def cell_radiance(lighting: Lighting, count: int) -> Array:
    """(count, 3). The sun is shared among its nearest cells, and keeps its energy."""
    nearness = np.exp((sky_cells(count) @ lighting.sun_direction - 1) * count / 2)
    sun = nearness / nearness.sum() * count / (4 * np.pi)
    return _cell_basis(count) @ lighting.coefficients + np.outer(sun, lighting.sun_illuminance)


def without_ringing(coefficients: Array, bands: int) -> Array:
    """The first bands, with the higher ones damped just enough that the sky stays near positive."""
    band = np.repeat(np.arange(bands), 2 * np.arange(bands) + 1)[:, None]
    basis = _cell_basis(_RING_PROBES)[:, : bands**2]
    floor = -_DEEPEST_RING * coefficients[0] / np.sqrt(4 * np.pi)
    for strength in np.linspace(0, 1, 9):
        damped = coefficients[: bands**2] * np.sinc(strength * band / bands) ** 2
        if (basis @ damped >= floor).all():
            break
    return damped


@dataclass(frozen=True, eq=False)
class ClusterBases:
    """These fields of a `Transfer`, as float32."""

    bands: int
    bases: Array
    direct_tints: Array
    responses: Array

    @property
    def blocks(self) -> Blocks:
        fixed = Blocks.of(self.bands, rank=0)
        return Blocks.of(self.bands, self.bases.shape[2] - fixed.size)

    def light_terms(self, lighting: Lighting) -> Array:
        """(blocks.size, 3): what a transfer vector multiplies."""
        blocks = self.blocks
        cells = cell_radiance(lighting, self.responses.shape[2])
        terms = np.empty((blocks.size, 3), np.float32)
        terms[blocks.direct] = without_ringing(lighting.coefficients, self.bands)
        terms[blocks.direct_correction] = np.diag(lighting.coefficients[0] / np.sqrt(4 * np.pi))
        terms[blocks.responding] = np.einsum("rcd,dc->rc", self.responses, cells)
        return terms

    def colours(self, lighting: Lighting, bounce_gain: Array | float = 1.0) -> Array:
        """(clusters, components, 3) float32."""
        blocks = self.blocks
        terms = self.light_terms(lighting)
        terms[blocks.responding] *= bounce_gain
        direct = self.bases[..., blocks.direct] @ terms[blocks.direct]
        others = self.bases[..., blocks.coloured] @ terms[blocks.coloured]
        return direct * self.direct_tints[:, None] + others

    def moments(self, lighting: Lighting) -> Array:
        """(clusters, components, 2, 4) float32: the direct light's luminance, after that times its
        mean direction; and the bounced light's, after zeros.

        A vector gives the moment along an axis when it is lit by the sky times that coordinate.
        """
        blocks = self.blocks
        terms = self.light_terms(lighting) @ LUMINANCE
        basis = _cell_basis(_MOMENT_CELLS)[:, blocks.direct]
        weighted = (basis @ terms[blocks.direct])[:, None] * sky_cells(_MOMENT_CELLS)
        skies = np.c_[4 * np.pi / _MOMENT_CELLS * basis.T @ weighted, terms[blocks.direct]]
        moments = np.zeros((*self.bases.shape[:2], 2, 4), np.float32)
        moments[..., 0, :] = self.bases[..., blocks.direct] @ skies.astype(np.float32)
        moments[..., 0, :] *= (self.direct_tints @ LUMINANCE)[:, None, None]
        moments[..., 1, 3] = self.bases[..., blocks.responding] @ terms[blocks.responding]
        return moments
