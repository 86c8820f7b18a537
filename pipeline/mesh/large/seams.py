"""The repairs between batches. They take the faces that need them, and two rings around those."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import pairwise

import numpy as np

from cavebake.maths.geometry import Array
from cavebake.pipeline.grouping import distinct_rows
from cavebake.pipeline.mesh.repair.overlaps import overlapping_pairs
from cavebake.pipeline.mesh.repairs import Repaired, overlap_depth, repair_seams
from cavebake.pipeline.mesh.surface.aabb_tree import build_tree, overlap_another_label
from cavebake.pipeline.mesh.surface.measure import FACES_A_SPAN
from cavebake.pipeline.mesh.surface.soup import Soup, Traits, used_rows
from cavebake.threads import for_spans

FACES_A_SLAB = 1 << 20  # are searched at once, which takes 200 MB

_CENTRE_SAMPLES = 1000
_ROUNDING = 1e-6  # of a box's coordinates, as float32


def close_seams(whole: Repaired, starts: Array, traits: Traits) -> Repaired:
    """`starts` are those of each copy's faces, and their end."""
    if len(starts) <= 2:
        return whole
    seam = _faces_at_seams(whole, starts)
    if not len(seam):
        return whole
    inner = np.flatnonzero(_one_ring(whole, seam))  # a cut face's new vertices split these
    is_taken = _one_ring(whole, inner)
    taken = np.flatnonzero(is_taken)
    vertices, faces = used_rows(np.arange(len(whole.positions)), whole.faces[taken])
    attributes, corners = used_rows(whole.attributes, whole.corners[taken])
    # The outer ring's pieces are counted from the end, since it only seems to have a boundary.
    piece_count = len(traits.material)
    piece = whole.piece[taken] - piece_count
    piece[taken.searchsorted(inner)] += piece_count
    soup = Soup(whole.positions[vertices], faces, corners, piece, attributes)

    mended, cleaning = repair_seams(soup, traits, whole)
    whole = _put_back(whole, is_taken, vertices, mended)
    cleaning["vertices"][1] = len(whole.positions)
    return replace(whole, cleaning=cleaning)


def _one_ring(whole: Repaired, faces: Array) -> Array:
    """(F,) bool: these faces, and those that share a vertex with them."""
    is_vertex_met = np.zeros(len(whole.positions), bool)
    is_vertex_met[whole.faces[faces]] = True
    is_face_met = np.empty(len(whole.faces), bool)

    def mark(span: slice) -> None:
        a, b, c = whole.faces[span].T
        is_face_met[span] = is_vertex_met[a] | is_vertex_met[b] | is_vertex_met[c]

    for_spans(mark, len(whole.faces), FACES_A_SPAN)
    return is_face_met


def _faces_at_seams(whole: Repaired, starts: Array) -> Array:
    """The faces that overlap one of another copy, or whose boundary may meet one's."""
    copies = np.arange(len(starts) - 1, dtype=np.int32)
    copy_of = copies.repeat(np.diff(starts))
    depth = overlap_depth(whole.size, whole.tolerance)
    boxes = _face_boxes(whole, depth)
    copy_lows = np.minimum.reduceat(boxes[:, :3], starts[:-1])
    copy_highs = np.maximum.reduceat(boxes[:, 3:], starts[:-1])
    copy_tree = build_tree(np.hstack([copy_lows, copy_highs]))
    candidates = np.flatnonzero(overlap_another_label(copy_tree, copies, boxes, copy_of))

    found = [np.empty(0, np.int64)]
    for faces in _slabs(boxes, candidates):
        boundary = faces[whole.on_boundary[faces]]
        labels = copy_of[boundary]
        tree = build_tree(boxes[boundary])
        found.append(boundary[overlap_another_label(tree, labels, boxes[boundary], labels)])

        positions, corners = used_rows(whole.positions, whole.faces[faces])
        slab = Soup(positions, corners, corners, copy_of[faces], whole.attributes[:0])
        pairs = faces[overlapping_pairs(slab, depth, gap=depth)]
        found.append(pairs[copy_of[pairs[:, 0]] != copy_of[pairs[:, 1]]].ravel())
    return np.unique(np.concatenate(found))


def _face_boxes(whole: Repaired, margin: float) -> Array:
    """(F, 6) float32, measured from the middle of the model."""
    sample = whole.positions[:: 1 + len(whole.positions) // _CENTRE_SAMPLES]
    points = (whole.positions - np.median(sample, axis=0)).astype(np.float32)
    boxes = np.empty((len(whole.faces), 6), np.float32)

    def bound(span: slice) -> None:
        a, b, c = (points.take(corner, 0) for corner in whole.faces[span].T)
        low = np.minimum(np.minimum(a, b), c)
        high = np.maximum(np.maximum(a, b), c)
        reach = margin + _ROUNDING * np.maximum(-low, high)
        boxes[span, :3] = low - reach
        boxes[span, 3:] = high + reach

    for_spans(bound, len(boxes), FACES_A_SPAN)
    return boxes


def _slabs(boxes: Array, faces: Array) -> Iterator[Array]:
    """Any two of these faces that touch are together in one of them."""
    if not len(faces):
        return
    sample = boxes[faces[:: 1 + len(faces) // FACES_A_SPAN], :3]
    axis = int(sample.std(axis=0).argmax())
    slab_count = -(-len(faces) // FACES_A_SLAB)
    cuts = np.quantile(sample[:, axis], np.arange(1, slab_count) / slab_count)
    low = boxes[faces, axis]
    high = boxes[faces, 3 + axis]
    for start, stop in pairwise([-np.inf, *np.unique(cuts), np.inf]):
        slab = faces[(low < stop) & (high >= start)]
        if len(slab):
            yield slab


def _put_back(whole: Repaired, is_taken: Array, vertices: Array, mended: Soup) -> Repaired:
    """The mended faces join the rest again at those of the old `vertices` that the rest uses."""
    faces = whole.faces.compress(~is_taken, 0)
    is_used = np.zeros(len(whole.positions), bool)
    is_used[faces] = True
    shared = vertices[is_used[vertices]]
    first, place = distinct_rows(np.concatenate([whole.positions[shared], mended.positions]))
    first_at_place = first[place[len(shared) :]]  # for each mended vertex
    is_shared = first_at_place < len(shared)
    remap = len(whole.positions) + np.arange(len(mended.positions), dtype=np.int32)
    remap[is_shared] = shared[first_at_place[is_shared]]

    faces = np.concatenate([faces, remap[mended.faces]])
    positions, faces = used_rows(np.concatenate([whole.positions, mended.positions]), faces)
    corners = whole.corners.compress(~is_taken, 0)
    corners = np.concatenate([corners, len(whole.attributes) + mended.corners])
    attributes, corners = used_rows(np.concatenate([whole.attributes, mended.attributes]), corners)
    return replace(
        whole,
        positions=positions,
        faces=faces,
        corners=corners,
        attributes=attributes,
        piece=np.concatenate([whole.piece[~is_taken], mended.piece % len(whole.areas)]),
        on_boundary=whole.on_boundary[:0],  # nothing needs it any more
    )
