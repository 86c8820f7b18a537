"""Sobol points, and their mapping to triangles and directions. No sampler keeps a state."""

import math
from functools import cache

import numpy as np
from scipy.stats import qmc

from cavebake.geometry import Array
from cavebake.rays.jit import Vec, along, compiled, dot, mix, row, scaled

from .surface import Geometry

_TO_UNIT = 2.0**-32


@cache
def sobol_bits(count: int, dimensions: int) -> Array:
    """(count, dimensions) uint32: the sequence's first points. `count` is a power of two."""
    return np.asarray(qmc.Sobol(dimensions, scramble=False).random(count) / _TO_UNIT, np.uint32)


@compiled
def hashed(key: int, stream: int) -> int:
    """32 well-mixed bits (the SplitMix64 finaliser)."""
    bits = np.uint64(key) * np.uint64(0x9E3779B97F4A7C15) + np.uint64(stream + 1)
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return int(np.int64(bits >> np.uint64(32)))


@compiled
def uniform(key: int, stream: int) -> float:
    return (hashed(key, stream) + 0.5) * _TO_UNIT


@compiled
def shifted(bits: int, shift: int) -> float:
    """A Sobol coordinate under a digital shift, which keeps its strata and removes its bias."""
    return ((bits ^ shift) + 0.5) * _TO_UNIT


@compiled
def triangle_point(a: float, b: float) -> tuple[float, float]:
    """The weights of corners 1 and 2 at a point that is uniform in the triangle."""
    root = math.sqrt(a)
    return root * (1.0 - b), root * b


@compiled
def cosine_direction(normal: Vec, a: float, b: float) -> Vec:
    """Density cos / pi about the unit normal, in the frame of Duff et al. 2017."""
    x, y, z = normal
    sign = math.copysign(1.0, z)
    k = -1.0 / (sign + z)
    tangent = (1.0 + sign * x * x * k, sign * x * y * k, -sign * x)
    bitangent = (x * y * k, sign + y * y * k, -y)
    radius, angle = math.sqrt(a), 2.0 * math.pi * b
    direction = along(scaled(normal, math.sqrt(1.0 - a)), tangent, radius * math.cos(angle))
    return along(direction, bitangent, radius * math.sin(angle))


def sphere_directions(square: Array) -> Array:
    """(N, 2) in the unit square to (N, 3), uniform on the sphere."""
    y, angle = 1 - 2 * square[:, 0], 2 * np.pi * square[:, 1]
    ring = np.sqrt(1 - y * y)
    return np.column_stack([ring * np.cos(angle), y, ring * np.sin(angle)])


@compiled
def side_met(geometry: Geometry, face: int, direction: Vec) -> int:
    return 2 * face + (1 if dot(direction, row(geometry.fronts, face)) > 0 else 0)


@compiled
def leave(geometry: Geometry, side: int, u: float, v: float) -> tuple[Vec, Vec]:
    """Where rays start from this point of a side, and the side's flat normal."""
    face, positions = side >> 1, geometry.positions
    a, b, c = geometry.faces[face, 0], geometry.faces[face, 1], geometry.faces[face, 2]
    normal = scaled(row(geometry.fronts, face), 1.0 - 2.0 * (side & 1))
    point = mix(row(positions, a), row(positions, b), row(positions, c), u, v)
    return along(point, normal, float(geometry.lifts[face])), normal
