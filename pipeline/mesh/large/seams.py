"""The repairs between batches. They take the faces that need them, and two rings around those."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import pairwise

import numpy as np

from cavebake.maths.geometry import Array
from cavebake.pipeline.grouping import distinct_rows
from cavebake.pipeline.mesh.repair.box_tree import build_tree, touch_another
from cavebake.pipeline.mesh.repair.overlaps import overlapping_pairs
from cavebake.pipeline.mesh.repairs import Repaired, Traits, overlap_depth, repaired_seams
from cavebake.pipeline.mesh.surface.soup import Soup, used_rows
from cavebake.threads import for_spans

FACES_A_SLAB = 1 << 20  # are searched at once, which takes 200 MB

_FACES_A_PIECE = 1 << 16
_ROUNDING = 1e-6  # of a box's coordinates, as float32


def with_seams_closed(whole: Repaired, starts: Array, traits: Traits) -> Repaired:
    """`starts` are those of each copy's faces."""
    if len(starts) <= 2 or not len(seam := _at_seams(whole, starts)):
        return whole
    seam = np.flatnonzero(_with_neighbours(whole, seam))  # which a cut face's new vertices split
    is_taken = _with_neighbours(whole, seam)
    taken = np.flatnonzero(is_taken)
    vertices, faces = used_rows(np.arange(len(whole.positions)), whole.faces[taken])
    attributes, corners = used_rows(whole.attributes, whole.corners[taken])
    piece = whole.piece[taken] - len(traits.material)
    piece[taken.searchsorted(seam)] += len(traits.material)
    soup = Soup(whole.positions[vertices], faces, corners, piece, attributes)
    mended, changes = repaired_seams(soup, traits, whole)
    cleaning = {name: np.add(own, changes[name]).tolist() for name, own in whole.cleaning.items()}
    whole = _put_back(whole, is_taken, vertices, mended)
    cleaning["vertices"][1] = len(whole.positions)
    return replace(whole, cleaning=cleaning)


def _with_neighbours(whole: Repaired, faces: Array) -> Array:
    """(F,) bool."""
    is_met, found = np.zeros(len(whole.positions), bool), np.empty(len(whole.faces), bool)
    is_met[whole.faces[faces]] = True

    def mark(span: slice) -> None:
        found[span] = np.logical_or.reduce([is_met[corner] for corner in whole.faces[span].T])

    for_spans(mark, len(found), _FACES_A_PIECE)
    return found


def _at_seams(whole: Repaired, starts: Array) -> Array:
    """The faces that overlap one of another copy, or whose open edges may meet one's."""
    copies = len(starts) - 1
    copy_of = np.arange(copies, dtype=np.int32).repeat(np.diff(starts))
    depth, found = overlap_depth(whole.size, whole.tolerance), [np.empty(0, np.int64)]
    boxes = np.empty((len(copy_of), 6), np.float32)
    centre = np.median(whole.positions[:: 1 + len(whole.positions) // 1000], axis=0)
    points = (whole.positions - centre).astype(np.float32)

    def bound(span: slice) -> None:
        a, b, c = (points.take(corner, 0) for corner in whole.faces[span].T)
        low, high = np.minimum(np.minimum(a, b), c), np.maximum(np.maximum(a, b), c)
        margin = depth + _ROUNDING * np.maximum(-low, high)
        boxes[span, :3], boxes[span, 3:] = low - margin, high + margin

    for_spans(bound, len(boxes), _FACES_A_PIECE)
    ends = (
        np.minimum.reduceat(boxes[:, :3], starts[:-1]),
        np.maximum.reduceat(boxes[:, 3:], starts[:-1]),
    )
    near = np.flatnonzero(
        touch_another(
            build_tree(np.hstack(ends)), np.arange(copies, dtype=np.int32), boxes, copy_of
        )
    )
    for faces in _slabs(boxes, near):
        if len(rim := faces[whole.on_rim[faces]]):
            own, labels = boxes[rim], copy_of[rim]
            found.append(rim[touch_another(build_tree(own), labels, own, labels)])
        positions, corners = used_rows(whole.positions, whole.faces[faces])
        soup = Soup(positions, corners, corners, copy_of[faces], np.empty((0, 8), np.float32))
        pairs = faces[overlapping_pairs(soup, depth, flush=depth)]
        found.append(pairs[np.not_equal(*copy_of[pairs].T)].ravel())
    return np.unique(np.concatenate(found))


def _slabs(boxes: Array, faces: Array) -> Iterator[Array]:
    """Any two of these faces that touch are together in one of them."""
    if len(faces) <= FACES_A_SLAB:
        yield from [faces] * bool(len(faces))
        return
    sample = boxes[faces[:: 1 + len(faces) // _FACES_A_PIECE], :3]
    axis = int(sample.std(axis=0).argmax())
    low, high = boxes[faces, axis], boxes[faces, 3 + axis]
    cuts = np.quantile(sample[:, axis], np.linspace(0, 1, 2 + len(faces) // FACES_A_SLAB)[1:-1])
    for start, stop in pairwise([-np.inf, *np.unique(cuts), np.inf]):
        if len(own := faces[(low < stop) & (high >= start)]):
            yield own


def _put_back(whole: Repaired, is_taken: Array, vertices: Array, mended: Soup) -> Repaired:
    """The mended faces join the rest again at those of the old `vertices` that the rest uses."""
    faces, is_used = whole.faces.compress(~is_taken, 0), np.zeros(len(whole.positions), bool)
    is_used[faces] = True
    shared = vertices[is_used[vertices]]
    first, place = distinct_rows(np.concatenate([whole.positions[shared], mended.positions]))
    same = first[place[len(shared) :]]
    numbers = len(whole.positions) + np.arange(len(mended.positions), dtype=np.int32)
    numbers[same < len(shared)] = shared[same[same < len(shared)]]
    positions, faces = used_rows(
        np.concatenate([whole.positions, mended.positions]),
        np.concatenate([faces, numbers[mended.faces]]),
    )
    attributes, corners = used_rows(
        np.concatenate([whole.attributes, mended.attributes]),
        np.concatenate(
            [whole.corners.compress(~is_taken, 0), len(whole.attributes) + mended.corners]
        ),
    )
    piece = np.concatenate([whole.piece[~is_taken], mended.piece % len(whole.areas)])
    return replace(
        whole,
        positions=positions,
        faces=faces,
        corners=corners,
        attributes=attributes,
        piece=piece,
        on_rim=whole.on_rim[:0],
    )
