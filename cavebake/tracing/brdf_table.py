"""An isotropic BRDF as a table about the mirror direction, and sampling by it.

Its axes are the view's angle from the normal, the azimuth about the mirror direction (0 leans
towards the normal), and the angle from that direction, in steps that are finest near it.
"""

import math
from typing import NamedTuple

import numpy as np

from ..kernels.jit import (
    Vec,
    along,
    compiled,
    cross,
    dot,
    inlined,
    normalised,
    perpendicular,
    row,
    scaled,
)
from ..maths.geometry import Array

_POWER = 2.5
VIEWS, AZIMUTHS = np.linspace(0, np.pi / 2, 46), np.linspace(0, np.pi, 65)
RADIALS = np.pi * np.linspace(0, 1, 161) ** _POWER
_RADIAL_COSINES = np.cos(RADIALS)


class Reflectance(NamedTuple):
    brdf: Array  # (views, azimuths, radials, 3) float32, 1 / sr
    radial_sums: Array  # (views, radials): the chance of a smaller angle
    azimuth_sums: Array  # (views, radials - 1, azimuths): likewise within each ring
    specular: float  # a mirror's reflectance, beside the table
    scatters: bool  # whether the table holds anything


@inlined
def mirrored(normal: Vec, view: Vec) -> Vec:
    return along(scaled(view, -1.0), normal, 2 * dot(normal, view))


@inlined
def _frame(normal: Vec, view: Vec) -> tuple[Vec, Vec, Vec, float]:
    mirror, cosine = mirrored(normal, view), min(max(dot(normal, view), 0.0), 1.0)
    inwards = (
        normalised(along(normal, mirror, -cosine)) if cosine < 1 - 1e-6 else perpendicular(mirror)
    )
    return mirror, inwards, cross(mirror, inwards), math.acos(cosine) / VIEWS[1]


@inlined
def place_in(sums: Array, chance: float) -> tuple[int, float]:
    """The cell of a running sum that holds this chance, and how far into it."""
    low, high = 0, len(sums) - 1
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (middle, high) if sums[middle] <= chance else (low, middle)
    return low, min((chance - sums[low]) / max(sums[high] - sums[low], 1e-300), 1.0)


@inlined
def sample(table: Reflectance, normal: Vec, view: Vec, a: float, b: float) -> Vec:
    mirror, inwards, aside, slant = _frame(normal, view)
    ring, outwards = place_in(table.radial_sums[int(slant + 0.5)], a)
    cell, part = place_in(table.azimuth_sums[int(slant + 0.5), ring], abs(2 * b - 1))
    cosine = _RADIAL_COSINES[ring] + outwards * (_RADIAL_COSINES[ring + 1] - _RADIAL_COSINES[ring])
    sine, azimuth = (
        math.sqrt(max(1 - cosine**2, 0.0)),
        math.copysign((cell + part) * AZIMUTHS[1], b - 0.5),
    )
    return along(
        along(scaled(mirror, cosine), inwards, sine * math.cos(azimuth)),
        aside,
        sine * math.sin(azimuth),
    )


@inlined
def evaluate(table: Reflectance, normal: Vec, view: Vec, direction: Vec) -> tuple[Vec, float]:
    """The BRDF times the cosine, and the density with which `sample` gives this way."""
    mirror, inwards, aside, slant = _frame(normal, view)
    x, y = dot(direction, inwards), abs(dot(direction, aside))
    radial = (math.atan2(math.sqrt(x * x + y * y), dot(direction, mirror)) / math.pi) ** (
        1 / _POWER
    ) * (len(RADIALS) - 1)
    azimuth, nearest = math.atan2(y, x) / AZIMUTHS[1], int(slant + 0.5)
    i, j, k = (
        min(int(slant), len(VIEWS) - 2),
        min(int(azimuth), len(AZIMUTHS) - 2),
        min(int(radial), len(RADIALS) - 2),
    )
    total = 0.0, 0.0, 0.0
    for corner in range(8):
        a, b, c = corner & 1, corner >> 1 & 1, corner >> 2
        weight = abs((1 - a - slant + i) * (1 - b - azimuth + j) * (1 - c - radial + k))
        total = along(total, row(table.brdf[i + a, j + b], k + c), weight)
    rings, cells = table.radial_sums[nearest], table.azimuth_sums[nearest, k]
    solid_angle = 2 * AZIMUTHS[1] * (_RADIAL_COSINES[k] - _RADIAL_COSINES[k + 1])
    density = (rings[k + 1] - rings[k]) * (cells[j + 1] - cells[j]) / solid_angle
    return scaled(total, max(dot(direction, normal), 0.0)), density


@compiled
def sample_all(table: Reflectance, view: Vec, chances: Array, directions: Array) -> None:
    """For the normal +Z, like the next."""
    for n in range(len(directions)):
        directions[n, 0], directions[n, 1], directions[n, 2] = sample(
            table, (0.0, 0.0, 1.0), view, chances[n, 0], chances[n, 1]
        )


@compiled
def evaluate_all(table: Reflectance, view: Vec, directions: Array, found: Array) -> None:
    for n in range(len(directions)):
        colour, found[n, 3] = evaluate(table, (0.0, 0.0, 1.0), view, row(directions, n))
        found[n, 0], found[n, 1], found[n, 2] = colour
