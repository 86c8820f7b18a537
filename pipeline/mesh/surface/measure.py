"""The size of a model, and the shape of each of its triangles."""

import math
from typing import NamedTuple

import numpy as np

from cavebake.maths.geometry import Array, lengths
from cavebake.pipeline.kernels.jit import Vec, compiled, cross, dot, inlined, minus, row
from cavebake.threads import for_spans, spans

Triangle = tuple[Vec, Vec, Vec]

FACES_A_SPAN = 1 << 16

_LARGEST_COORDINATE = 1e15  # its square is still finite in float32
_SAMPLE = 1 << 16
_STRAY = 2.0  # times the size of the bulk: a vertex further from it is no part of the model's size


class Shapes(NamedTuple):
    longest: Array  # (F,) float32: the longest edge
    height: Array  # (F,) float32: of the third corner above it

    @property
    def areas(self) -> Array:
        return self.longest.astype(float) * self.height / 2


def is_usable(coordinates: Array) -> Array:
    """For each: whether it is a number, and small enough to compute with."""
    return np.asarray(abs(coordinates) < _LARGEST_COORDINATE)


def bulk_bounds(positions: Array) -> Array:
    """(2, 3): the bounding box, disregarding a ground plane or a few strays far away."""
    sample = positions[:: 1 + len(positions) // _SAMPLE]
    low, high = np.percentile(sample, [1, 99], axis=0, method="nearest")[..., None]
    reach = _STRAY * float(lengths((high - low)[:, 0])) or np.inf
    lows = []
    highs = []
    for span in spans(len(positions), _SAMPLE):
        columns = np.ascontiguousarray(positions[span].T)
        is_near = ((columns >= low - reach) & (columns <= high + reach)).all(axis=0)
        if not is_near.all():
            columns = columns[:, is_near]
        lows.append(columns.min(axis=1, initial=np.inf))
        highs.append(columns.max(axis=1, initial=-np.inf))
    return np.array([np.min(lows, axis=0), np.max(highs, axis=0)], float)


def typical_size(positions: Array) -> float:
    return float(lengths(np.ptp(bulk_bounds(positions), axis=0)))


def shapes_of(positions: Array, faces: Array) -> Shapes:
    longest, height = np.empty((2, len(faces)), np.float32)

    def measure(span: slice) -> None:
        _measure(positions, faces[span], longest[span], height[span])

    for_spans(measure, len(faces), FACES_A_SPAN)
    return Shapes(longest, height)


@inlined
def triangle(positions: Array, faces: Array, face: int) -> Triangle:
    a, b, c = faces[face, 0], faces[face, 1], faces[face, 2]
    return row(positions, a), row(positions, b), row(positions, c)


@inlined
def length_and_height(a: Vec, b: Vec, c: Vec) -> tuple[float, float]:
    """A triangle's longest edge, and the height of its third corner above that."""
    ab, bc, ca = minus(b, a), minus(c, b), minus(a, c)
    normal = cross(ab, bc)
    length_squared = max(dot(ab, ab), dot(bc, bc), dot(ca, ca))
    height = math.sqrt(dot(normal, normal) / length_squared) if length_squared > 0 else 0.0
    return math.sqrt(length_squared), height


@compiled
def _measure(positions: Array, faces: Array, longest: Array, height: Array) -> None:
    for face in range(len(faces)):
        a, b, c = triangle(positions, faces, face)
        longest[face], height[face] = length_and_height(a, b, c)
