"""A BVH that a shader walks without a stack (Smits 1998).

The shader reads a list of records, made of texels of four words. A box has two: its corners, and in
the first one's last word the texel to go on from if it is missed. A triangle has three: a corner
and two edges, whose last words are its kind, its face, and its material. A pane has its kind of
glass in place of a face. A bake stores only the tree, since it has the triangles already.
"""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from cavebake.artifacts.packing import read_array
from cavebake.maths.geometry import Array
from cavebake.threads import for_spans

# The kinds of triangle. They are negative, which tells their records from a box's.
OPAQUE = -1
SEE_THROUGH = -2
WINDOW = -3
OPENING = -4

_BOX_TEXELS = 2
_TRIANGLE_TEXELS = 3
_TRIANGLES_A_PIECE = 1 << 14


@dataclass(frozen=True)
class BoxTree:
    WORTH_PACKING: ClassVar = 1.4

    order: Array  # (N,) int32: the triangles, as the walk meets them
    ranges: Array  # (B, 2) int32: where each box starts and stops in that order, depth first
    boxes: Array  # (B, 2, 3) float32: the low corner and the high one

    def texels(self, positions: Array, faces: Array, tags: Array) -> Array:
        """(n, 4) int32. `tags` (N, 3) are the last words of each triangle's record."""
        order, ranges, boxes = map(read_array, (self.order, self.ranges, self.boxes))
        starting = np.bincount(ranges[:, 0], minlength=len(order) + 1)
        boxes_before = np.append(0, np.cumsum(starting))
        first_texel = _BOX_TEXELS * boxes_before + _TRIANGLE_TEXELS * np.arange(len(order) + 2)
        texels = np.zeros((first_texel[-2], 4), np.int32)
        rows = texels.view(np.complex128).ravel()  # numpy moves these as single items

        def put(starts: Array, vectors: list[Array], words: list[Array | int]) -> None:
            row = np.empty((len(starts), 4), np.int32)
            for texel, (vector, word) in enumerate(zip(vectors, words, strict=True)):
                row[:, :3], row[:, 3] = vector.view(np.int32), word
                rows[starts + texel] = row.view(np.complex128).ravel()

        def put_triangles(span: slice) -> None:
            a, b, c = positions.take(faces.take(order[span], 0).T, 0)
            starts = first_texel[span.start + 1 : span.stop + 1] - _TRIANGLE_TEXELS
            put(starts, [a, b - a, c - a], [*tags.take(order[span], 0).T])

        def put_boxes(span: slice) -> None:
            start, stop = ranges[span].T.astype(np.int64)
            starts = _BOX_TEXELS * np.arange(span.start, span.stop) + _TRIANGLE_TEXELS * start
            put(starts, [boxes[span, 0], boxes[span, 1]], [first_texel[stop], 0])

        for_spans(put_triangles, len(order), _TRIANGLES_A_PIECE)
        for_spans(put_boxes, len(ranges), _TRIANGLES_A_PIECE)
        return texels
