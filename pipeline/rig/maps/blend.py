"""Who lights a point, and how much. A projector's share is its weight over the sum of the weights.

The paper's weight is the distance from the pixel to its image's border (Johnson et al. 2007, 3.3).
The smooth one is the square of a polynomial that vanishes on that border, times a priority.
Unlike the paper, only a projector whose light really arrives takes a share.
"""

import math
from typing import NamedTuple

import numpy as np

from cavebake.maths.geometry import Array
from cavebake.pipeline.kernels.jit import Vec, compiled, dot, inlined, minus, row
from cavebake.pipeline.rig.maps.projector_grid import ProjectorGrid, Sample
from cavebake.pipeline.rig.maps.warp import is_shadowed, pixel_towards
from cavebake.pipeline.rig.optics.lens import border_distance
from cavebake.pipeline.rig.optics.screen import Facets, Screen, normal_at

_LEAST_WEIGHT = 1e-20  # a lit pixel on the very rim still owns a point that nobody else reaches


class Overlap(NamedTuple):
    """At each pixel of a sample."""

    share: Array
    lux: Array  # from this projector's white
    black: Array  # lux from all the projectors' blacks
    normals: Array


class BlendGroup(NamedTuple):
    grid: ProjectorGrid
    neighbours: list[tuple[ProjectorGrid, float]]  # each with the part that it counts for
    with_normals: bool


class _Sums(NamedTuple):
    """Over the projectors that light each pixel of a sample."""

    weights: Array
    black: Array


def overlap(screen: Screen, piece: tuple[BlendGroup, Sample]) -> Overlap:
    group, sample = piece
    grid = group.grid
    shape = sample.faces.shape
    weights = np.zeros(shape)
    lux = np.zeros(shape, np.float32)
    normals = np.zeros((*shape, 3) if group.with_normals else (0, 0, 3), np.float32)
    _own_light(screen.facets, grid, sample, weights, lux, normals)
    sums = _Sums(weights.copy(), grid.black * lux)
    for neighbour, part in group.neighbours:
        _add_neighbour(screen.facets, grid.beam.position, neighbour, part, sample, sums)
    shares = np.divide(weights, sums.weights, out=weights, where=weights > 0)
    return Overlap(shares.astype(np.float32), lux, sums.black, normals.astype(np.float16))


@compiled
def _own_light(
    facets: Facets, grid: ProjectorGrid, sample: Sample, weights: Array, lux: Array, normals: Array
) -> None:
    for line in range(len(sample.rows)):
        for place in range(len(sample.columns)):
            if sample.points[line, place, 3] == 0:
                continue
            u = float(sample.columns[place])
            v = float(sample.rows[line])
            point = row(sample.points[line], place)
            normal = normal_at(facets, sample.faces[line, place], point)
            weights[line, place] = _weight(grid, u, v)
            lux[line, place] = _lux(grid, u, v, point, normal)
            if len(normals):
                normals[line, place, 0], normals[line, place, 1], normals[line, place, 2] = normal


@compiled
def _add_neighbour(
    facets: Facets, own_lens: Vec, other: ProjectorGrid, part: float, sample: Sample, sums: _Sums
) -> None:
    for line in range(len(sample.rows)):
        for place in range(len(sample.columns)):
            if sample.points[line, place, 3] == 0:
                continue
            point = row(sample.points[line], place)
            face = sample.faces[line, place]
            normal = row(facets.normals, face)
            ray = minus(point, other.beam.position)
            if dot(normal, minus(point, own_lens)) * dot(normal, ray) <= 0:
                continue  # the other lights the back of this surface
            u, v = pixel_towards(other.beam, ray)
            inside = -1.0 if math.isnan(u) else border_distance(other.beam.lens, u, v)
            if inside <= -0.5 or is_shadowed(facets, other.beam, point, face):
                continue
            if inside > 0:
                sums.weights[line, place] += part * _weight(other, u, v)
            if other.black > 0:
                white = _lux(other, u, v, point, normal_at(facets, face, point))
                sums.black[line, place] += part * other.black * white * min(inside + 0.5, 1.0)


@inlined
def _weight(grid: ProjectorGrid, u: float, v: float) -> float:
    lens = grid.beam.lens
    height, width = grid.mask.shape
    painted = grid.mask[min(int(v + 0.5), height - 1), min(int(u + 0.5), width - 1)] / 255
    if not len(grid.priority):
        return painted * max(border_distance(lens, u, v), _LEAST_WEIGHT)
    x = (u + 0.5) / lens.width
    y = (v + 0.5) / lens.height
    square = (((u - lens.cx) / lens.fx) ** 2 + ((v - lens.cy) / lens.fy) ** 2) / lens.rim**2
    border = x * (1 - x) * y * (1 - y) * max(1 - square, 0.0)
    return painted * max(border**2 * _bilinear(grid.priority, grid.step, u, v), _LEAST_WEIGHT)


@inlined
def _lux(grid: ProjectorGrid, u: float, v: float, point: Vec, normal: Vec) -> float:
    ray = minus(point, grid.beam.position)
    square = dot(ray, ray)
    slant = abs(dot(ray, normal)) / (square * math.sqrt(square))
    return _bilinear(grid.candela, grid.step, u, v) * slant


@inlined
def _bilinear(grid: Array, step: int, u: float, v: float) -> float:
    x = max(u, 0.0) / step
    y = max(v, 0.0) / step
    left = min(int(x), grid.shape[1] - 1)
    top = min(int(y), grid.shape[0] - 1)
    right = min(left + 1, grid.shape[1] - 1)
    bottom = min(top + 1, grid.shape[0] - 1)
    upper = grid[top, left] + (x - left) * (grid[top, right] - grid[top, left])
    lower = grid[bottom, left] + (x - left) * (grid[bottom, right] - grid[bottom, left])
    return upper + (y - top) * (lower - upper)
