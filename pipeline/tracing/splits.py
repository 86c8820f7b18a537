"""The ways to split a triangle, and the tree that leads from a hit on the model to its part.

Rays are traced against the model as it came, which takes half the time of the refined one. A node
of the tree is ~face for a leaf, and otherwise 16 * its first child + its pattern.
"""

import numpy as np

from cavebake.maths.geometry import Array
from cavebake.pipeline.kernels.jit import compiled, inlined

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
    a, b, c = (bits >> (turn + k) % 3 & 1 for k in range(3))
    b_over_a, c_over_b = (bits >> 3 + (turn + k) % 3 & 1 for k in range(2))
    quarter = 0 if a else 1 if b else 2 if c else 3
    return (b_over_a, 0 if b else 1 + b_over_a, 0 if b else 1 + c_over_b, quarter)[case]


# A table, since no processor can foresee these branches.
_CHILD = np.array([[_child(p, bits) for bits in range(64)] for p in range(12)], np.uint8)


@inlined
def step_down(node: int, u: float, v: float) -> tuple[int, float, float]:
    """The place in the tree of a node's child at this point, and the point's weights in that."""
    w, pattern = 1.0 - u - v, node & 15
    bits = (w > 0.5) + 2 * (u > 0.5) + 4 * (v > 0.5) + 8 * (u > w) + 16 * (v > u) + 32 * (w > v)
    child = int(np.int64(_CHILD[pattern, np.uint64(bits)]))
    m = _CHILD_FROM_PARENT[pattern, child]
    u, v = m[1, 0] * w + m[1, 1] * u + m[1, 2] * v, m[2, 0] * w + m[2, 1] * u + m[2, 2] * v
    return (node >> 4) + child, u, v


@compiled
def descend(tree: Array, face: int, u: float, v: float) -> tuple[int, float, float]:
    """The refined face at this point of an original one, and the point's weights in it."""
    while tree[face] >= 0:
        face, u, v = step_down(int(np.int64(tree[face])), u, v)
    return ~int(np.int64(tree[face])), u, v
