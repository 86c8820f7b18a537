"""Edges and neighbours of a triangle mesh whose winding means nothing.

Half-edge 3 f + k runs from corner k of face f to its next corner.
"""

import numpy as np

from cavebake.geometry import Array


def half_edges(faces: Array) -> tuple[Array, Array]:
    """(3 F,) start and end vertices."""
    return faces.ravel(), faces[:, [1, 2, 0]].ravel()


def next_corner(corners: Array) -> Array:
    return np.asarray(corners - corners % 3 + (corners + 1) % 3)


def edge_keys(starts: Array, ends: Array) -> Array:
    """One number for each edge, the same in both directions."""
    return np.asarray(np.minimum(starts, ends).astype(np.int64) << 32 | np.maximum(starts, ends))


class Edges:
    def __init__(self, faces: Array) -> None:
        keys = edge_keys(*half_edges(faces))
        self._order = np.argsort(keys)
        self._starts = np.flatnonzero(np.diff(keys[self._order], prepend=-1))
        self.face_counts = np.diff(self._starts, append=len(keys))

    def open(self) -> Array:
        """The half-edges that no other face shares."""
        return np.sort(self._order[self._starts[self.face_counts == 1]])

    def pairs(self) -> tuple[Array, Array]:
        """The two half-edges of each edge that exactly two faces share."""
        starts = self._starts[self.face_counts == 2]
        return self._order[starts], self._order[starts + 1]
