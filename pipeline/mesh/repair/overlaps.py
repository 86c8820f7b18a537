"""Faces that lie in one plane and overlap would flicker, and shadow each other. Of each such pair,
one is cut back to what the other leaves free."""

import math

import numpy as np

from cavebake.maths.geometry import Array
from cavebake.pipeline.kernels.jit import Vec, compiled, cross, dot, inlined, minus, normalised, row
from cavebake.pipeline.mesh.repair.box_tree import BoxTree, build_tree, is_leaf, next_leaf, touch
from cavebake.pipeline.mesh.repair.clipping import uncovered
from cavebake.pipeline.mesh.repair.pairs import collect_pairs
from cavebake.pipeline.mesh.surface.measure import triangle
from cavebake.pipeline.mesh.surface.soup import Soup
from cavebake.threads import for_spans

FLUSH = 0.1  # of the tolerance: a decal that floats higher above its base is left alone

_PARALLEL = math.cos(math.radians(1))


def trim_overlaps(soup: Soup, pairs: Array, precedence: Array, tolerance: float) -> Soup:
    """`precedence` ranks the pieces, lowest first; within a rank the larger face stays whole."""
    involved, local = np.unique(pairs, return_inverse=True)
    triangles = soup.positions[soup.faces[involved]]
    keys = *triangles.sum(axis=1).T, -soup.shapes.areas[involved], precedence[soup.piece[involved]]
    by_rank = np.lexsort(keys)
    ranks = np.sort(np.argsort(by_rank)[local.reshape(-1, 2)], axis=1)
    winners, losers = by_rank[ranks[np.lexsort(ranks.T)]].T
    parents, weights, skipped = uncovered(triangles, losers, winners, FLUSH * tolerance)

    covered = np.setdiff1d(losers, skipped)
    gone = np.zeros(len(soup.faces), bool)
    gone[involved[covered]] = True
    rest, fresh = soup.without(gone), np.arange(3 * len(parents), dtype=np.int32).reshape(-1, 3)
    trimmed = Soup(
        np.concatenate([soup.positions, (weights @ triangles[parents]).reshape(-1, 3)]),
        np.concatenate([rest.faces, len(soup.positions) + fresh]),
        np.concatenate([rest.corners, len(soup.attributes) + fresh]),
        np.concatenate([rest.piece, soup.piece[involved[parents]]]),
        np.concatenate(
            [soup.attributes, soup.blended(involved[parents].repeat(3), weights.reshape(-1, 3))]
        ),
    )
    return trimmed.merged()


def overlapping_pairs(soup: Soup, tolerance: float, flush: float | None = None) -> Array:
    """(N, 2) faces within `flush` of one plane, that overlap by more than the tolerance."""
    points, faces = soup.positions - soup.positions[soup.faces[0, 0]], soup.faces
    boxes, normals = np.empty((len(faces), 6), np.float32), np.empty((len(faces), 3), np.float32)
    margin = FLUSH * tolerance if flush is None else flush
    for_spans(lambda s: _bound(points, faces[s], margin, boxes[s], normals[s]), len(faces), 1 << 16)
    tree = build_tree(boxes)
    faces, normals = faces.take(tree.order, axis=0), normals.take(tree.order, axis=0)
    ranks = collect_pairs(
        lambda span, out: _search(
            tree, points, faces, normals, (tolerance, margin), span.start, span.stop, out
        ),
        len(tree.nodes),
    )
    return tree.order[ranks]


@compiled
def _bound(points: Array, faces: Array, margin: float, boxes: Array, normals: Array) -> None:
    for face in range(len(faces)):
        a, b, c = triangle(points, faces, face)
        normal = normalised(cross(minus(b, a), minus(c, a)))
        for axis in range(3):
            # Along its own plane a face may as well shrink, which parts it from its neighbours.
            reach = margin * (2 * abs(normal[axis]) - 1)
            boxes[face, axis] = min(a[axis], b[axis], c[axis]) - reach
            boxes[face, axis + 3] = max(a[axis], b[axis], c[axis]) + reach
            normals[face, axis] = normal[axis]


@compiled
def _search(
    tree: BoxTree,
    points: Array,
    faces: Array,
    normals: Array,
    limits: tuple[float, float],
    start: int,
    stop: int,
    out: Array,
) -> int:
    count = 0
    for node in range(start, stop):
        leaf = node if is_leaf(tree, node) else -1
        while leaf >= 0:
            for one in range(tree.nodes[node, 0], tree.nodes[node, 1]):
                if not touch(tree.items, one, tree.boxes, leaf):
                    continue
                normal = row(normals, one)
                for other in range(max(tree.nodes[leaf, 0], one + 1), tree.nodes[leaf, 1]):
                    parallel = abs(dot(normal, row(normals, other))) > _PARALLEL
                    if parallel & touch(tree.items, one, tree.items, other):
                        first, second = triangle(points, faces, one), triangle(points, faces, other)
                        if _overlap(first, second, limits):
                            if count < len(out):
                                out[count, 0], out[count, 1] = one, other
                            count += 1
            leaf = next_leaf(tree, leaf + 1, tree.boxes, node)
    return count


@inlined
def _overlap(
    first: tuple[Vec, Vec, Vec], second: tuple[Vec, Vec, Vec], limits: tuple[float, float]
) -> bool:
    tolerance, flush = limits
    if min(_distance_from_plane(first, second), _distance_from_plane(second, first)) > flush:
        return False
    return _reaches_in(first, second, tolerance) and _reaches_in(second, first, tolerance)


@inlined
def _distance_from_plane(base: tuple[Vec, Vec, Vec], other: tuple[Vec, Vec, Vec]) -> float:
    a, b, c = base
    normal = cross(minus(b, a), minus(c, a))
    farthest = 0.0
    for point in other:
        farthest = max(farthest, abs(dot(normal, minus(point, a))))
    return farthest / math.sqrt(dot(normal, normal))


@inlined
def _reaches_in(base: tuple[Vec, Vec, Vec], other: tuple[Vec, Vec, Vec], depth: float) -> bool:
    """Whether no edge of `base` keeps `other` out."""
    normal = cross(minus(base[1], base[0]), minus(base[2], base[0]))
    for corner in range(3):
        inward = normalised(cross(normal, minus(base[(corner + 1) % 3], base[corner])))
        deepest = 0.0
        for point in other:
            deepest = max(deepest, dot(inward, minus(point, base[corner])))
        if deepest <= depth:
            return False
    return True
