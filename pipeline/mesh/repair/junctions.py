"""T-junctions: where a vertex lies on another face's open edge, that face is split at it."""

import math

import numpy as np

from cavebake.maths.geometry import Array, dots
from cavebake.pipeline.kernels.jit import along, compiled, dot, minus, row
from cavebake.pipeline.mesh.repair.box_tree import BoxTree, build_tree, next_leaf, touch
from cavebake.pipeline.mesh.repair.pairs import collect_pairs
from cavebake.pipeline.mesh.repair.weld import open_edges, rim_of
from cavebake.pipeline.mesh.surface.soup import Soup
from cavebake.pipeline.mesh.surface.topology import next_corner


def stitch_junctions(soup: Soup, tolerance: float) -> tuple[Soup, int]:
    edges, vertices = _find(soup, tolerance)
    count = len(edges)
    while len(edges):
        soup, edges, vertices = _split_one_edge_each(soup, edges, vertices)
    return soup, count


def _find(soup: Soup, tolerance: float) -> tuple[Array, Array]:
    """Pairs of a half-edge and a vertex on it."""
    (edges, starts, ends), rim = open_edges(soup), rim_of(soup)
    if not len(rim):
        return edges, rim
    centre = np.median(soup.positions[rim[:: 1 + len(rim) // 1000]], axis=0)
    points, a, b = (soup.positions[vertices] - centre for vertices in (rim, starts, ends))
    tree = build_tree(np.hstack([points, points]).astype(np.float32))
    boxes = np.hstack([np.minimum(a, b) - tolerance, np.maximum(a, b) + tolerance]).astype(
        np.float32
    )
    segments = np.hstack([a, b])
    found = collect_pairs(
        lambda span, out: _search(
            tree, points, boxes, segments, tolerance, span.start, span.stop, out
        ),
        len(edges),
    )
    edges, vertices = edges[found[:, 0]], rim[found[:, 1]]
    # A face no wider than the tolerance could be folded over by the split.
    wide = soup.shapes.height[edges // 3] > 2 * tolerance
    return edges[wide], vertices[wide]


@compiled
def _search(
    tree: BoxTree,
    points: Array,
    boxes: Array,
    segments: Array,
    tolerance: float,
    start: int,
    stop: int,
    out: Array,
) -> int:
    count = 0
    for edge in range(start, stop):
        a = row(segments, edge)
        direction = minus((segments[edge, 3], segments[edge, 4], segments[edge, 5]), a)
        square = dot(direction, direction)
        margin = tolerance / 2 / math.sqrt(square)
        leaf = next_leaf(tree, 0, boxes, edge)
        while leaf >= 0:
            for rank in range(tree.nodes[leaf, 0], tree.nodes[leaf, 1]):
                if touch(tree.items, rank, boxes, edge):
                    offset = minus(row(points, tree.order[rank]), a)
                    share = dot(offset, direction) / square
                    aside = along(offset, direction, -share)
                    if margin < share < 1 - margin and dot(aside, aside) <= tolerance**2:
                        if count < len(out):
                            out[count, 0], out[count, 1] = edge, tree.order[rank]
                        count += 1
            leaf = next_leaf(tree, leaf + 1, boxes, edge)
    return count


def _split_one_edge_each(soup: Soup, edges: Array, vertices: Array) -> tuple[Soup, Array, Array]:
    """Each face becomes a fan from the corner opposite its first such edge. Also returns the pairs
    that are left, with their edges' new numbers."""
    split = np.unique(edges)
    split = split[np.diff(split // 3, prepend=-1) > 0]
    now = np.isin(edges, split)
    edge, vertex, shares = _in_order(soup, edges[now], vertices[now])
    weights = np.zeros((len(edge), 3))
    weights[np.arange(len(edge)), edge % 3] = 1 - shares
    weights[np.arange(len(edge)), (edge + 1) % 3] = shares
    attributes = np.concatenate([soup.attributes, soup.blended(edge // 3, weights)])

    is_first, is_last = np.diff(edge, prepend=-1) > 0, np.diff(edge, append=-1) != 0
    end, apex = next_corner(edge), next_corner(next_corner(edge))

    def fans(old: Array, new: Array) -> Array:
        """The first blade takes the face's place, and one more starts at each new vertex."""
        flat = old.ravel()
        blades = np.column_stack([new, np.where(is_last, flat[end], np.roll(new, -1)), flat[apex]])
        result = np.concatenate([old, blades.astype(np.int32)])
        result[split // 3] = np.column_stack([flat[split], new[is_first], flat[apex[is_first]]])
        return result

    faces = fans(soup.faces, vertex)
    corners = fans(soup.corners, len(soup.attributes) + np.arange(len(edge)))
    piece = np.concatenate([soup.piece, soup.piece[edge // 3]])

    waiting = edges[~now]
    place = np.searchsorted(split // 3, waiting // 3)
    last_blade = len(soup.faces) + np.flatnonzero(is_last)[place]
    waiting = np.where(
        waiting == next_corner(split[place]), 3 * last_blade + 1, waiting // 3 * 3 + 2
    )
    return Soup(soup.positions, faces, corners, piece, attributes), waiting, vertices[~now]


def _in_order(soup: Soup, edges: Array, vertices: Array) -> tuple[Array, Array, Array]:
    """Sorted along each edge, with how far along."""
    a, b = (soup.positions[soup.faces.ravel()[corners]] for corners in (edges, next_corner(edges)))
    shares = dots(soup.positions[vertices] - a, b - a) / dots(b - a, b - a)
    order = np.lexsort((shares, edges))
    return edges[order], vertices[order], shares[order]
