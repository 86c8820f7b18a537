"""Affine transforms, each (4, 4) and for column vectors; and the one for texture coordinates."""

import numpy as np
from numpy.typing import ArrayLike

from cavebake.maths.geometry import Array


def translation(offset: ArrayLike) -> Array:
    matrix = np.eye(4)
    matrix[:3, 3] = offset
    return matrix


def scaling(factors: ArrayLike) -> Array:
    matrix = np.eye(4)
    matrix[:3, :3] *= np.asarray(factors)
    return matrix


def transform_points(matrix: Array, points: Array) -> Array:
    """(..., 3) to (..., 3)."""
    return np.asarray(points @ matrix[:3, :3].T + matrix[:3, 3])


def normal_matrix(linear: Array) -> Array:
    """(..., 3, 3): takes a surface's outward normal, as long as its area, to the new one.

    It is the inverse transpose times the determinant's size. Made from the cofactors, it is
    defined for a transform that squashes the surface flat too.
    """
    cofactors = np.cross(linear[..., [1, 2, 0], :], linear[..., [2, 0, 1], :])
    return np.where(is_mirroring(linear)[..., None, None], -cofactors, cofactors)


def is_mirroring(linear: Array) -> Array:
    """(..., 3, 3) to (...)."""
    return np.asarray(np.linalg.det(linear) < 0)


def flip_v(uvs: Array) -> Array:
    """(N, 2). Most formats' v runs up the image, and ours runs down."""
    return np.asarray(uvs * [1, -1] + [0, 1])
