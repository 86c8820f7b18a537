"""Real, orthonormal spherical harmonics with +Y as the pole.

Band l holds the terms l (l + 1) + m for m = -l..l, so n bands are n * n terms. The azimuth runs
from +Z towards +X; m > 0 goes with its cosine and m < 0 with its sine. No Condon-Shortley sign.
"""

import math
from functools import cache

import numpy as np

from cavebake.maths.geometry import Array, latlong_directions, latlong_solid_angles

MAX_BANDS = 16


def bands_of(terms: int) -> int:
    return math.isqrt(terms)


@cache
def recurrence(bands: int) -> Array:
    """(bands, bands, 2): the factors a, b of Q[l, m] = a y Q[l-1, m] - b Q[l-2, m].

    Q is the normalised associated Legendre function over sin^m. Where l = m it is the constant a.
    """
    table = np.zeros((bands, bands, 2))
    diagonal = 1 / math.sqrt(4 * math.pi)
    for m in range(bands):
        table[m, m, 0] = diagonal * (math.sqrt(2) if m else 1)
        diagonal *= math.sqrt((2 * m + 3) / (2 * m + 2))
        for band in range(m + 1, bands):
            a = math.sqrt((4 * band**2 - 1) / (band**2 - m**2))
            b = a * math.sqrt(((band - 1) ** 2 - m**2) / abs(4 * (band - 1) ** 2 - 1))
            table[band, m] = a, b
    return table


def basis(directions: Array, bands: int) -> Array:
    """(..., 3) unit vectors to (..., bands ** 2)."""
    x, y, z = np.moveaxis(np.asarray(directions, float), -1, 0)
    table = recurrence(bands)
    values = np.empty((*y.shape, bands**2))
    for m in range(bands):
        around = (z + 1j * x) ** m
        previous = np.zeros_like(y)
        current = np.full_like(y, table[m, m, 0])
        for band in range(m, bands):
            if band > m:
                a, b = table[band, m]
                previous, current = current, a * y * current - b * previous
            values[..., band * (band + 1) - m] = current * around.imag
            values[..., band * (band + 1) + m] = current * around.real
    return values


def project_latlong(radiance: Array, bands: int) -> Array:
    """(H, W, 3) to (bands ** 2, 3), each pixel taken at its centre with its exact solid angle."""
    height, width = radiance.shape[:2]
    solid_angle = latlong_solid_angles(height, width)
    band: Array = np.repeat(np.arange(bands), 2 * np.arange(bands) + 1)
    m: Array = np.concatenate([np.arange(-n, n + 1) for n in range(bands)])

    # A term is a function of the row times a wave along it, so the rows are summed first.
    azimuths = np.pi - np.pi / width - 2 * np.pi / width * np.arange(width)
    turns = np.outer(np.arange(bands), azimuths)
    waves: Array = np.cos(turns) @ radiance + 1j * (np.sin(turns) @ radiance)
    phases = np.where(m < 0, -1j, 1)[:, None]  # the real part is then the sine, or the cosine
    along_rows = (waves.take(np.abs(m).astype(int), axis=1) * phases).real
    meridian = latlong_directions(height, 1)[:, 0]
    down_columns = basis(meridian, bands).take(band * (band + 1) + abs(m), axis=1)
    return np.asarray(np.einsum("h,hk,hkc->kc", solid_angle, down_columns, along_rows))


def rotate(coefficients: Array, new_from_old: Array) -> Array:
    """(terms, C): the same function, turned by the (3, 3) rotation."""
    bands = bands_of(len(coefficients))
    directions, weighted_basis = _exact_quadrature(bands)
    return np.asarray(weighted_basis.T @ (basis(directions @ new_from_old, bands) @ coefficients))


@cache
def _exact_quadrature(bands: int) -> tuple[Array, Array]:
    """Directions, and the basis times weights, that integrate any product of two terms exactly."""
    heights, weights = np.polynomial.legendre.leggauss(bands)
    azimuth, y = np.meshgrid(np.pi * np.arange(2 * bands) / bands, heights)
    ring = np.sqrt(1 - y**2)
    directions = np.stack([ring * np.sin(azimuth), y, ring * np.cos(azimuth)], -1).reshape(-1, 3)
    weights = np.repeat(weights, 2 * bands) * np.pi / bands
    return directions, basis(directions, bands) * weights[:, None]
