"""Queries of a k-d tree on our own threads. scipy's would start new ones for a few points."""

from functools import partial

import numpy as np
from scipy.spatial import cKDTree

from cavebake.maths.geometry import Array
from cavebake.threads import in_order

_POINTS_A_PIECE = 1 << 13


def nearest(tree: cKDTree, points: Array, **options: float) -> tuple[Array, Array]:
    """As `cKDTree.query`."""
    pieces = np.array_split(points, 1 + len(points) // _POINTS_A_PIECE)
    distances, places = zip(*in_order(partial(tree.query, **options), pieces), strict=True)
    return np.concatenate(distances), np.concatenate(places)
