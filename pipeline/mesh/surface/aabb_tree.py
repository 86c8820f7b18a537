"""A bounding volume hierarchy, built by the binned surface area heuristic (Wald 2007).

Cleaning asks it which boxes overlap, and the bake flattens one for the viewer's rays. Embree's
own trees serve neither, since their nodes cannot be read.

Boxes are rows of six float32: the low corner, then the high one.
"""

from collections.abc import Callable
from typing import NamedTuple, cast

import numpy as np

from cavebake.maths.geometry import TINY, Array
from cavebake.pipeline.kernels.jit import compiled, inlined
from cavebake.threads import for_spans, in_order, spans

Box = tuple[float, float, float, float, float, float]

NO_LEAF = -1

_LEAF_SIZE = 8  # for overlap queries: smaller leaves cost more to build than they save
_BINS = 16  # more gain nothing
_EMPTY = cast(Box, (np.float32(np.inf),) * 3 + (np.float32(-np.inf),) * 3)
_BOXES_A_SPAN = 1 << 15
_QUERIES_A_SPAN = 1 << 12
_USUAL_PAIRS = 4 * _QUERIES_A_SPAN


class AabbTree(NamedTuple):
    """Nodes are in depth-first order, so a first child follows its parent. It is the one on the
    origin's side of their split. An item's rank is its place in the leaves."""

    order: Array  # (N,) the items, by rank
    items: Array  # (N, 6) their boxes, by rank
    boxes: Array  # (M, 6) of the nodes
    ranges: Array  # (M, 2) the start and the stop of each node's ranks
    skips: Array  # (M,) the node that follows its subtree


class _Bins(NamedTuple):
    """The builder's scratch memory, since a kernel cannot allocate."""

    of_item: Array  # (N,)
    boxes: Array  # (_BINS, 6)
    counts: Array  # (_BINS,)
    costs_above: Array  # (_BINS,) of each bin together with all above it


def build_tree(boxes: Array, leaf_size: int = _LEAF_SIZE) -> AabbTree:
    count = len(boxes)
    order = np.arange(count, dtype=np.int32)
    items = np.array(boxes, np.float32, order="C")
    ranges = np.empty((2 * count, 2), np.int32)
    stack = np.empty((count, 2), np.int32)
    bins = _Bins(
        of_item=np.empty(count, np.uint8),
        boxes=np.empty((_BINS, 6), np.float32),
        counts=np.empty(_BINS, np.int64),
        costs_above=np.empty(_BINS),
    )
    nodes = _subdivide(items, order, leaf_size, bins, stack, ranges) if count else 0
    tree = AabbTree(
        order=order,
        items=items,
        boxes=np.empty((nodes, 6), np.float32),
        ranges=ranges[:nodes].copy(),
        skips=np.empty(nodes, np.int32),
    )
    _refit(tree, leaf_size)
    return tree


@compiled
def _subdivide(
    items: Array, order: Array, leaf_size: int, bins: _Bins, stack: Array, ranges: Array
) -> int:
    """Sorts the items into their leaves and fills `ranges`. Returns the number of nodes."""
    stack[0, 0] = 0
    stack[0, 1] = len(items)
    depth = 1
    nodes = 0
    while depth:
        depth -= 1
        start, stop = stack[depth, 0], stack[depth, 1]
        ranges[nodes, 0] = start
        ranges[nodes, 1] = stop
        nodes += 1
        if stop - start > leaf_size:
            middle = start + _split(items[start:stop], order[start:stop], bins)
            stack[depth, 0] = middle
            stack[depth + 1, 0] = start
            stack[depth + 1, 1] = middle
            depth += 2
    return nodes


@inlined
def _split(items: Array, order: Array, bins: _Bins) -> int:
    """Sorts the items into two children, and returns the size of the first."""
    axis, low, extent = _widest_axis(items)
    if not 0 < extent < np.inf:
        return len(items) // 2
    _fill_bins(items, axis, low, extent, bins)
    plane = _cheapest_plane(bins)
    is_lower_first = low + extent * plane / _BINS > 0
    size = 0
    for item in range(len(items)):  # without a branch, which could not be predicted
        _swap(items, order, item, size)
        size += (bins.of_item[item] < plane) == is_lower_first
    return size


@inlined
def _widest_axis(items: Array) -> tuple[int, float, float]:
    """The axis along which the doubled centres spread most, their least, and their extent."""
    bounds = _EMPTY
    for item in range(len(items)):
        x = items[item, 0] + items[item, 3]
        y = items[item, 1] + items[item, 4]
        z = items[item, 2] + items[item, 5]
        bounds = _union(bounds, (x, y, z, x, y, z))
    widest = 0
    for axis in range(1, 3):
        if bounds[axis + 3] - bounds[axis] > bounds[widest + 3] - bounds[widest]:
            widest = axis
    low = np.float64(bounds[widest])
    return widest, low, bounds[widest + 3] - low


@inlined
def _fill_bins(items: Array, axis: int, low: float, extent: float, bins: _Bins) -> None:
    for number in range(_BINS):
        _set_box(bins.boxes, number, _EMPTY)
        bins.counts[number] = 0
    scale = _BINS / extent
    for item in range(len(items)):
        place = (items[item, axis] + items[item, axis + 3] - low) * scale
        number = int(min(place, _BINS - 1)) if place > 0 else 0  # also for NaN
        bins.of_item[item] = number
        bins.counts[number] += 1
        _set_box(bins.boxes, number, _union(box_at(bins.boxes, number), box_at(items, item)))


@inlined
def _cheapest_plane(bins: _Bins) -> int:
    """The first bin above it. Neither end bin is empty, so neither child will be."""
    above = _EMPTY
    count = 0
    for number in range(_BINS - 1, 0, -1):
        above = _union(above, box_at(bins.boxes, number))
        count += bins.counts[number]
        bins.costs_above[number] = half_area(above) * count
    below = _EMPTY
    count = 0
    best = 1
    least_cost = np.inf
    for number in range(1, _BINS):
        below = _union(below, box_at(bins.boxes, number - 1))
        count += bins.counts[number - 1]
        cost = half_area(below) * count + bins.costs_above[number]
        if cost < least_cost:
            best = number
            least_cost = cost
    return best


@inlined
def _swap(items: Array, order: Array, one: int, other: int) -> None:
    box = box_at(items, one)
    _set_box(items, one, box_at(items, other))
    _set_box(items, other, box)
    order[one], order[other] = order[other], order[one]


@compiled
def _refit(tree: AabbTree, leaf_size: int) -> None:
    """Fills in the nodes' boxes and skips, children first."""
    for node in range(len(tree.ranges) - 1, -1, -1):
        start, stop = tree.ranges[node, 0], tree.ranges[node, 1]
        if stop - start <= leaf_size:
            box = _EMPTY
            for rank in range(start, stop):
                box = _union(box, box_at(tree.items, rank))
            tree.skips[node] = node + 1
        else:
            second_child = tree.skips[node + 1]
            box = _union(box_at(tree.boxes, node + 1), box_at(tree.boxes, second_child))
            tree.skips[node] = tree.skips[second_child]
        _set_box(tree.boxes, node, box)


@inlined
def box_at(boxes: Array, index: int) -> Box:
    box = boxes[np.uint64(index)]  # unsigned, so that numba does not test for a negative index
    return box[0], box[1], box[2], box[3], box[4], box[5]


@inlined
def _set_box(boxes: Array, index: int, box: Box) -> None:
    target = boxes[np.uint64(index)]
    target[0], target[1], target[2], target[3], target[4], target[5] = box


@inlined
def _union(a: Box, b: Box) -> Box:
    """A NaN in `b` is ignored."""
    return (
        b[0] if b[0] < a[0] else a[0],
        b[1] if b[1] < a[1] else a[1],
        b[2] if b[2] < a[2] else a[2],
        b[3] if b[3] > a[3] else a[3],
        b[4] if b[4] > a[4] else a[4],
        b[5] if b[5] > a[5] else a[5],
    )


@inlined
def half_area(box: Box) -> float:
    x, y, z = box[3] - box[0], box[4] - box[1], box[5] - box[2]
    return np.float64(x * y + y * z + z * x) + TINY


@inlined
def boxes_overlap(a: Box, b: Box) -> bool:
    """`&` in place of `and` spares six branches."""
    along_x = (a[0] <= b[3]) & (b[0] <= a[3])
    along_y = (a[1] <= b[4]) & (b[1] <= a[4])
    along_z = (a[2] <= b[5]) & (b[2] <= a[5])
    return along_x & along_y & along_z


@inlined
def is_leaf(tree: AabbTree, node: int) -> bool:
    return bool(tree.skips[node] == node + 1)


@inlined
def next_leaf(tree: AabbTree, node: int, box: Box) -> int:
    """The first leaf, from `node` on, that overlaps this box; or NO_LEAF."""
    while node < len(tree.skips):
        if not boxes_overlap(box_at(tree.boxes, node), box):
            node = tree.skips[node]
        elif is_leaf(tree, node):
            return node
        else:
            node += 1
    return NO_LEAF


def overlap_another_label(
    tree: AabbTree, item_labels: Array, boxes: Array, box_labels: Array
) -> Array:
    """Whether each box overlaps an item whose label differs from its own."""
    found = np.zeros(len(boxes), bool)
    ranked_labels = item_labels[tree.order]

    def search(span: slice) -> None:
        _overlap_another_label(tree, ranked_labels, boxes[span], box_labels[span], found[span])

    for_spans(search, len(boxes), _BOXES_A_SPAN)
    return found


@compiled
def _overlap_another_label(
    tree: AabbTree, ranked_labels: Array, boxes: Array, box_labels: Array, found: Array
) -> None:
    for query in range(len(boxes)):
        box = box_at(boxes, query)
        leaf = next_leaf(tree, 0, box)
        while leaf != NO_LEAF and not found[query]:
            for rank in range(tree.ranges[leaf, 0], tree.ranges[leaf, 1]):
                is_other = ranked_labels[rank] != box_labels[query]
                found[query] |= is_other & boxes_overlap(box_at(tree.items, rank), box)
            leaf = next_leaf(tree, leaf + 1, box)


def collect_pairs(search: Callable[[slice, Array], int], queries: int) -> Array:
    """(N, 2): all that `search` finds for these queries. It takes a span of them and an array for
    `add_pair`, and returns its count. Where the array was too short, it is called again."""

    def run(span: slice) -> Array:
        pairs = np.empty((_USUAL_PAIRS, 2), np.int32)
        count = search(span, pairs)
        if count > len(pairs):
            pairs = np.empty((count, 2), np.int32)
            search(span, pairs)
        return pairs[:count].copy()

    found = in_order(run, spans(queries, _QUERIES_A_SPAN))
    return np.concatenate([np.empty((0, 2), np.int32), *found])


@inlined
def add_pair(pairs: Array, count: int, first: int, second: int) -> int:
    """Returns the new count, which goes on rising when `pairs` is full."""
    if count < len(pairs):
        pairs[count, 0] = first
        pairs[count, 1] = second
    return count + 1
