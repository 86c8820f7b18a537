"""A BVH that a shader walks without a stack (Smits 1998).

It is a list of records, made of texels of four words. A box has two: its corners, and in the first
one's last word the texel to go on from if it is missed. A triangle has three: a corner and two
edges, whose last words are its kind, its face, and its material. A pane has its kind of glass in
place of a face.
"""

import numpy as np

from cavebake.maths.geometry import Array
from cavebake.pipeline.kernels.jit import compiled
from cavebake.pipeline.mesh.surface.aabb_tree import (
    AabbTree,
    box_at,
    build_tree,
    half_area,
    is_leaf,
)
from cavebake.pipeline.tracing.host_scene import HostScene
from cavebake.pipeline.transfer import tuning

# The kinds of triangle. They are negative, which tells their records from a box's.
OPAQUE = -1
SEE_THROUGH = -2
WINDOW = -3
OPENING = -4

_LEAF_SIZE = 2
_BOX_TEXELS = 2
_TRIANGLE_TEXELS = 3


def make_bvh(scene: HostScene, openings: Array, order: Array) -> Array:
    """`order` is that in which the faces are stored."""
    surface = scene.surface
    glazing = scene.glazing
    count = len(order)
    triangles = np.concatenate([surface.positions[surface.faces[order]], glazing.panes, openings])
    tags = np.zeros((len(triangles), _TRIANGLE_TEXELS), np.int32)
    face_tags, pane_tags, opening_tags = np.split(tags, [count, count + len(glazing.panes)])
    material = surface.material[order]
    is_see_through = scene.materials.materials["is_see_through"][material]
    face_tags[:, 0] = np.where(is_see_through, SEE_THROUGH, OPAQUE)
    face_tags[:, 1] = np.arange(count)
    face_tags[:, 2] = material
    pane_tags[:, 0] = WINDOW
    pane_tags[:, 1] = glazing.kinds
    opening_tags[:, 0] = OPENING
    return flat_bvh(triangles, tags)


def flat_bvh(triangles: Array, tags: Array) -> Array:
    """(N, 4) int32 texels. `tags` (F, 3) are the last words of each triangle's record. The eye is
    at the origin, so the nearer child comes first, and its hits cut the other's walk short."""
    a, b, c = triangles.swapaxes(0, 1)
    low = np.minimum(np.minimum(a, b), c)
    high = np.maximum(np.maximum(a, b), c)
    tree = build_tree(np.hstack([low, high]), _LEAF_SIZE)

    node_count = len(tree.skips)
    has_box = np.zeros(node_count, bool)
    _choose_boxes(tree, np.full(node_count, np.inf), has_box)
    boxes_before = np.append(0, np.cumsum(has_box))
    triangles_before = np.append(tree.ranges[:, 0], len(triangles))
    first_texel = _BOX_TEXELS * boxes_before + _TRIANGLE_TEXELS * triangles_before

    texels = np.zeros((first_texel[-1], 4), np.int32)
    vectors = texels.view(np.float32)[:, :3]
    box_starts = first_texel[:-1][has_box]
    vectors[box_starts] = tree.boxes[has_box, :3]
    vectors[box_starts + 1] = tree.boxes[has_box, 3:]
    texels[box_starts, 3] = first_texel[tree.skips[has_box]]

    # A triangle follows those of lower rank, and every box that starts at or before it.
    boxes_at_rank = np.bincount(tree.ranges[has_box, 0], minlength=len(triangles))
    starts = np.empty(len(triangles), np.int64)
    starts[tree.order] = np.cumsum(_BOX_TEXELS * boxes_at_rank + _TRIANGLE_TEXELS)
    starts -= _TRIANGLE_TEXELS
    for texel, vector in enumerate((a, b - a, c - a)):
        vectors[starts + texel] = vector
        texels[starts + texel, 3] = tags[:, texel]
    return texels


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
