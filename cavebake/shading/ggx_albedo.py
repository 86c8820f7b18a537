"""How much a GGX lobe reflects, as a table that the tracing core and the shaders share."""

from functools import cache

import numpy as np

from cavebake.maths.geometry import Array

SIDE = 32
SMOOTHEST = 2e-4  # GGX's alpha for a roughness of 0: it blurs a mirror by a minute of arc
GLASS_IOR, GLASS_F0 = 1.5, 0.04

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
    sine, number = np.sqrt(1 - cosine**2), np.arange(_NORMALS) + 0.5

    def smith(cosine: Array) -> Array:
        return np.sqrt(alpha**2 + (1 - alpha**2) * cosine**2)

    up, aside = cosine / smith(cosine), alpha * sine / smith(cosine)
    z = (1 - number / _NORMALS) * (1 + up) - up
    ring, turn = np.sqrt(1 - z * z), np.pi * (np.sqrt(5) - 1) * number
    x, y, z = alpha * (ring * np.cos(turn) + aside), alpha * ring * np.sin(turn), z + up
    length = np.sqrt(x * x + y * y + z * z)
    facing = (x * sine + z * cosine) / length
    leaving = np.maximum(2 * facing * z / length - cosine, 0)
    seen = leaving * (cosine + smith(cosine)) / (leaving * smith(cosine) + cosine * smith(leaving))
    rise = fresnel_rise(facing)
    table = np.stack([(seen * (1 - rise)).mean(axis=2), (seen * rise).mean(axis=2)], axis=2)
    shares = steps**3 * np.where(steps < 1, 1, 0.5)  # of a diffuse surface's light
    mean = np.average(table, axis=1, weights=shares, keepdims=True)
    return np.concatenate([table, mean], axis=1).astype(np.float32)
