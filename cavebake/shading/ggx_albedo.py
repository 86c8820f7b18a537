"""How much a GGX lobe reflects, as a table that the tracing core and the shaders share."""

from functools import cache

import numpy as np

from cavebake.maths.geometry import Array

SIDE = 32
SMOOTHEST = 2e-4  # GGX's alpha for a roughness of 0: it blurs a mirror by a minute of arc
GLASS_IOR = 1.5
GLASS_F0 = 0.04

_NORMALS = 610  # a Fibonacci number, for a lattice; the table is then within 0.2%


def fresnel_rise(cosine: Array) -> Array:
    """From 0 head on to 1 at a glance, as glass has it. Schlick's (1 - cos)^5 makes black trim a
    fifth too dark at 60 degrees."""
    g = np.sqrt(GLASS_IOR**2 - 1 + cosine**2)
    ratio = (cosine * (g + cosine) - 1) / (cosine * (g - cosine) + 1)
    reflectance = ((g - cosine) / (g + cosine)) ** 2 * (1 + ratio**2) / 2
    return np.asarray((reflectance - GLASS_F0) / (1 - GLASS_F0))


@cache
def ggx_albedos() -> Array:
    """(SIDE, SIDE + 1, 2) float32, by roughness and by the root of the view's cosine; the last
    column is the mean over all views. It holds the weights of F0 and of F90 (Karis 2013)."""
    steps = np.linspace(0, 1, SIDE)
    alpha = np.maximum(steps**2, SMOOTHEST)[:, None, None]
    cosine = np.maximum(steps**2, SMOOTHEST)[:, None]
    sine = np.sqrt(1 - cosine**2)

    normal_x, normal_z = _visible_normals(alpha, sine, cosine)
    facing = normal_x * sine + normal_z * cosine
    leaving = np.maximum(2 * facing * normal_z - cosine, 0)  # the reflected ray's cosine
    in_view = _smith(alpha, cosine)
    in_light = _smith(alpha, leaving)
    unshadowed = leaving * (cosine + in_view) / (leaving * in_view + cosine * in_light)  # G2 / G1

    rise = fresnel_rise(facing)
    f0_weight = (unshadowed * (1 - rise)).mean(axis=2)
    f90_weight = (unshadowed * rise).mean(axis=2)
    table = np.stack([f0_weight, f90_weight], axis=2)
    shares = steps**3 * np.where(steps < 1, 1, 0.5)  # of a diffuse surface's light
    mean = np.average(table, axis=1, weights=shares, keepdims=True)
    return np.concatenate([table, mean], axis=1).astype(np.float32)


def _smith(alpha: Array, cosine: Array) -> Array:
    """The root in Smith's masking function."""
    return np.sqrt(alpha**2 + (1 - alpha**2) * cosine**2)


def _visible_normals(alpha: Array, sine: Array, cosine: Array) -> tuple[Array, Array]:
    """The x and z of evenly spread microfacet normals, as a view in the plane y = 0 sees them.
    They come from a lattice on a spherical cap."""
    stretched_x = alpha * sine / _smith(alpha, cosine)
    stretched_z = cosine / _smith(alpha, cosine)
    number = np.arange(_NORMALS) + 0.5
    height = (1 - number / _NORMALS) * (1 + stretched_z) - stretched_z
    ring = np.sqrt(1 - height * height)
    azimuth = np.pi * (np.sqrt(5) - 1) * number
    x = alpha * (ring * np.cos(azimuth) + stretched_x)
    y = alpha * ring * np.sin(azimuth)
    z = height + stretched_z
    length = np.sqrt(x * x + y * y + z * z)
    return x / length, z / length
