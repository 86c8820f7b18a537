"""An isotropic BRDF as a table about the mirror direction, and importance sampling of it.

Its axes are the view's angle from the normal, the azimuth about the mirror direction (0 leans
towards the normal), and the angle from that direction, in steps that are finest near it.
"""

import math
from typing import NamedTuple

import numpy as np

from cavebake.maths.geometry import Array
from cavebake.pipeline.kernels.jit import (
    BLACK,
    Vec,
    along,
    cross,
    dot,
    inlined,
    normalised,
    row,
    scaled,
)
from cavebake.pipeline.kernels.references import by_reference
from cavebake.pipeline.tracing.sampling import clamp, helper_for, reflect, sample_cdf

_HEAD_ON = 1 - 1e-6  # a cosine above which the azimuth may start anywhere
_POWER = 2.5  # crowds the radial steps towards the mirror direction, where a haze is narrow

VIEWS = np.linspace(0, np.pi / 2, 46)
AZIMUTHS = np.linspace(0, np.pi, 65)
RADIALS = np.pi * np.linspace(0, 1, 161) ** _POWER
_RADIAL_COSINES = np.cos(RADIALS)


@by_reference
class BrdfTable(NamedTuple):
    brdf: Array  # (views, azimuths, radials, 3) float32, 1 / sr
    radial_sums: Array  # (views, radials): the marginal CDF of the rings
    azimuth_sums: Array  # (views, radials - 1, azimuths): the conditional CDF within each ring
    specular: float  # a mirror's reflectance, beside the table
    scatters: bool  # whether the table holds anything


class _MirrorFrame(NamedTuple):
    mirror: Vec
    inwards: Vec  # azimuth 0
    aside: Vec
    incidence: float  # the place along the table's first axis


@inlined
def _mirror_frame(normal: Vec, wo: Vec) -> _MirrorFrame:
    mirror = reflect(normal, wo)
    cosine = clamp(dot(normal, wo), 0.0, 1.0)
    towards = normal if cosine < _HEAD_ON else helper_for(mirror)
    inwards = normalised(along(towards, mirror, -dot(towards, mirror)))
    return _MirrorFrame(mirror, inwards, cross(mirror, inwards), math.acos(cosine) / VIEWS[1])


@inlined
def sample_table(table: BrdfTable, normal: Vec, wo: Vec, u1: float, u2: float) -> Vec:
    frame = _mirror_frame(normal, wo)
    nearest_view = int(frame.incidence + 0.5)

    ring, outwards = sample_cdf(table.radial_sums[nearest_view], u1)
    inner = _RADIAL_COSINES[ring]
    cosine = inner + outwards * (_RADIAL_COSINES[ring + 1] - inner)
    sine = math.sqrt(max(1 - cosine**2, 0.0))

    # The table holds one side of the plane of incidence, and `u2` also chooses the side.
    cell, within = sample_cdf(table.azimuth_sums[nearest_view, ring], abs(2 * u2 - 1))
    azimuth = math.copysign((cell + within) * AZIMUTHS[1], u2 - 0.5)

    in_plane = along(scaled(frame.mirror, cosine), frame.inwards, sine * math.cos(azimuth))
    return along(in_plane, frame.aside, sine * math.sin(azimuth))


@inlined
def evaluate_table(table: BrdfTable, normal: Vec, wo: Vec, wi: Vec) -> tuple[Vec, float]:
    """The BRDF times the cosine, and the density with which `sample_table` gives `wi`."""
    frame = _mirror_frame(normal, wo)
    x = dot(wi, frame.inwards)
    y = abs(dot(wi, frame.aside))
    off_mirror = math.atan2(math.sqrt(x * x + y * y), dot(wi, frame.mirror))

    # The place in the table, and the cell that holds it.
    view = frame.incidence
    azimuth = math.atan2(y, x) / AZIMUTHS[1]
    radial = (off_mirror / math.pi) ** (1 / _POWER) * (len(RADIALS) - 1)
    i = min(int(view), len(VIEWS) - 2)
    j = min(int(azimuth), len(AZIMUTHS) - 2)
    k = min(int(radial), len(RADIALS) - 2)

    brdf = BLACK
    for corner in range(8):  # trilinear
        di = corner & 1
        dj = (corner >> 1) & 1
        dk = corner >> 2
        weight = abs((1 - di - view + i) * (1 - dj - azimuth + j) * (1 - dk - radial + k))
        brdf = along(brdf, row(table.brdf[i + di, j + dj], k + dk), weight)

    nearest_view = int(view + 0.5)
    rings = table.radial_sums[nearest_view]
    cells = table.azimuth_sums[nearest_view, k]
    chance = (rings[k + 1] - rings[k]) * (cells[j + 1] - cells[j])
    solid_angle = 2 * AZIMUTHS[1] * (_RADIAL_COSINES[k] - _RADIAL_COSINES[k + 1])
    return scaled(brdf, max(dot(wi, normal), 0.0)), chance / solid_angle
