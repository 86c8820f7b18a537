"""Random numbers without a state, Sobol points, and their mapping to directions."""

import math
from functools import cache
from typing import NamedTuple

import numpy as np

from cavebake.maths.geometry import TINY, Array
from cavebake.pipeline.kernels.jit import (
    Vec,
    along,
    compiled,
    cross,
    dot,
    inlined,
    normalised,
    scaled,
)

GOLDEN = 0.6180339887  # its multiples, modulo 1, are evenly spread however many are taken

_TO_UNIT = 2.0**-32
_PAIRED_BITS = ((1, 0x55555555), (2, 0x33333333), (4, 0x0F0F0F0F), (8, 0x00FF00FF), (16, 0xFFFF))
_PARALLEL = 1e-4  # a squared sine below which a cross product has lost its direction
# For each dimension, its primitive polynomial and its first direction numbers.
_POLYNOMIALS = ((1, (1,)), (3, (1,)), (7, (1, 3)), (11, (1, 3, 1)))

Point2 = tuple[float, float]  # in the unit square
Frame = tuple[Vec, Vec, Vec]  # an axis, and two tangents


class Sampler(NamedTuple):
    """The random numbers of one sample. Each decision along its path takes a stream of its own."""

    number: int  # in the sequence
    key: int  # of the sequence: a pixel's, say


@cache
def sobol_bits(count: int, dimensions: int) -> Array:
    """(count, dimensions) uint32: the sequence's first points. `count` is a power of two.

    Made here since importing scipy.stats takes a twentieth of a whole bake.
    """
    points = np.zeros((1, dimensions), np.uint32)
    bits = count.bit_length() - 1
    polynomials = _POLYNOMIALS[:dimensions]
    numbers = [_direction_numbers(polynomial, first, bits) for polynomial, first in polynomials]
    for bit in range(bits):  # in Gray code order, each bit appends the points in reverse
        step = np.array([known[bit] << (31 - bit) for known in numbers], np.uint32)
        points = np.concatenate([points, points[::-1] ^ step])
    return points


def _direction_numbers(polynomial: int, first: tuple[int, ...], count: int) -> list[int]:
    """By Sobol's recurrence."""
    degree = len(first)
    numbers = list(first)
    while len(numbers) < count:
        number = numbers[-degree]
        for back in range(1, polynomial.bit_length()):
            coefficient = (polynomial >> (degree - back)) & 1
            number ^= (coefficient * numbers[-back]) << back
        numbers.append(number)
    return numbers


@inlined
def hashed(key: int, stream: int) -> int:
    """32 well-mixed bits (the SplitMix64 finaliser)."""
    bits = np.uint64(key) * np.uint64(0x9E3779B97F4A7C15) + np.uint64(stream + 1)
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return int(np.int64(bits >> np.uint64(32)))


@compiled
def uniform(key: int, stream: int) -> float:
    return (hashed(key, stream) + 0.5) * _TO_UNIT


@inlined
def shifted(bits: int, shift: int) -> float:
    """A Sobol coordinate under a digital shift, which keeps its strata and removes its bias."""
    return ((bits ^ shift) + 0.5) * _TO_UNIT


@compiled
def sobol_2d(index: int, key: int, stream: int) -> tuple[float, float]:
    """A point of a shuffled, Owen-scrambled sequence, another for each key and stream (Burley 2020,
    "Practical hash-based Owen scrambling")."""
    seed = hashed(key, stream)
    shuffled = _reversed(_scrambled(_reversed(index), seed))
    x, y = _reversed_point(shuffled)
    x = _reversed(_scrambled(x, hashed(seed, 0)))
    y = _reversed(_scrambled(y, hashed(seed, 1)))
    return (x + 0.5) * _TO_UNIT, (y + 0.5) * _TO_UNIT


@inlined
def sample_2d(sampler: Sampler, stream: int) -> Point2:
    return sobol_2d(sampler.number, sampler.key, stream)


@inlined
def sample_key(sampler: Sampler) -> int:
    """For `uniform`, where a decision gains nothing by strata."""
    return sampler.key ^ (sampler.number << 32)


@inlined
def sobol_shifts(index: int) -> tuple[int, int]:
    """For a multiple of a power of two n, these turn the first n points into the n from `index`."""
    x, y = _reversed_point(index & 0xFFFFFFFF)
    return _reversed(x), _reversed(y)


@inlined
def _reversed_point(index: int) -> tuple[int, int]:
    """A Sobol point with its bits in reverse. The second matrix is Pascal's triangle, modulo 2."""
    y = index
    for shift, mask in _PAIRED_BITS:
        y ^= (y >> shift) & mask
    return index, y


@inlined
def _scrambled(bits: int, seed: int) -> int:
    """Each bit flips by the lower ones alone (Laine and Karras 2011)."""
    bits += seed
    for factor in (0x6C50B47C, 0xB82F1E52, 0xC7AFE638, 0x8D22F6E6):
        bits = (bits ^ (bits * factor)) & 0xFFFFFFFF
    return bits


@inlined
def _reversed(bits: int) -> int:
    for shift, mask in _PAIRED_BITS:
        bits = ((bits >> shift) & mask) | ((bits & mask) << shift)
    return bits


@inlined
def clamp(value: float, low: float, high: float) -> float:
    return min(max(value, low), high)


@inlined
def power_heuristic(pdf: float, other_pdf: float) -> float:
    """The MIS weight of a sample that two strategies could have given (Veach and Guibas 1995)."""
    return 1 / (1 + (other_pdf / pdf) ** 2)


@inlined
def reflect(normal: Vec, wo: Vec) -> Vec:
    """The mirror direction. Like `wo`, it points away from the surface."""
    return along(scaled(wo, -1.0), normal, 2 * dot(normal, wo))


@inlined
def helper_for(normal: Vec) -> Vec:
    """An axis that is far from this normal, and from any near it."""
    return (1.0, 0.0, 0.0) if abs(normal[0]) < 0.6 else (0.0, 1.0, 0.0)


@inlined
def frame_about(axis: Vec, helper: Vec) -> Frame:
    tangent = cross(helper, axis)
    if dot(tangent, tangent) < _PARALLEL:
        tangent = cross(helper_for(axis), axis)
    tangent = normalised(tangent)
    return axis, tangent, cross(axis, tangent)


@inlined
def spherical_direction(axis: Vec, helper: Vec, cosine: float, turn: float) -> Vec:
    """The direction at this cosine from the axis, `turn` of the way round it."""
    sine = math.sqrt(max(1.0 - cosine * cosine, 0.0))
    return _in_frame(frame_about(axis, helper), cosine, sine, turn)


@inlined
def _in_frame(frame: Frame, cosine: float, sine: float, turn: float) -> Vec:
    axis, tangent, bitangent = frame
    x, y = _circle(turn)
    return along(along(scaled(axis, cosine), tangent, sine * x), bitangent, sine * y)


@inlined
def _circle(turn: float) -> tuple[float, float]:
    """Cosine and sine to 1e-7 at a fifth of the library's cost: a short series, doubled twice."""
    t = (turn - 0.5) * (math.pi / 2)
    s = t * t
    x = 1 + s * (-1 / 2 + s * (1 / 24 + s * (-1 / 720 + s * (1 / 40320))))
    y = t * (1 + s * (-1 / 6 + s * (1 / 120 + s * (-1 / 5040 + s * (1 / 362880)))))
    x, y = x * x - y * y, 2 * x * y
    return x * x - y * y, 2 * x * y


@compiled
def cosine_direction(normal: Vec, helper: Vec, u1: float, u2: float) -> Vec:
    """Density cos / pi about the unit normal. One helper for similar normals keeps the strata."""
    return cosine_in(frame_about(normal, helper), u1, u2)


@inlined
def cosine_in(frame: Frame, u1: float, u2: float) -> Vec:
    return _in_frame(frame, math.sqrt(1.0 - u1), math.sqrt(u1), u2)


def unit_cube(count: int, dimensions: int) -> Array:
    """(count, dimensions) Sobol points, moved to the middles of their strata."""
    return np.asarray(sobol_bits(count, dimensions) * _TO_UNIT + 0.5 / count)


def spread_by_area(areas: Array, count: int) -> tuple[Array, Array]:
    """Even points on triangles of these areas: each one's triangle, and its corners' weights."""
    totals = np.cumsum(areas)
    cube = unit_cube(count, 3)
    return totals.searchsorted(cube[:, 0] * totals[-1]), triangle_weights(cube[:, 1:])


def triangle_weights(square: Array) -> Array:
    """(N, 2) in the unit square to (N, 3) barycentric weights, uniform on a triangle."""
    root = square[:, 0] ** 0.5
    across = square[:, 1]
    return np.column_stack([1 - root, root * (1 - across), root * across])


def even_directions(count: int) -> Array:
    return sphere_directions(unit_cube(count, 2))


def sphere_directions(square: Array) -> Array:
    """(N, 2) in the unit square to (N, 3), uniform on the sphere."""
    y = 1 - 2 * square[:, 0]
    angle = 2 * np.pi * square[:, 1]
    ring = np.sqrt(1 - y * y)
    return np.column_stack([ring * np.cos(angle), y, ring * np.sin(angle)])


@inlined
def sample_cdf(cdf: Array, chance: float) -> tuple[int, float]:
    """The cell of a piecewise-constant distribution that holds this chance, and how far into it."""
    low, high = 0, len(cdf) - 1
    while high - low > 1:
        middle = (low + high) // 2
        if cdf[middle] <= chance:
            low = middle
        else:
            high = middle
    within = (chance - cdf[low]) / max(cdf[high] - cdf[low], TINY)
    return low, min(within, 1.0)
