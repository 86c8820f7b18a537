"""The ways to split a triangle, and the tree that leads from a hit on the model to its part.

Rays are traced against the model as it came, which takes half the time of the refined one. A node
of the tree is ~face for a leaf, and otherwise 16 * its first child + its pattern.
"""

import numpy as np

from ..kernels.jit import compiled
from ..maths.geometry import Array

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


@compiled
def descend(tree: Array, face: int, u: float, v: float) -> tuple[int, float, float]:
    """The refined face at this point of an original one, and the point's weights in it."""
    node = np.int64(tree[face])
    while node >= 0:
        case, turn = divmod(node & 15, 3)
        weights = 1.0 - u - v, u, v, 1.0 - u - v, u
        a, b, c = weights[turn], weights[turn + 1], weights[turn + 2]
        child = (
            (b > a) + 0,
            (b <= 0.5) * (1 + (a <= b)),
            (b <= 0.5) * (1 + (b <= c)),
            (a <= 0.5) * (1 + (b <= 0.5) * (1 + (c <= 0.5))),
        )[case]
        m, w = _CHILD_FROM_PARENT[node & 15, child], weights[0]
        u, v = m[1, 0] * w + m[1, 1] * u + m[1, 2] * v, m[2, 0] * w + m[2, 1] * u + m[2, 2] * v
        node = tree[(node >> 4) + child]
    return int(~node), u, v
