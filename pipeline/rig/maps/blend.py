"""Who lights a point, and how much. A projector's share is its weight over the sum of the weights.

The paper's weight is the distance from the pixel to its image's border (Johnson et al. 2007, 3.3).
The smooth one is the square of a polynomial that vanishes on that border, times a claim.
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


class Rivalry(NamedTuple):
    grid: ProjectorGrid
    rivals: list[tuple[ProjectorGrid, float]]  # each with the part that it counts for
    with_normals: bool


def overlap(screen: Screen, piece: tuple[Rivalry, Sample]) -> Overlap:
    (grid, rivals, with_normals), sample = piece
    shape = sample.faces.shape
    weights, lux = np.zeros(shape), np.zeros(shape, np.float32)
    normals = np.zeros((*shape, 3) if with_normals else (0, 0, 3), np.float32)
    _own_light(screen.facets, grid, sample, weights, lux, normals)
    if not rivals:
        return Overlap(
            (weights > 0).astype(np.float32), lux, grid.black * lux, normals.astype(np.float16)
        )
    total, black = weights.copy(), grid.black * lux
    for rival, part in rivals:
        _add_rival(screen.facets, grid.beam.position, rival, part, sample, total, black)
    np.divide(weights, total, out=weights, where=weights > 0)
    return Overlap(weights.astype(np.float32), lux, black, normals.astype(np.float16))


@compiled
def _own_light(
    facets: Facets, grid: ProjectorGrid, sample: Sample, weights: Array, lux: Array, normals: Array
) -> None:
    for line in range(len(sample.rows)):
        for place in range(len(sample.columns)):
            if sample.points[line, place, 3] == 0:
                continue
            u, v = float(sample.columns[place]), float(sample.rows[line])
            point = row(sample.points[line], place)
            normal = normal_at(facets, sample.faces[line, place], point)
            weights[line, place] = _weight(grid, u, v)
            lux[line, place] = _lux(grid, u, v, point, normal)
            if len(normals):
                normals[line, place, 0], normals[line, place, 1], normals[line, place, 2] = normal


@compiled
def _add_rival(
    facets: Facets,
    own: Vec,
    rival: ProjectorGrid,
    part: float,
    sample: Sample,
    weights: Array,
    black: Array,
) -> None:
    for line in range(len(sample.rows)):
        for place in range(len(sample.columns)):
            point, face = row(sample.points[line], place), sample.faces[line, place]
            flat, ray = row(facets.normals, face), minus(point, rival.beam.position)
            if (
                sample.points[line, place, 3] == 0
                or dot(flat, minus(point, own)) * dot(flat, ray) <= 0
            ):
                continue  # a miss; or the rival lights the back of this surface
            u, v = pixel_towards(rival.beam, ray)
            inside = -1.0 if math.isnan(u) else border_distance(rival.beam.lens, u, v)
            if inside <= -0.5 or is_shadowed(facets, rival.beam, point, face):
                continue
            if inside > 0:
                weights[line, place] += part * _weight(rival, u, v)
            if rival.black > 0:
                white = _lux(rival, u, v, point, normal_at(facets, face, point))
                black[line, place] += part * rival.black * white * min(inside + 0.5, 1.0)


@inlined
def _weight(grid: ProjectorGrid, u: float, v: float) -> float:
    lens, (height, width) = grid.beam.lens, grid.mask.shape
    painted = grid.mask[min(int(v + 0.5), height - 1), min(int(u + 0.5), width - 1)] / 255
    if not len(grid.claim):
        return painted * max(border_distance(lens, u, v), _LEAST_WEIGHT)
    x, y = (u + 0.5) / lens.width, (v + 0.5) / lens.height
    square = (((u - lens.cx) / lens.fx) ** 2 + ((v - lens.cy) / lens.fy) ** 2) / lens.rim**2
    border = x * (1 - x) * y * (1 - y) * max(1 - square, 0.0)
    return painted * max(border**2 * _between_nodes(grid.claim, grid.step, u, v), _LEAST_WEIGHT)


@inlined
def _lux(grid: ProjectorGrid, u: float, v: float, point: Vec, normal: Vec) -> float:
    ray = minus(point, grid.beam.position)
    square = dot(ray, ray)
    slant = abs(dot(ray, normal)) / (square * math.sqrt(square))
    return _between_nodes(grid.candela, grid.step, u, v) * slant


@inlined
def _between_nodes(grid: Array, step: int, u: float, v: float) -> float:
    x, y = max(u, 0.0) / step, max(v, 0.0) / step
    left, top = min(int(x), grid.shape[1] - 1), min(int(y), grid.shape[0] - 1)
    right, bottom = min(left + 1, grid.shape[1] - 1), min(top + 1, grid.shape[0] - 1)
    upper = grid[top, left] + (x - left) * (grid[top, right] - grid[top, left])
    lower = grid[bottom, left] + (x - left) * (grid[bottom, right] - grid[bottom, left])
    return upper + (y - top) * (lower - upper)
