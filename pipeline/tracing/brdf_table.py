"""An isotropic BRDF as a table about the mirror direction, and sampling by it.

Its axes are the view's angle from the normal, the azimuth about the mirror direction (0 leans
towards the normal), and the angle from that direction, in steps that are finest near it.
"""

import math
from typing import NamedTuple

import numpy as np

from cavebake.maths.geometry import Array
from cavebake.pipeline.kernels.jit import Vec, along, cross, dot, inlined, normalised, row, scaled
from cavebake.pipeline.kernels.references import by_reference
from cavebake.pipeline.tracing.sampling import helper_for, sample_cumulative

_HEAD_ON = 1 - 1e-6  # a cosine above which the azimuth may start anywhere
_POWER = 2.5
VIEWS, AZIMUTHS = np.linspace(0, np.pi / 2, 46), np.linspace(0, np.pi, 65)
RADIALS = np.pi * np.linspace(0, 1, 161) ** _POWER
_RADIAL_COSINES = np.cos(RADIALS)


@by_reference
class BrdfTable(NamedTuple):
    brdf: Array  # (views, azimuths, radials, 3) float32, 1 / sr
    radial_sums: Array  # (views, radials): the chance of a smaller angle
    azimuth_sums: Array  # (views, radials - 1, azimuths): likewise within each ring
    specular: float  # a mirror's reflectance, beside the table
    scatters: bool  # whether the table holds anything


@inlined
def mirrored(normal: Vec, wo: Vec) -> Vec:
    return along(scaled(wo, -1.0), normal, 2 * dot(normal, wo))


@inlined
def _frame(normal: Vec, wo: Vec) -> tuple[Vec, Vec, Vec, float]:
    mirror, cosine = mirrored(normal, wo), min(max(dot(normal, wo), 0.0), 1.0)
    towards = normal if cosine < _HEAD_ON else helper_for(mirror)
    inwards = normalised(along(towards, mirror, -dot(towards, mirror)))
    return mirror, inwards, cross(mirror, inwards), math.acos(cosine) / VIEWS[1]


@inlined
def sample_table(table: BrdfTable, normal: Vec, wo: Vec, a: float, b: float) -> Vec:
    mirror, inwards, aside, slant = _frame(normal, wo)
    ring, outwards = sample_cumulative(table.radial_sums[int(slant + 0.5)], a)
    cell, part = sample_cumulative(table.azimuth_sums[int(slant + 0.5), ring], abs(2 * b - 1))
    cosine = _RADIAL_COSINES[ring] + outwards * (_RADIAL_COSINES[ring + 1] - _RADIAL_COSINES[ring])
    sine = math.sqrt(max(1 - cosine**2, 0.0))
    azimuth = math.copysign((cell + part) * AZIMUTHS[1], b - 0.5)
    return along(
        along(scaled(mirror, cosine), inwards, sine * math.cos(azimuth)),
        aside,
        sine * math.sin(azimuth),
    )


@inlined
def evaluate_table(table: BrdfTable, normal: Vec, wo: Vec, wi: Vec) -> tuple[Vec, float]:
    """The BRDF times the cosine, and the density with which `sample_table` gives `wi`."""
    mirror, inwards, aside, slant = _frame(normal, wo)
    x, y = dot(wi, inwards), abs(dot(wi, aside))
    radial = (math.atan2(math.sqrt(x * x + y * y), dot(wi, mirror)) / math.pi) ** (1 / _POWER) * (
        len(RADIALS) - 1
    )
    azimuth, nearest = math.atan2(y, x) / AZIMUTHS[1], int(slant + 0.5)
    i = min(int(slant), len(VIEWS) - 2)
    j = min(int(azimuth), len(AZIMUTHS) - 2)
    k = min(int(radial), len(RADIALS) - 2)
    total = 0.0, 0.0, 0.0
    for corner in range(8):
        a, b, c = corner & 1, corner >> 1 & 1, corner >> 2
        weight = abs((1 - a - slant + i) * (1 - b - azimuth + j) * (1 - c - radial + k))
        total = along(total, row(table.brdf[i + a, j + b], k + c), weight)
    rings, cells = table.radial_sums[nearest], table.azimuth_sums[nearest, k]
    solid_angle = 2 * AZIMUTHS[1] * (_RADIAL_COSINES[k] - _RADIAL_COSINES[k + 1])
    density = (rings[k + 1] - rings[k]) * (cells[j + 1] - cells[j]) / solid_angle
    return scaled(total, max(dot(wi, normal), 0.0)), density
