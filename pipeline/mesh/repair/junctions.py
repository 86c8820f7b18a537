"""T-junctions: where a vertex lies on another face's boundary edge, that face is split at it."""

import math
from typing import NamedTuple

import numpy as np

from cavebake.maths.geometry import Array, dots
from cavebake.pipeline.kernels.jit import Vec, along, compiled, dot, inlined, minus, row
from cavebake.pipeline.mesh.surface.aabb_tree import (
    NO_LEAF,
    AabbTree,
    add_pair,
    box_at,
    boxes_overlap,
    build_tree,
    collect_pairs,
    next_leaf,
)
from cavebake.pipeline.mesh.surface.soup import Soup
from cavebake.pipeline.mesh.surface.topology import next_corners

_CENTRE_SAMPLES = 1000


class _Junctions(NamedTuple):
    """Pairs of a half-edge and a vertex that lies on it."""

    edges: Array
    vertices: Array


class _Segments(NamedTuple):
    starts: Array  # (N, 3)
    ends: Array
    boxes: Array  # (N, 6) float32, grown by the tolerance
    tolerance: float


def stitch_junctions(soup: Soup, tolerance: float) -> tuple[Soup, int]:
    """Also returns how many there were."""
    junctions = _find_junctions(soup, tolerance)
    count = len(junctions.edges)
    while len(junctions.edges):
        soup, junctions = _split_one_edge_each(soup, junctions)
    return soup, count


def _find_junctions(soup: Soup, tolerance: float) -> _Junctions:
    edges = soup.boundary_edges
    vertices = soup.boundary_vertices
    if not len(edges):
        return _Junctions(edges, vertices)
    # The boxes are float32, so they must lie about the origin.
    sample = vertices[:: 1 + len(vertices) // _CENTRE_SAMPLES]
    centre = np.median(soup.positions[sample], axis=0)
    points = soup.positions[vertices] - centre
    starts, ends = soup.positions[soup.ends_of(edges)] - centre
    boxes = np.hstack([np.minimum(starts, ends) - tolerance, np.maximum(starts, ends) + tolerance])
    segments = _Segments(starts, ends, boxes.astype(np.float32), float(tolerance))
    tree = build_tree(np.hstack([points, points]))

    def search(span: slice, pairs: Array) -> int:
        return _search(tree, points, segments, span.start, span.stop, pairs)

    pairs = collect_pairs(search, len(edges))
    edges = edges[pairs[:, 0]]
    vertices = vertices[pairs[:, 1]]
    # A face no wider than the tolerance could be folded over by the split.
    is_wide = soup.shapes.height[edges // 3] > 2 * tolerance
    return _Junctions(edges[is_wide], vertices[is_wide])


@compiled
def _search(
    tree: AabbTree, points: Array, segments: _Segments, first: int, stop: int, pairs: Array
) -> int:
    """Finds pairs of a segment and a point on it."""
    count = 0
    for segment in range(first, stop):
        start, end = row(segments.starts, segment), row(segments.ends, segment)
        box = box_at(segments.boxes, segment)
        leaf = next_leaf(tree, 0, box)
        while leaf != NO_LEAF:
            for rank in range(tree.ranges[leaf, 0], tree.ranges[leaf, 1]):
                if boxes_overlap(box_at(tree.items, rank), box):
                    point = tree.order[rank]
                    if _lies_between(row(points, point), start, end, segments.tolerance):
                        count = add_pair(pairs, count, segment, point)
            leaf = next_leaf(tree, leaf + 1, box)
    return count


@inlined
def _lies_between(point: Vec, start: Vec, end: Vec, tolerance: float) -> bool:
    """Within the tolerance of the segment, but at neither of its ends."""
    direction = minus(end, start)
    length_squared = dot(direction, direction)
    margin = tolerance / 2 / math.sqrt(length_squared)
    offset = minus(point, start)
    fraction = dot(offset, direction) / length_squared
    aside = along(offset, direction, -fraction)
    return margin < fraction < 1 - margin and dot(aside, aside) <= tolerance**2


def _split_one_edge_each(soup: Soup, junctions: _Junctions) -> tuple[Soup, _Junctions]:
    """Each face becomes a fan from the corner opposite its first such edge. Also returns the
    junctions that are left, with their edges' new numbers."""
    split = np.unique(junctions.edges)
    split = split[np.diff(split // 3, prepend=-1) > 0]
    is_now = np.isin(junctions.edges, split)
    edge, vertex, fractions = _sorted_along_edges(
        soup, junctions.edges[is_now], junctions.vertices[is_now]
    )
    numbers = np.arange(len(edge))
    weights = np.zeros((len(edge), 3))
    weights[numbers, edge % 3] = 1 - fractions
    weights[numbers, (edge + 1) % 3] = fractions

    is_first = np.diff(edge, prepend=-1) > 0
    is_last = np.diff(edge, append=-1) != 0
    end = next_corners(edge)
    apex = next_corners(end)

    def fans(old: Array, new: Array) -> Array:
        """A fan's first triangle takes the face's place, and one more starts at each new vertex."""
        flat = old.ravel()
        following = np.where(is_last, flat[end], np.roll(new, -1))
        added = np.column_stack([new, following, flat[apex]])
        result = np.concatenate([old, added.astype(np.int32)])
        result[split // 3] = np.column_stack([flat[split], new[is_first], flat[apex[is_first]]])
        return result

    stitched = Soup(
        positions=soup.positions,
        faces=fans(soup.faces, vertex),
        corners=fans(soup.corners, len(soup.attributes) + numbers),
        piece=np.concatenate([soup.piece, soup.piece[edge // 3]]),
        attributes=np.concatenate([soup.attributes, soup.interpolated(edge // 3, weights)]),
    )

    # The edge after the split one is now in the fan's last triangle, and the other in its first.
    waiting = junctions.edges[~is_now]
    fan = np.searchsorted(split // 3, waiting // 3)
    last_triangle = len(soup.faces) + np.flatnonzero(is_last)[fan]
    is_after = waiting == next_corners(split[fan])
    renumbered = np.where(is_after, 3 * last_triangle + 1, waiting // 3 * 3 + 2)
    return stitched, _Junctions(renumbered, junctions.vertices[~is_now])


def _sorted_along_edges(soup: Soup, edges: Array, vertices: Array) -> tuple[Array, Array, Array]:
    """Also returns how far along its edge each vertex lies."""
    starts, ends = soup.positions[soup.ends_of(edges)]
    directions = ends - starts
    fractions = dots(soup.positions[vertices] - starts, directions) / dots(directions, directions)
    order = np.lexsort((vertices, fractions, edges))
    return edges[order], vertices[order], fractions[order]
