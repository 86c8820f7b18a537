"""The tree for the viewer's rays, as `cavebake/artifacts/formats/bvh.py` describes it."""

import numpy as np

from cavebake.artifacts.formats.bvh import BoxTree
from cavebake.maths.geometry import Array
from cavebake.pipeline.kernels.jit import compiled
from cavebake.pipeline.mesh.surface.aabb_tree import (
    AabbTree,
    box_at,
    build_tree,
    half_area,
    is_leaf,
)
from cavebake.pipeline.transfer import tuning

_LEAF_SIZE = 2


def box_tree(triangles: Array) -> BoxTree:
    """The eye is at the origin, so the nearer child comes first, and its hits cut the other's walk
    short."""
    a, b, c = triangles.swapaxes(0, 1)
    low = np.minimum(np.minimum(a, b), c)
    high = np.maximum(np.maximum(a, b), c)
    tree = build_tree(np.hstack([low, high]), _LEAF_SIZE)
    has_box = np.zeros(len(tree.skips), bool)
    _choose_boxes(tree, np.full(len(has_box), np.inf), has_box)
    return BoxTree(tree.order, tree.ranges[has_box], tree.boxes[has_box].reshape(-1, 2, 3))


@compiled
def _choose_boxes(tree: AabbTree, enclosing_area: Array, has_box: Array) -> None:
    """A node's box is stored only if it is much smaller than the last stored one around it."""
    for node in range(len(has_box)):
        area = half_area(box_at(tree.boxes, node))
        size = tree.ranges[node, 1] - tree.ranges[node, 0]
        has_box[node] = size > 1 and area < tuning.WORTH_A_BOX * enclosing_area[node]
        if not is_leaf(tree, node):
            for_children = area if has_box[node] else enclosing_area[node]
            enclosing_area[node + 1] = for_children
            enclosing_area[tree.skips[node + 1]] = for_children
