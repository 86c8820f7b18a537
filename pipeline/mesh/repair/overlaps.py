"""Coplanar faces that overlap would flicker, and shadow each other. Of each such pair, one is cut
back to what the other leaves free."""

import math
from typing import NamedTuple

import numpy as np

from cavebake.maths.geometry import Array
from cavebake.pipeline.kernels.jit import compiled, cross, dot, inlined, minus, normalised, row
from cavebake.pipeline.mesh.repair.clipping import subtract_covers
from cavebake.pipeline.mesh.surface.aabb_tree import (
    NO_LEAF,
    AabbTree,
    add_pair,
    box_at,
    boxes_overlap,
    build_tree,
    collect_pairs,
    is_leaf,
    next_leaf,
)
from cavebake.pipeline.mesh.surface.measure import FACES_A_SPAN, Triangle, triangle
from cavebake.pipeline.mesh.surface.soup import Soup
from cavebake.threads import for_spans

_FLUSH = 0.1  # of the tolerance: a decal that floats higher above its base is left alone
_PARALLEL = math.cos(math.radians(1))


class _RankedFaces(NamedTuple):
    """In the order of their tree, with the limits of `overlapping_pairs`."""

    points: Array
    faces: Array
    normals: Array
    tolerance: float
    gap: float


def trim_overlaps(soup: Soup, pairs: Array, precedence: Array, tolerance: float) -> Soup:
    """The piece with the lower `precedence` stays whole, and within a piece the larger face."""
    involved, local_pairs = np.unique(pairs, return_inverse=True)
    triangles = soup.positions[soup.faces[involved]]
    by_place = triangles.sum(axis=1).T  # breaks ties, whatever the order of the file
    by_rank = np.lexsort(
        (*by_place, -soup.shapes.areas[involved], precedence[soup.piece[involved]])
    )
    ranks = np.sort(np.argsort(by_rank)[local_pairs.reshape(-1, 2)], axis=1)
    covers, covered = by_rank[ranks[np.lexsort(ranks.T)]].T
    left = subtract_covers(triangles, covered, covers, _FLUSH * tolerance)

    is_replaced = np.zeros(len(soup.faces), bool)
    is_replaced[involved[np.setdiff1d(covered, left.given_up)]] = True
    rest = soup.without(is_replaced)
    parents = involved[left.parents]
    new_positions = (left.weights @ triangles[left.parents]).reshape(-1, 3)
    new_attributes = soup.interpolated(parents.repeat(3), left.weights.reshape(-1, 3))
    new_faces = np.arange(3 * len(parents), dtype=np.int32).reshape(-1, 3)
    trimmed = Soup(
        positions=np.concatenate([soup.positions, new_positions]),
        faces=np.concatenate([rest.faces, len(soup.positions) + new_faces]),
        corners=np.concatenate([rest.corners, len(soup.attributes) + new_faces]),
        piece=np.concatenate([rest.piece, soup.piece[parents]]),
        attributes=np.concatenate([soup.attributes, new_attributes]),
    )
    return trimmed.merged()


def overlapping_pairs(soup: Soup, tolerance: float, gap: float | None = None) -> Array:
    """(N, 2) faces within `gap` of one plane, that overlap by more than the tolerance."""
    widest_gap = _FLUSH * tolerance if gap is None else gap
    points = soup.positions - soup.positions[soup.faces[0, 0]]  # the boxes are float32
    boxes = np.empty((len(soup.faces), 6), np.float32)
    normals = np.empty((len(soup.faces), 3), np.float32)

    def bound(span: slice) -> None:
        _bound(points, soup.faces[span], widest_gap, boxes[span], normals[span])

    for_spans(bound, len(soup.faces), FACES_A_SPAN)
    tree = build_tree(boxes)
    ranked = _RankedFaces(
        points=points,
        faces=soup.faces.take(tree.order, axis=0),
        normals=normals.take(tree.order, axis=0),
        tolerance=tolerance,
        gap=widest_gap,
    )

    def search(nodes: slice, pairs: Array) -> int:
        return _search(tree, ranked, nodes.start, nodes.stop, pairs)

    return tree.order[collect_pairs(search, len(tree.skips))]


@compiled
def _bound(points: Array, faces: Array, gap: float, boxes: Array, normals: Array) -> None:
    for face in range(len(faces)):
        a, b, c = triangle(points, faces, face)
        normal = normalised(cross(minus(b, a), minus(c, a)))
        for axis in range(3):
            # Along its own plane a face may as well shrink, which parts it from its neighbours.
            margin = gap * (2 * abs(normal[axis]) - 1)
            boxes[face, axis] = min(a[axis], b[axis], c[axis]) - margin
            boxes[face, axis + 3] = max(a[axis], b[axis], c[axis]) + margin
            normals[face, axis] = normal[axis]


@compiled
def _search(tree: AabbTree, ranked: _RankedFaces, first: int, stop: int, pairs: Array) -> int:
    """Tests each leaf among these nodes against itself, and the later ones that it meets."""
    count = 0
    for node in range(first, stop):
        if not is_leaf(tree, node):
            continue
        box = box_at(tree.boxes, node)
        leaf = node
        while leaf != NO_LEAF:
            for rank in range(tree.ranges[node, 0], tree.ranges[node, 1]):
                if boxes_overlap(box_at(tree.items, rank), box_at(tree.boxes, leaf)):
                    count = _search_leaf(tree, ranked, rank, leaf, pairs, count)
            leaf = next_leaf(tree, leaf + 1, box)
    return count


@inlined
def _search_leaf(
    tree: AabbTree, ranked: _RankedFaces, rank: int, leaf: int, pairs: Array, count: int
) -> int:
    box = box_at(tree.items, rank)
    normal = row(ranked.normals, rank)
    for other in range(max(tree.ranges[leaf, 0], rank + 1), tree.ranges[leaf, 1]):
        is_parallel = abs(dot(normal, row(ranked.normals, other))) > _PARALLEL
        if is_parallel & boxes_overlap(box, box_at(tree.items, other)):
            first = triangle(ranked.points, ranked.faces, rank)
            second = triangle(ranked.points, ranked.faces, other)
            if _overlap(first, second, ranked.tolerance, ranked.gap):
                count = add_pair(pairs, count, rank, other)
    return count


@inlined
def _overlap(first: Triangle, second: Triangle, tolerance: float, gap: float) -> bool:
    if min(_distance_from_plane(first, second), _distance_from_plane(second, first)) > gap:
        return False
    return _reaches_in(first, second, tolerance) and _reaches_in(second, first, tolerance)


@inlined
def _distance_from_plane(base: Triangle, other: Triangle) -> float:
    a, b, c = base
    normal = cross(minus(b, a), minus(c, a))
    farthest = 0.0
    for point in other:
        farthest = max(farthest, abs(dot(normal, minus(point, a))))
    return farthest / math.sqrt(dot(normal, normal))


@inlined
def _reaches_in(base: Triangle, other: Triangle, depth: float) -> bool:
    """Whether no edge of `base` is a separating axis."""
    normal = cross(minus(base[1], base[0]), minus(base[2], base[0]))
    for corner in range(3):
        edge = minus(base[(corner + 1) % 3], base[corner])
        inward = normalised(cross(normal, edge))
        deepest = 0.0
        for point in other:
            deepest = max(deepest, dot(inward, minus(point, base[corner])))
        if deepest <= depth:
            return False
    return True
