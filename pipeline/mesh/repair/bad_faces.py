"""Faces that are simply dropped: those that are no number, have no area, or repeat another."""

import numpy as np

from cavebake.maths.geometry import Array
from cavebake.pipeline.grouping import distinct_rows
from cavebake.pipeline.mesh.surface.measure import is_usable
from cavebake.pipeline.mesh.surface.soup import Soup
from cavebake.pipeline.mesh.surface.topology import NON_MANIFOLD


def non_finite_faces(soup: Soup) -> Array:
    """(F,) bool, as are the others."""
    usable = is_usable(soup.positions)
    if usable.all():
        return np.zeros(len(soup.faces), bool)
    return np.asarray(~usable[soup.faces].all(axis=(1, 2)))


def degenerate_faces(soup: Soup, least_height: float) -> Array:
    return np.asarray(soup.shapes.height <= least_height)


def duplicate_faces(soup: Soup, precedence: Array, kinds: Array | None = None) -> Array:
    """All but one of the faces on the same three vertices, in either winding. The piece with the
    lowest `precedence` keeps its face. Faces of different `kinds` (F,) are no duplicates."""
    # A duplicate shares every edge: with its double alone, or with more faces still.
    first, second, third = soup.twins.reshape(-1, 3).T
    has_double = (first >= 0) & (first // 3 == second // 3)
    is_non_manifold = np.minimum(np.minimum(first, second), third) <= NON_MANIFOLD
    candidates = np.flatnonzero(has_double | is_non_manifold)
    candidates = candidates[np.argsort(precedence[soup.piece[candidates]], kind="stable")]

    keys = np.sort(soup.faces[candidates], axis=1)
    if kinds is not None:
        keys = np.column_stack([keys, kinds[candidates]])
    originals, _ = distinct_rows(keys)
    is_duplicate = np.zeros(len(soup.faces), bool)
    is_duplicate[candidates] = True
    is_duplicate[candidates[originals]] = False
    return is_duplicate
