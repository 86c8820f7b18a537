"""Cutting faces where another part stands on them or passes through them, so that no light is
interpolated across it (discontinuity meshing: Heckbert 1992).

The faces are small by now, so each is cut right across, by the plane of the face that it meets.
"""

import math
from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from cavebake.maths.geometry import Array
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
from cavebake.pipeline.tracing.surface import Surface
from cavebake.pipeline.transfer import tuning
from cavebake.pipeline.transfer.meshing.edge_splits import EdgeSplits, at_splits, split_faces
from cavebake.threads import submit

_ROUNDING = 1e-6  # of a face's largest coordinate: eight steps of a float32


class Cutters(NamedTuple):
    """The triangles that cut, by their rank in the tree."""

    tree: AabbTree
    triangles: Array  # (C, 3, 3) float32
    normals: Array  # (C, 3)
    widths: Array  # the height over its longest edge
    areas: Array

    @classmethod
    def of(cls, triangles: Array) -> "Cutters":
        a, b, c = triangles.swapaxes(0, 1)
        tree = build_tree(
            np.hstack([np.minimum(np.minimum(a, b), c), np.maximum(np.maximum(a, b), c)])
        )
        triangles = triangles.take(tree.order, 0).astype(np.float32)
        count = len(triangles)
        cutters = cls(tree, triangles, np.empty((count, 3)), np.empty(count), np.empty(count))
        _measure_cutters(cutters)
        return cutters


class Meshed(NamedTuple):
    surface: Surface
    sizes: Array  # (V,) the spacing at each vertex
    is_touched: Array  # (V,) whether another part may stand there


class _Face(NamedTuple):
    corners: Triangle
    normal: Vec
    size: float  # the spacing there
    rounding: float  # of its coordinates


def cut_at_contacts(surface: Surface, sizes: Array, cutters: Cutters, budget: int) -> Meshed:
    """It stops once it has added `budget` faces. The largest parts cut first."""
    positions, sizes = surface.positions, sizes.astype(np.float32)
    is_touched = np.zeros(len(sizes), bool)
    given = positions, surface.faces, sizes, cutters, is_touched
    pairs = collect_pairs(
        lambda span, found: _search(*given, span.start, span.stop, found), len(surface.faces)
    )
    pairs = pairs[np.lexsort((pairs[:, 1], -cutters.areas[pairs[:, 1]]))]

    faces, attributes, material = surface.faces, surface.attributes, surface.material
    finished = []
    for _ in range(tuning.MOST_CUTS):
        heights = np.empty((len(pairs), 3))
        _measure_pairs(positions, faces, sizes, cutters, pairs, heights)
        is_crossed = (heights > 0).any(axis=1) & (heights < 0).any(axis=1)
        pairs, heights = pairs[is_crossed], heights[is_crossed]
        if not len(pairs) or budget <= 0:
            break

        # Only a face that is crossed, or shares an edge with one, can be split from now on.
        is_near = np.zeros(len(sizes), np.int8)
        is_near[faces[pairs[:, 0]]] = 1
        may_split = is_near[faces[:, 0]] + is_near[faces[:, 1]] + is_near[faces[:, 2]] > 1
        pairs[:, 0] = (np.cumsum(may_split) - 1)[pairs[:, 0]]
        by_face = faces, attributes, material
        finished.append(submit(partial(_rows_of, by_face, ~may_split)))
        faces, attributes, material = _rows_of(by_face, may_split)

        splits = _chosen_splits(faces, pairs[:, 0], heights)
        first_new = len(positions)
        positions, sizes = (np.concatenate([a, at_splits(a, splits)]) for a in (positions, sizes))
        counts, faces, attributes = split_faces(positions, faces, attributes, splits, first_new)
        budget -= len(faces) - len(counts)
        material = material.repeat(counts)
        pairs = _inherited(pairs, counts)

    parts = *(rows.result() for rows in finished), (faces, attributes, material)
    faces, attributes, material = map(np.concatenate, zip(*parts, strict=True))
    is_touched = np.r_[is_touched, np.ones(len(sizes) - len(is_touched), bool)]
    return Meshed(Surface(positions, faces, attributes, material), sizes, is_touched)


def _rows_of(arrays: Sequence[Array], is_wanted: Array) -> list[Array]:
    return [array.compress(is_wanted, 0) for array in arrays]


def _chosen_splits(faces: Array, crossed: Array, heights: Array) -> EdgeSplits:
    """Each face takes its first cutter, and each edge the first of its faces' cutters."""
    first = np.sort(np.unique(crossed, return_index=True)[1])
    here, there = heights[first].ravel(), np.roll(heights[first], -1, axis=1).ravel()
    is_cut = here * there < 0
    starts, stops = (ends[is_cut] for ends in half_edges(faces[crossed[first]]))
    keys, winners = np.unique(edge_keys(starts, stops), return_index=True)
    fractions = here[is_cut] / (here - there)[is_cut]
    return EdgeSplits(keys, starts[winners], stops[winners], fractions[winners])


def _inherited(pairs: Array, counts: Array) -> Array:
    """Each pair once for each child of its face."""
    pair, child = np.nonzero(np.arange(4) < counts[pairs[:, 0], None])
    children = (np.cumsum(counts) - counts)[pairs[pair, 0]] + child
    return np.column_stack([children, pairs[pair, 1]]).astype(np.int32)


@compiled
def _measure_cutters(cutters: Cutters) -> None:
    for rank in range(len(cutters.areas)):
        a, b, c = cutter = _cutter_at(cutters, rank)
        length, cutters.widths[rank] = length_and_height(a, b, c)
        cutters.areas[rank] = length * cutters.widths[rank] / 2
        normal = cutters.normals[rank]
        normal[0], normal[1], normal[2] = _unit_normal(cutter)


@inlined
def _cutter_at(cutters: Cutters, rank: int) -> Triangle:
    corners = cutters.triangles[rank]
    return row(corners, 0), row(corners, 1), row(corners, 2)


@compiled
def _search(
    positions: Array, faces: Array, sizes: Array, cutters: Cutters, is_touched: Array,
    start: int, stop: int, pairs: Array,
) -> int:  # fmt: skip
    """Pairs each face with the cutters that cross it, and marks the corners that one touches."""
    count, tree = 0, cutters.tree
    for number in range(start, stop):
        face = _face_at(positions, faces, sizes, number)
        a, b, c = face.corners
        if length_and_height(a, b, c)[0] < tuning.SMALLEST_CUT * face.size:
            continue
        box = _box_around(face.corners, tuning.HOVER * face.size)
        leaf = next_leaf(tree, 0, box)
        while leaf != NO_LEAF:
            for rank in range(tree.ranges[leaf, 0], tree.ranges[leaf, 1]):
                if not boxes_overlap(box_at(tree.items, rank), box):
                    continue
                meets, heights = _meeting(face, cutters, rank)
                if meets and min(heights) < 0 < max(heights):
                    count = add_pair(pairs, count, number, rank)
                for corner in range(3):
                    if meets and heights[corner] == 0:
                        is_touched[faces[number, corner]] = True
            leaf = next_leaf(tree, leaf + 1, box)
    return count


@compiled
def _measure_pairs(
    positions: Array, faces: Array, sizes: Array, cutters: Cutters, pairs: Array, heights: Array
) -> None:
    for pair in range(len(pairs)):
        face, own = _face_at(positions, faces, sizes, pairs[pair, 0]), heights[pair]
        own[0], own[1], own[2] = _meeting(face, cutters, pairs[pair, 1])[1]


@inlined
def _face_at(positions: Array, faces: Array, sizes: Array, face: int) -> _Face:
    a, b, _ = corners = triangle(positions, faces, face)
    size = min(sizes[faces[face, 0]], sizes[faces[face, 1]], sizes[faces[face, 2]])
    rounding = _ROUNDING * math.sqrt(max(dot(a, a), dot(b, b)))
    return _Face(corners, _unit_normal(corners), np.float64(size), rounding)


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
def _meeting(face: _Face, cutters: Cutters, rank: int) -> tuple[bool, Vec]:
    """Whether the cutter crosses the face or stands at a corner, by Moeller's test of intervals
    (1997); and if so, the heights of the face's corners above its plane."""
    corners, normal, size, rounding = face
    other_normal, width = row(cutters.normals, rank), cutters.widths[rank]
    line = cross(normal, other_normal)
    if not dot(line, line) > tuning.SHALLOWEST_CUT**2:
        return False, BLACK
    sine = math.sqrt(dot(line, line))
    cutter = _cutter_at(cutters, rank)
    a, b, c = heights = _heights(corners, cutter[0], other_normal)
    # The facets of a small round part need not each have a cut of their own.
    slack = rounding + sine * tuning.SLACK * max(size - width / tuning.SMALL_FACET, 0.0)
    clear = a * (abs(a) > slack), b * (abs(b) > slack), c * (abs(c) > slack)
    stands = sine > tuning.STANDING
    reaches = max(min(heights), -max(heights)) <= rounding
    if not (min(clear) < 0 < max(clear) or (stands and reaches)):
        return False, BLACK

    line = scaled(line, 1 / sine)
    gap = max(tuning.HOVER * min(size, width) * stands, rounding)
    low, high = _interval(cutter, _heights(cutter, corners[0], normal), gap, line)
    if not low < high:
        return False, BLACK
    own_low, own_high = _interval(corners, heights, rounding, line)
    if not min(high, own_high) - max(low, own_low) > 2 * rounding / sine:
        return False, BLACK
    return True, clear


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
