"""Whether two sides are neighbours that light can pass between, or a part stands between them."""

import math
from typing import NamedTuple

import numpy as np

from cavebake.maths.geometry import TINY, Array
from cavebake.pipeline.kernels.embree import any_hit
from cavebake.pipeline.kernels.jit import (
    Vec,
    along,
    between,
    compiled,
    dot,
    inlined,
    minus,
    mix,
    row,
    scaled,
)
from cavebake.pipeline.tracing.host_scene import HostScene
from cavebake.pipeline.tracing.scene import RayScene, side_sign, triangle_of
from cavebake.pipeline.transfer import tuning
from cavebake.threads import for_spans

_PAIRS_A_PIECE = 1 << 14
_LOW_BITS = 0xFFFFFFFF
_LIFT, _OVERSHOOT = 4.0, 3.0  # times a ray's usual offset: a point within a wall then sees nothing


def in_sight(scene: HostScene, one: Array, other: Array) -> Array:
    """For pairs of sides."""
    one, other = one.astype(np.int32), other.astype(np.int32)
    found = np.empty(len(one), bool)
    for_spans(lambda s: _test(scene.rays, one[s], other[s], found[s]), len(one), _PAIRS_A_PIECE)
    return found


def parted(scene: HostScene, groups: Array, sides: Array) -> Array:
    """For items in groups, each on a side: the item that leads it. A leader is the largest of its
    group that has none yet, and takes all that it sees."""
    leaders, waiting = np.arange(len(groups)), np.arange(len(groups))
    # A positive float's bits sort as it does. Of equal areas, the first wins.
    areas = scene.areas.astype(np.float32).view(np.int32).take(sides >> 1)
    ranks = areas.astype(np.int64) << 32 | _LOW_BITS - leaders
    for _ in range(tuning.MOST_PARTS):
        best = np.zeros(groups.max(initial=0) + 1, np.int64)
        np.maximum.at(best, groups[waiting], ranks[waiting])
        candidates = _LOW_BITS - (best[groups[waiting]] & _LOW_BITS)
        waiting, candidates = waiting[candidates != waiting], candidates[candidates != waiting]
        is_seen = in_sight(scene, sides[waiting], sides[candidates])
        leaders[waiting[is_seen]] = candidates[is_seen]
        waiting = waiting[~is_seen]
    return leaders


class _Middle(NamedTuple):
    """Of a side."""

    point: Vec
    normal: Vec
    margin: float  # by which a ray from there overshoots


@compiled
def _test(scene: RayScene, ones: Array, others: Array, found: Array) -> None:
    for pair in range(len(found)):
        one, other = _middle_of(scene, ones[pair]), _middle_of(scene, others[pair])
        found[pair] = ones[pair] == others[pair] or _are_neighbours(scene, one, other)


@inlined
def _are_neighbours(scene: RayScene, one: _Middle, other: _Middle) -> bool:
    """Two rays meet above the bulge between them. A step parts them too."""
    apart, turn = minus(one.point, other.point), minus(one.normal, other.normal)
    length, bulge = math.sqrt(dot(apart, apart)), math.sqrt(dot(turn, turn)) / 2
    halfway, up = between(one.point, other.point, 0.5), between(one.normal, other.normal, 0.5)
    if abs(dot(apart, up)) > length * (bulge + tuning.LEAST_STEP):
        return False
    for rise in (tuning.RISE, tuning.LEAST_STEP):  # the second is for two under one low ceiling
        apex = along(halfway, up, length * (bulge + rise))
        clear = _is_clear(scene, one, apex) + _is_clear(scene, other, apex)
        if clear:
            return clear == 2
    return False


@inlined
def _middle_of(scene: RayScene, side: int) -> _Middle:
    a, b, c = triangle_of(scene.positions, scene.faces, side >> 1)
    normal = scaled(row(scene.fronts, side >> 1), side_sign(side))
    offset = np.float64(scene.fronts[side >> 1, 3])
    point = along(mix(a, b, c, 1 / 3, 1 / 3), normal, _LIFT * offset)
    return _Middle(point, normal, _OVERSHOOT * offset)


@inlined
def _is_clear(scene: RayScene, start: _Middle, stop: Vec) -> bool:
    way = minus(stop, start.point)
    length = math.sqrt(dot(way, way)) + TINY
    direction = scaled(way, 1 / length)
    origin, far = along(start.point, direction, -start.margin), length + 2 * start.margin
    return not (
        any_hit(scene.opaque, origin, direction, far)
        or any_hit(scene.windows, origin, direction, far)
    )
