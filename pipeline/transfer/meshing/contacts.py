"""Cutting faces where another part stands on them or passes through them, so that no light is
interpolated across it (discontinuity meshing: Heckbert 1992).

The faces are small by now, so each is cut right across, by the plane of the face that it meets.
"""

import math
from typing import NamedTuple

import numpy as np

from cavebake.maths.geometry import Array, lengths
from cavebake.pipeline.kernels.jit import (
    BLACK,
    Vec,
    compiled,
    cross,
    dot,
    inlined,
    minus,
    row,
    scaled,
)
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
from cavebake.pipeline.mesh.surface.measure import Triangle, length_and_height, triangle
from cavebake.pipeline.mesh.surface.topology import edge_keys, half_edges
from cavebake.pipeline.tracing.attributes import with_unit_normals
from cavebake.pipeline.tracing.surface import Surface
from cavebake.pipeline.transfer import tuning

_ROUNDING = 1e-6  # of a face's largest coordinate: eight steps of a float32

# The ways to split a face. Corners are 0, 1, 2, and the point on edge k, from corner k to the next,
# is 3 + k. A face is first turned so that a lone split edge is edge 0, and a lone whole one edge 2.
_CASES = (
    [[0, 3, 2], [3, 1, 2]] * 2,
    [[3, 1, 4], [0, 3, 2], [3, 4, 2], [3, 4, 2]],
    [[3, 1, 4], [0, 3, 4], [0, 4, 2], [0, 4, 2]],
    [[0, 3, 5], [3, 1, 4], [5, 4, 2], [3, 4, 5]],
)
_TURNS = np.array([0, 0, 1, 0, 2, 2, 1, 0])  # by the bits of the split edges
_CHILDREN = np.array(
    [
        [np.array(case) // 3 * 3 + (np.array(case) + turn) % 3 for turn in range(3)]
        for case in _CASES
    ]
)


class Cutters(NamedTuple):
    triangles: Array  # (C, 3, 3) float32, the largest first
    tree: AabbTree

    @classmethod
    def of(cls, triangles: Array) -> "Cutters":
        a, b, c = triangles.swapaxes(0, 1)
        order = np.argsort(-lengths(np.cross(b - a, c - a)), kind="stable")
        boxes = np.hstack([np.minimum(np.minimum(a, b), c), np.maximum(np.maximum(a, b), c)])
        return cls(triangles[order].astype(np.float32), build_tree(boxes[order]))


class Meshed(NamedTuple):
    surface: Surface
    sizes: Array  # (V,) the spacing at each vertex
    is_touched: Array  # (V,) whether another part may stand there


class _Splits(NamedTuple):
    """Of edges, by ascending key."""

    keys: Array
    starts: Array  # the vertex from which the fraction counts
    stops: Array
    fractions: Array


def cut_at_contacts(surface: Surface, sizes: Array, cutters: Cutters, budget: int) -> Meshed:
    """It stops once it has added `budget` faces. The largest parts cut first."""
    positions, sizes = surface.positions, sizes.astype(np.float32)
    is_touched = np.zeros(len(sizes), bool)
    given = positions, surface.faces, sizes, cutters.triangles, cutters.tree, is_touched
    pairs = collect_pairs(
        lambda span, found: _search(*given, span.start, span.stop, found), len(surface.faces)
    )
    pairs = pairs[np.argsort(pairs[:, 1], kind="stable")]

    # Only a face that is crossed, or shares an edge with one, can be split.
    is_near = np.zeros(len(sizes), np.int8)
    is_near[surface.faces[pairs[:, 0]]] = 1
    may_split = is_near[surface.faces].sum(axis=1) > 1
    pairs[:, 0] = (np.cumsum(may_split) - 1)[pairs[:, 0]]
    faces, attributes = surface.faces[may_split], surface.attributes[may_split]
    material = surface.material[may_split]
    most_faces = len(faces) + budget

    for _ in range(tuning.MOST_CUTS):
        heights = np.empty((len(pairs), 3))
        _measure_pairs(positions, faces, sizes, cutters.triangles, pairs, heights)
        is_crossed = (heights > 0).any(axis=1) & (heights < 0).any(axis=1)
        pairs, heights = pairs[is_crossed], heights[is_crossed]
        if not len(pairs) or len(faces) >= most_faces:
            break
        splits = _chosen_splits(faces, pairs[:, 0], heights)
        first_new = len(positions)
        positions, sizes = (np.concatenate([a, _between(a, splits)]) for a in (positions, sizes))
        counts, faces, attributes = _split(positions, faces, attributes, splits, first_new)
        material = material.repeat(counts)
        pairs = _inherited(pairs, counts)

    whole = Surface(
        positions,
        np.vstack([surface.faces[~may_split], faces]),
        np.vstack([surface.attributes[~may_split], with_unit_normals(attributes)]),
        np.r_[surface.material[~may_split], material],
    )
    return Meshed(whole, sizes, np.r_[is_touched, np.ones(len(sizes) - len(is_touched), bool)])


def _chosen_splits(faces: Array, crossed: Array, heights: Array) -> _Splits:
    """Each face takes its first cutter, and each edge the first of its faces' cutters."""
    first = np.sort(np.unique(crossed, return_index=True)[1])
    here, there = heights[first].ravel(), np.roll(heights[first], -1, axis=1).ravel()
    is_cut = here * there < 0
    starts, stops = (ends[is_cut] for ends in half_edges(faces[crossed[first]]))
    keys, winners = np.unique(edge_keys(starts, stops), return_index=True)
    fractions = here[is_cut] / (here - there)[is_cut]
    return _Splits(keys, starts[winners], stops[winners], fractions[winners])


def _between(values: Array, splits: _Splits) -> Array:
    low, high = values[splits.starts].T.astype(float), values[splits.stops].T.astype(float)
    return np.asarray((low + splits.fractions * (high - low)).T, values.dtype)


def _split(
    positions: Array, faces: Array, attributes: Array, splits: _Splits, first_new: int
) -> tuple[Array, Array, Array]:
    """How many children each face has, and their vertices and attributes."""
    keys = edge_keys(*half_edges(faces)).reshape(-1, 3)
    places = splits.keys.searchsorted(keys).clip(max=len(splits.keys) - 1)
    is_split = splits.keys[places] == keys
    counts = 1 + is_split.sum(axis=1)
    cut = np.flatnonzero(counts > 1)
    places, own = places[cut], attributes[cut]

    fractions = splits.fractions[places].astype(np.float32)
    fractions = np.where(splits.starts[places] == faces[cut], fractions, 1 - fractions)
    rows = np.hstack([own, own + fractions[..., None] * (np.roll(own, -1, axis=1) - own)])
    vertices = np.hstack([faces[cut], first_new + places])
    turns = _TURNS[is_split[cut] @ [1, 2, 4]]

    def at(number: int) -> Array:
        turned = number // 3 * 3 + (number + turns) % 3
        return np.asarray(positions[vertices[np.arange(len(cut)), turned]])

    # Where two edges are split, the quad that is left is cut along its shorter diagonal.
    is_other_diagonal = lengths(at(3) - at(2)) >= lengths(at(4) - at(0))
    cases = np.choose(counts[cut] - 2, [0, 1 + is_other_diagonal, 3])
    parent, child = np.nonzero(np.arange(4) < counts[cut, None])
    corners = parent[:, None], _CHILDREN[cases[parent], turns[parent], child]
    faces, attributes = faces.repeat(counts, axis=0), attributes.repeat(counts, axis=0)
    is_child = (counts > 1).repeat(counts)
    faces[is_child], attributes[is_child] = vertices[corners], rows[corners]
    return counts, faces, attributes


def _inherited(pairs: Array, counts: Array) -> Array:
    """Each pair once for each child of its face."""
    pair, child = np.nonzero(np.arange(4) < counts[pairs[:, 0], None])
    children = (np.cumsum(counts) - counts)[pairs[pair, 0]] + child
    return np.column_stack([children, pairs[pair, 1]]).astype(np.int32)


@compiled
def _search(
    positions: Array, faces: Array, sizes: Array, cutters: Array, tree: AabbTree, is_touched: Array,
    start: int, stop: int, pairs: Array,
) -> int:  # fmt: skip
    """Pairs each face with the cutters that cross it, and marks the corners that one touches."""
    count = 0
    for face in range(start, stop):
        own, size = triangle(positions, faces, face), _size_of(sizes, faces, face)
        if length_and_height(own[0], own[1], own[2])[0] < tuning.SMALLEST_CUT * size:
            continue
        box = _box_around(own, tuning.HOVER * size)
        leaf = next_leaf(tree, 0, box)
        while leaf != NO_LEAF:
            for rank in range(tree.ranges[leaf, 0], tree.ranges[leaf, 1]):
                if not boxes_overlap(box_at(tree.items, rank), box):
                    continue
                heights, sine = _meeting(own, cutters[tree.order[rank]], size)
                is_crossed = min(heights) < 0 < max(heights)
                if is_crossed:
                    count = add_pair(pairs, count, face, tree.order[rank])
                if is_crossed or sine > tuning.STANDING:
                    for corner in range(3):
                        if heights[corner] == 0:
                            is_touched[faces[face, corner]] = True
            leaf = next_leaf(tree, leaf + 1, box)
    return count


@compiled
def _measure_pairs(
    positions: Array, faces: Array, sizes: Array, cutters: Array, pairs: Array, heights: Array
) -> None:
    for pair in range(len(pairs)):
        face, own = pairs[pair, 0], heights[pair]
        size = _size_of(sizes, faces, face)
        found, _ = _meeting(triangle(positions, faces, face), cutters[pairs[pair, 1]], size)
        own[0], own[1], own[2] = found


@inlined
def _size_of(sizes: Array, faces: Array, face: int) -> float:
    return np.float64(min(sizes[faces[face, 0]], sizes[faces[face, 1]], sizes[faces[face, 2]]))


@inlined
def _box_around(face: Triangle, margin: float) -> tuple[float, float, float, float, float, float]:
    a, b, c = face
    return (
        min(a[0], b[0], c[0]) - margin,
        min(a[1], b[1], c[1]) - margin,
        min(a[2], b[2], c[2]) - margin,
        max(a[0], b[0], c[0]) + margin,
        max(a[1], b[1], c[1]) + margin,
        max(a[2], b[2], c[2]) + margin,
    )


@inlined
def _meeting(face: Triangle, corners: Array, size: float) -> tuple[Vec, float]:
    """The heights of the face's corners above the cutter's plane, and the sine between the two.
    All are zero unless they meet along a line, by Moeller's test of intervals (1997)."""
    cutter = row(corners, 0), row(corners, 1), row(corners, 2)
    normal, other_normal = _unit_normal(face), _unit_normal(cutter)
    line = cross(normal, other_normal)
    sine = math.sqrt(dot(line, line))
    if not sine > tuning.SHALLOWEST_CUT:
        return BLACK, 0.0
    line = scaled(line, 1 / sine)
    rounding = _ROUNDING * math.sqrt(max(dot(face[0], face[0]), dot(face[1], face[1])))
    width = length_and_height(cutter[0], cutter[1], cutter[2])[1]
    gap = max(tuning.HOVER * min(size, width) * (sine > tuning.STANDING), rounding)
    low, high = _interval(cutter, _heights(cutter, face[0], normal), gap, line)
    if not low < high:
        return BLACK, 0.0
    heights = _heights(face, cutter[0], other_normal)
    own_low, own_high = _interval(face, heights, rounding, line)
    if not min(high, own_high) - max(low, own_low) > 2 * rounding / sine:
        return BLACK, 0.0

    # The facets of a small round part need not each have a cut of their own.
    slack = rounding + sine * tuning.SLACK * max(size - width / tuning.SMALL_FACET, 0.0)
    a, b, c = heights
    return (a * (abs(a) > slack), b * (abs(b) > slack), c * (abs(c) > slack)), sine


@inlined
def _unit_normal(face: Triangle) -> Vec:
    normal = cross(minus(face[1], face[0]), minus(face[2], face[0]))
    return scaled(normal, 1 / math.sqrt(dot(normal, normal)))


@inlined
def _heights(face: Triangle, point: Vec, normal: Vec) -> Vec:
    a, b, c = face
    return dot(minus(a, point), normal), dot(minus(b, point), normal), dot(minus(c, point), normal)


@inlined
def _interval(face: Triangle, heights: Vec, gap: float, line: Vec) -> tuple[float, float]:
    """Along the line, of the part of the face whose height is within the gap."""
    low, high = np.inf, -np.inf
    for corner in range(3):
        here, there = heights[corner], heights[(corner + 1) % 3]
        if min(here, there) > gap or max(here, there) < -gap:
            continue
        start, stop = dot(face[corner], line), dot(face[(corner + 1) % 3], line)
        one, other = start, stop
        if abs(here) > gap:
            one += (stop - start) * (here - math.copysign(gap, here)) / (here - there)
        if abs(there) > gap:
            other += (start - stop) * (there - math.copysign(gap, there)) / (there - here)
        low, high = min(low, one, other), max(high, one, other)
    return low, high
