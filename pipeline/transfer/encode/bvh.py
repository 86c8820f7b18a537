"""A BVH that a shader walks without a stack (Smits 1998), over the faces before they were split.

It is a list of records, made of texels of four words. A box has two: its corners, and in the first
one's last word the texel to go on from if it is missed. A triangle has three: a corner and two
edges, whose last words are its kind, its node in the splits, and its material. A pane has its kind
of glass in place of a node.
"""

import numpy as np

from cavebake.maths.geometry import TINY, Array
from cavebake.pipeline.kernels.jit import compiled, inlined
from cavebake.pipeline.tracing.scene import HostScene
from cavebake.pipeline.transfer import tuning

OPAQUE, SEE_THROUGH, WINDOW, OPENING = -1, -2, -3, -4

_BINS = 16  # for the surface area heuristic (Wald 2007), where more gain nothing
_CLOSING = -1.0  # in place of a start on the stack: the box that is named is complete


def make_bvh(unsplit: HostScene, openings: Array, tree: Array, order: Array) -> tuple[Array, Array]:
    """`Transfer`'s `bvh` and `splits`. `order` is that in which the split faces are stored."""
    surface, count = unsplit.surface, len(unsplit.surface.faces)
    places = np.empty(len(order), np.int32)
    places[order] = np.arange(len(order), dtype=np.int32)
    nodes = np.where(tree < 0, ~places.take(~tree, mode="clip"), tree - 16 * count)
    glazing = unsplit.glazing
    triangles = np.concatenate([surface.positions[surface.faces], glazing.panes, openings])
    records = np.zeros((len(triangles), 3, 4), np.float32)
    records[:, 0, :3], records[:, 1:, :3] = triangles[:, 0], triangles[:, 1:] - triangles[:, :1]
    words, is_clear = records.view(np.int32), unsplit.materials.materials["is_see_through"]
    panes = slice(count, count + len(glazing.panes))
    words[panes, 0, 3], words[panes, 1, 3] = WINDOW, glazing.kinds
    words[panes.stop :, 0, 3] = OPENING
    words[:count, 0, 3] = np.where(is_clear[surface.material], SEE_THROUGH, OPAQUE)
    words[:count, 1, 3], words[:count, 2, 3] = nodes[:count], surface.material

    a, b, c = triangles.swapaxes(0, 1)
    boxes = np.hstack([np.minimum(np.minimum(a, b), c), -np.maximum(np.maximum(a, b), c)])
    boxes = np.column_stack([boxes, np.arange(len(boxes), dtype=np.int32).view(np.float32)])
    out = np.zeros((5 * len(triangles), 4), np.int32)
    scratch = np.empty((2 * len(boxes) + 2, 3)), np.empty((2 * _BINS + 1, 7), np.float32)
    size = _build(boxes, boxes.view(np.int32), words, *scratch, out, out.view(np.float32))
    return out[:size], nodes[count:]


@compiled
def _build(
    boxes: Array,
    numbers: Array,
    records: Array,
    stack: Array,
    bins: Array,
    out: Array,
    reals: Array,
) -> int:
    """A box is its low corner, its high one negated, and in `numbers` its triangle."""
    stack[0, 0], stack[0, 1], stack[0, 2], depth, size = 0, len(boxes), np.inf, 1, 0
    while depth:
        depth -= 1
        start, stop, enclosing = int(stack[depth, 0]), int(stack[depth, 1]), stack[depth, 2]
        if start == _CLOSING:
            out[stop, 3] = size
            continue
        whole = _bounds(boxes[start:stop], bins[-1])
        if stop - start > 1 and _area(whole) < tuning.WORTH_A_BOX * enclosing:
            for axis in range(3):
                reals[size, axis], reals[size + 1, axis] = whole[axis], -whole[3 + axis]
            stack[depth, 0], stack[depth, 1] = _CLOSING, size
            depth, size, enclosing = depth + 1, size + 2, _area(whole)
        if stop - start <= 2:
            for place in range(start, stop):
                for word in range(12):
                    out[size + word // 4, word % 4] = records[
                        numbers[place, 6], word // 4, word % 4
                    ]
                size += 3
            continue
        count, lower_is_nearer = _split(boxes[start:stop], numbers[start:stop], bins)
        for is_lower in (not lower_is_nearer, lower_is_nearer):  # the last is walked first
            stack[depth, 0] = start if is_lower else start + count
            stack[depth, 1] = start + count if is_lower else stop
            stack[depth, 2], depth = enclosing, depth + 1
    return size


@inlined
def _split(boxes: Array, numbers: Array, bins: Array) -> tuple[int, bool]:
    """Sorts them into two sets. Returns the size of the first, and whether it lies towards the
    eye, whose hits then cut the other's walk short."""
    axis, low, extent = 0, 0.0, 0.0
    for trial in range(3):
        least, most = np.inf, -np.inf
        for place in range(len(boxes)):
            middle = boxes[place, trial] - boxes[place, 3 + trial]
            least, most = min(least, middle), max(most, middle)
        if most - least > extent:
            axis, low, extent = trial, least, most - least
    if extent == 0:
        return len(boxes) // 2, True
    for number in range(2 * _BINS):
        bins[number, :6], bins[number, 6] = np.inf, 0
    for place in range(len(boxes)):
        _grow(bins[_bin(boxes[place], axis, low, extent)], boxes[place], 1)
    for number in range(_BINS - 1, 0, -1):  # the second half holds each bin with all above it
        _grow(bins[_BINS + number], bins[number], bins[number, 6])
        if number < _BINS - 1:
            _grow(bins[_BINS + number], bins[_BINS + number + 1], bins[_BINS + number + 1, 6])
    best, cheapest, below = 1, np.inf, bins[0]
    for number in range(1, _BINS):
        cost = _area(below) * below[6] + _area(bins[_BINS + number]) * bins[_BINS + number, 6]
        if cost < cheapest:
            best, cheapest = number, cost
        _grow(below, bins[number], bins[number, 6])
    count = 0
    for place in range(len(boxes)):
        if _bin(boxes[place], axis, low, extent) < best:
            for word in range(7):
                numbers[place, word], numbers[count, word] = (
                    numbers[count, word],
                    numbers[place, word],
                )
            count += 1
    return count, low + extent * best / _BINS > 0


@inlined
def _bin(box: Array, axis: int, low: float, extent: float) -> int:
    return min(int(_BINS * (box[axis] - box[3 + axis] - low) / extent), _BINS - 1)


@inlined
def _bounds(boxes: Array, whole: Array) -> Array:
    whole[:] = np.inf
    for place in range(len(boxes)):
        _grow(whole, boxes[place], 0)
    return whole


@inlined
def _grow(box: Array, other: Array, count: float) -> None:
    for word in range(6):
        box[word] = min(box[word], other[word])
    box[6] += count


@inlined
def _area(box: Array) -> float:
    x, y, z = box[0] + box[3], box[1] + box[4], box[2] + box[5]
    return float(x * y + y * z + z * x) + TINY
