"""A tree of boxes, for finding what lies near what. Items are sorted along a Morton curve."""

from typing import NamedTuple

import numpy as np

from cavebake.maths.geometry import Array
from cavebake.pipeline.kernels.jit import compiled, inlined
from cavebake.threads import for_spans

_LEAF = 8
_BITS = 20
_BOXES_A_PIECE = 1 << 15


class BoxTree(NamedTuple):
    """Nodes are in depth-first order, so a first child follows its parent."""

    order: Array  # (N,) the items, by rank
    items: Array  # (N, 6) float32 boxes, by rank: low, then high
    boxes: Array  # (M, 6)
    nodes: Array  # (M, 3) the first rank, the end of the ranks, and the node after its subtree


def build_tree(boxes: Array) -> BoxTree:
    codes = np.empty(len(boxes), np.int64)
    _morton(boxes, float(boxes.min()), float(np.ptp(boxes)) or 1.0, codes)
    order = np.argsort(codes)
    items, nodes = boxes.take(order, axis=0), np.empty((2 * len(boxes), 3), np.int32)
    count = _divide(codes[order], np.empty((256, 2), np.int64), nodes)
    tree = BoxTree(order, items, np.empty((count, 6), np.float32), nodes[:count].copy())
    _enclose(tree)
    return tree


def touch_another(tree: BoxTree, labels: Array, boxes: Array, own: Array) -> Array:
    """Which of these boxes touch an item of the tree whose label is not their `own`."""
    found, ranked = np.zeros(len(boxes), bool), labels[tree.order]
    for_spans(
        lambda s: _touch_another(tree, ranked, boxes[s], own[s], found[s]), len(own), _BOXES_A_PIECE
    )
    return found


@compiled
def _touch_another(tree: BoxTree, labels: Array, boxes: Array, own: Array, found: Array) -> None:
    for box in range(len(boxes)):
        leaf = next_leaf(tree, 0, boxes, box)
        while leaf >= 0 and not found[box]:
            for rank in range(tree.nodes[leaf, 0], tree.nodes[leaf, 1]):
                found[box] |= (labels[rank] != own[box]) & touch(tree.items, rank, boxes, box)
            leaf = next_leaf(tree, leaf + 1, boxes, box)


@inlined
def touch(a: Array, i: int, b: Array, j: int) -> bool:
    return bool(
        (a[i, 0] <= b[j, 3]) & (a[i, 1] <= b[j, 4]) & (a[i, 2] <= b[j, 5])
        & (b[j, 0] <= a[i, 3]) & (b[j, 1] <= a[i, 4]) & (b[j, 2] <= a[i, 5])
    )  # fmt: skip


@inlined
def is_leaf(tree: BoxTree, node: int) -> bool:
    return bool(tree.nodes[node, 2] == node + 1)


@inlined
def next_leaf(tree: BoxTree, node: int, boxes: Array, box: int) -> int:
    """The first leaf, from `node` on, that touches this box; or -1."""
    while node < len(tree.nodes):
        if not touch(tree.boxes, node, boxes, box):
            node = tree.nodes[node, 2]
        elif is_leaf(tree, node):
            return node
        else:
            node += 1
    return -1


@compiled
def _morton(boxes: Array, low: float, size: float, codes: Array) -> None:
    for item in range(len(boxes)):
        code = 0
        for axis in range(3):
            bits = int(
                ((boxes[item, axis] + boxes[item, axis + 3]) / 2 - low) / size * (1 << _BITS)
            )
            bits = (bits | bits << 32) & 0x1F00000000FFFF
            bits = (bits | bits << 16) & 0x1F0000FF0000FF
            bits = (bits | bits << 8) & 0x100F00F00F00F00F
            bits = (bits | bits << 4) & 0x10C30C30C30C30C3
            code |= ((bits | bits << 2) & 0x1249249249249249) << axis
        codes[item] = code


@compiled
def _divide(codes: Array, stack: Array, nodes: Array) -> int:
    """Split each run where its codes first differ. Returns the number of nodes."""
    stack[0, 0], stack[0, 1] = 0, len(codes)
    depth, count = 1, 0
    while depth:
        depth -= 1
        start, stop = stack[depth, 0], stack[depth, 1]
        nodes[count, 0], nodes[count, 1] = start, stop
        count += 1
        if stop - start > _LEAF:
            low, high = start, stop - 1
            if codes[low] == codes[high]:
                high = (start + stop) // 2
            else:
                while high - low > 1:
                    middle = (low + high) // 2
                    if codes[middle] ^ codes[start] < codes[middle] ^ codes[stop - 1]:
                        low = middle
                    else:
                        high = middle
            stack[depth, 0], stack[depth + 1, 0], stack[depth + 1, 1] = high, start, high
            depth += 2
    return count


@compiled
def _enclose(tree: BoxTree) -> None:
    nodes, boxes = tree.nodes, tree.boxes
    for node in range(len(nodes) - 1, -1, -1):
        start, stop = nodes[node, 0], nodes[node, 1]
        if stop - start <= _LEAF:
            parts, step, nodes[node, 2] = tree.items, 1, node + 1
        else:
            second = nodes[node + 1, 2]
            parts, start, stop, step = boxes, node + 1, second + 1, second - node - 1
            nodes[node, 2] = nodes[second, 2]
        for axis in range(3):
            low, high = np.inf, -np.inf
            for part in range(start, stop, step):
                low, high = min(low, parts[part, axis]), max(high, parts[part, axis + 3])
            boxes[node, axis], boxes[node, axis + 3] = low, high
