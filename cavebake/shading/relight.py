"""From a light to the few colours that a scene's vectors are weighted sums of.

Direct light reaches a vector through spherical harmonics, without the sun. Bounced light comes from
a set of sky cells, which the sun joins: they are finer than the harmonics, and do not ring.
"""

from dataclasses import dataclass, field
from functools import cache

import numpy as np

from cavebake.maths import harmonics
from cavebake.maths.geometry import Array
from cavebake.shading.transfer_vector import Blocks

_DEEPEST_RING = 2.0  # times the mean; damping shallower rings would blur more than it mends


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
    angle, ring = np.pi * (3 - np.sqrt(5)) * np.arange(count), np.sqrt(1 - y * y)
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
    basis = _cell_basis(512)[:, : bands**2]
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
    glow: Array

    @property
    def blocks(self) -> Blocks:
        fixed = Blocks.of(self.bands, rank=0)
        return Blocks.of(self.bands, self.bases.shape[2] - fixed.size)

    def light_terms(self, lighting: Lighting) -> Array:
        """(blocks.size, 3): what a transfer vector multiplies."""
        blocks, cells = self.blocks, cell_radiance(lighting, self.responses.shape[2])
        terms = np.empty((blocks.size, 3), np.float32)
        terms[blocks.direct] = without_ringing(lighting.coefficients, self.bands)
        terms[blocks.direct_correction] = np.diag(lighting.coefficients[0] / np.sqrt(4 * np.pi))
        terms[blocks.responding] = self.glow + np.einsum("rcd,dc->rc", self.responses, cells)
        return terms

    def colours(self, lighting: Lighting) -> Array:
        """(clusters, components, 3) float32."""
        blocks, terms = self.blocks, self.light_terms(lighting)
        direct, others = (self.bases[..., b] @ terms[b] for b in (blocks.direct, blocks.coloured))
        return direct * self.direct_tints[:, None] + others
