"""Faces on the same three vertices, in either winding."""

import numpy as np

from cavebake.maths.geometry import Array
from cavebake.pipeline.grouping import distinct_rows
from cavebake.pipeline.mesh.surface.soup import Soup
from cavebake.pipeline.mesh.surface.topology import CROWDED


def repeated(soup: Soup, precedence: Array, kinds: Array | None = None) -> Array:
    """(F,): all but one of each set. The piece with the lowest `precedence` keeps its face.
    Faces of different `kinds` (F,) are no repeats of each other."""
    twins = soup.twins.reshape(-1, 3)
    # A repeat shares every edge: with its double alone, or with more faces still.
    paired = (twins[:, 0] >= 0) & (twins[:, 0] // 3 == twins[:, 1] // 3)
    suspects = np.flatnonzero(
        paired | (np.minimum(np.minimum(*twins.T[:2]), twins[:, 2]) <= CROWDED)
    )
    suspects = suspects[np.argsort(precedence[soup.piece[suspects]], kind="stable")]
    unwanted = np.zeros(len(twins), bool)
    unwanted[suspects] = True
    rows = np.sort(soup.faces[suspects], axis=1)
    rows = rows if kinds is None else np.column_stack([rows, kinds[suspects]])
    unwanted[suspects[distinct_rows(rows)[0]]] = False
    return unwanted
