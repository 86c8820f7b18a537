"""The size of a model, and the shape of each of its triangles."""

import math
from typing import NamedTuple

import numpy as np

from cavebake.maths.geometry import Array, lengths
from cavebake.pipeline.kernels.jit import Vec, compiled, cross, dot, inlined, minus, row
from cavebake.threads import for_spans, spans

_SAMPLE = 1 << 16
_STRAY = 2.0  # times the size of the bulk: a vertex further from it is no part of the model's size


class Shapes(NamedTuple):
    longest: Array  # (F,) float32: the longest edge
    height: Array  # (F,) float32: of the third corner above it

    @property
    def areas(self) -> Array:
        return self.longest.astype(float) * self.height / 2


def bulk_bounds(positions: Array) -> Array:
    """(2, 3): the bounding box, disregarding a ground plane or a few strays far away."""
    sample = positions[:: 1 + len(positions) // _SAMPLE]
    low, high = np.percentile(sample, [1, 99], axis=0, method="nearest")
    reach = _STRAY * float(lengths(high - low)) or np.inf

    def ends(span: slice) -> Array:
        columns = np.ascontiguousarray(positions[span].T)
        near = ((columns >= low[:, None] - reach) & (columns <= high[:, None] + reach)).all(axis=0)
        columns = columns if near.all() else columns[:, near]
        return np.array([columns.min(axis=1, initial=np.inf), columns.max(axis=1, initial=-np.inf)])

    found = np.array([*map(ends, spans(len(positions), _SAMPLE))], float)
    return np.array([found[:, 0].min(axis=0), found[:, 1].max(axis=0)])


def typical_size(positions: Array) -> float:
    return float(lengths(np.ptp(bulk_bounds(positions), axis=0)))


def shapes_of(positions: Array, faces: Array) -> Shapes:
    longest, height = np.empty((2, len(faces)), np.float32)
    for_spans(lambda s: _measure(positions, faces[s], longest[s], height[s]), len(faces), 1 << 16)
    return Shapes(longest, height)


@inlined
def triangle(positions: Array, faces: Array, face: int) -> tuple[Vec, Vec, Vec]:
    a, b, c = faces[face, 0], faces[face, 1], faces[face, 2]
    return row(positions, a), row(positions, b), row(positions, c)


@inlined
def shape(a: Vec, b: Vec, c: Vec) -> tuple[float, float]:
    ab, bc, ca = minus(b, a), minus(c, b), minus(a, c)
    normal, square = cross(ab, bc), max(dot(ab, ab), dot(bc, bc), dot(ca, ca))
    return math.sqrt(square), math.sqrt(dot(normal, normal) / square) if square > 0 else 0.0


@compiled
def _measure(positions: Array, faces: Array, longest: Array, height: Array) -> None:
    for face in range(len(faces)):
        a, b, c = triangle(positions, faces, face)
        longest[face], height[face] = shape(a, b, c)
