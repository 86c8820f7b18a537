"""Whether two sides are neighbours that light can pass between, or a part stands between them."""

import math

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
    leaders = np.arange(len(groups))
    waiting = np.lexsort((-scene.areas[sides >> 1], groups))
    for _ in range(tuning.MOST_PARTS):
        is_first = np.diff(groups[waiting], prepend=-1) != 0
        candidates = waiting[is_first][np.cumsum(is_first) - 1][~is_first]
        waiting = waiting[~is_first]
        is_seen = in_sight(scene, sides[waiting], sides[candidates])
        leaders[waiting[is_seen]] = candidates[is_seen]
        waiting = waiting[~is_seen]
    return leaders


@compiled
def _test(scene: RayScene, ones: Array, others: Array, found: Array) -> None:
    """The way leads from the middle of one side to that of the other, over the bulge between.
    A step parts them too."""
    for pair in range(len(found)):
        one, one_normal, offset = _middle_of(scene, ones[pair])
        other, other_normal, other_offset = _middle_of(scene, others[pair])
        apart, turn = minus(one, other), minus(one_normal, other_normal)
        rise = math.sqrt(dot(apart, apart)) * (tuning.RISE + math.sqrt(dot(turn, turn)) / 2)
        up = between(one_normal, other_normal, 0.5)
        apex = along(between(one, other, 0.5), up, rise)
        is_level = abs(dot(apart, up)) <= rise
        found[pair] = ones[pair] == others[pair] or (
            is_level
            and _is_clear(scene, one, apex, _OVERSHOOT * offset)
            and _is_clear(scene, other, apex, _OVERSHOOT * other_offset)
        )


@inlined
def _middle_of(scene: RayScene, side: int) -> tuple[Vec, Vec, float]:
    a, b, c = triangle_of(scene.positions, scene.faces, side >> 1)
    normal = scaled(row(scene.fronts, side >> 1), side_sign(side))
    offset = np.float64(scene.fronts[side >> 1, 3])
    return along(mix(a, b, c, 1 / 3, 1 / 3), normal, _LIFT * offset), normal, offset


@inlined
def _is_clear(scene: RayScene, start: Vec, stop: Vec, margin: float) -> bool:
    way = minus(stop, start)
    length = math.sqrt(dot(way, way)) + TINY
    direction = scaled(way, 1 / length)
    origin, far = along(start, direction, -margin), length + 2 * margin
    return not (
        any_hit(scene.opaque, origin, direction, far)
        or any_hit(scene.windows, origin, direction, far)
    )
