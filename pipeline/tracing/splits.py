"""The ways to split a triangle, and the tree that leads from a hit on the model to its part.

Rays are traced against the model as it came, which takes half the time of the refined one. A node
of the tree is ~face for a leaf, and otherwise 16 * its first child + its pattern.
"""

import numpy as np

from cavebake.maths.geometry import Array
from cavebake.pipeline.kernels.jit import compiled, dot, inlined, row

# Corners are 0, 1, 2 and the middle of edge k, from corner k to the next, is 3 + k.
# Faces are first turned so that a lone split edge is edge 0, and a lone whole one is edge 2.
_CASES = (
    [[0, 3, 2], [3, 1, 2]] * 2,
    [[3, 1, 4], [0, 3, 2], [3, 4, 2], [3, 4, 2]],
    [[3, 1, 4], [0, 3, 4], [0, 4, 2], [0, 4, 2]],
    [[0, 3, 5], [3, 1, 4], [5, 4, 2], [3, 4, 5]],
)
TURNS = (0, 0, 1, 0, 2, 2, 1, 0)  # by the bits of the split edges

# (12, 4, 3): for the pattern 3 * case + turn, each child's corners; spare rows repeat earlier ones.
CHILDREN = np.array(
    [np.array(case) // 3 * 3 + (np.array(case) + turn) % 3 for case in _CASES for turn in range(3)]
)

_PLACES = np.vstack([np.eye(3), (np.eye(3) + np.roll(np.eye(3), -1, axis=0)) / 2])
_CHILD_FROM_PARENT = np.ascontiguousarray(np.linalg.inv(_PLACES[CHILDREN].swapaxes(2, 3)))


def _child(pattern: int, bits: int) -> int:
    """Bit k says that corner k weighs over a half, and bit 3 + k that the next one weighs more."""
    case, turn = divmod(pattern, 3)
    corners = [(turn + k) % 3 for k in range(3)]
    is_near = [(bits >> corner) & 1 for corner in corners]
    next_weighs_more = [(bits >> (3 + corner)) & 1 for corner in corners]
    if case == 0:  # halves
        return next_weighs_more[0]
    if case == 3:  # quarters
        return is_near.index(1) if any(is_near) else 3
    # The corner between the two split edges, and the rest, halved along one diagonal or the other.
    return 0 if is_near[1] else 1 + next_weighs_more[case - 1]


# A table, since the processor cannot predict these branches.
_CHILD = np.array([[_child(p, bits) for bits in range(64)] for p in range(12)], np.uint8)


@inlined
def step_down(node: int, u: float, v: float) -> tuple[int, float, float]:
    """The place in the tree of a node's child at this point, and the point's weights in that."""
    first_child = node >> 4
    pattern = node & 15
    w = 1.0 - u - v
    bits = (w > 0.5) + 2 * (u > 0.5) + 4 * (v > 0.5) + 8 * (u > w) + 16 * (v > u) + 32 * (w > v)
    child = int(np.int64(_CHILD[pattern, np.uint64(bits)]))
    matrix = _CHILD_FROM_PARENT[pattern, child]
    weights = w, u, v
    return first_child + child, dot(row(matrix, 1), weights), dot(row(matrix, 2), weights)


@compiled
def descend(tree: Array, face: int, u: float, v: float) -> tuple[int, float, float]:
    """The refined face at this point of an original one, and the point's weights in it."""
    while tree[face] >= 0:
        face, u, v = step_down(int(np.int64(tree[face])), u, v)
    return ~int(np.int64(tree[face])), u, v
