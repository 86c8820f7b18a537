"""The transforms that an object's properties spell out, each (4, 4)."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.spatial.transform import Rotation

from cavebake.maths.geometry import Array

Values = Mapping[str, Any]

# By `RotationOrder`: the fixed axes, in the order of their turns.
_ORDERS = ("xyz", "xzy", "yzx", "yxz", "zxy", "zyx", "xyz")


def vector(values: Values, name: str, usual: float = 0.0) -> Array:
    return np.resize(np.array(values.get(name, usual), float), 3)


def translation(offset: ArrayLike) -> Array:
    matrix = np.eye(4)
    matrix[:3, 3] = offset
    return matrix


def scaling(factors: Array) -> Array:
    return np.diag([*factors, 1.0])


def rotation(degrees: Array, order: str = "xyz") -> Array:
    """`degrees` are about X, Y and Z, whatever the order."""
    matrix = np.eye(4)
    if degrees.any():
        angles = [degrees["xyz".index(axis)] for axis in order]
        matrix[:3, :3] = Rotation.from_euler(order, angles, degrees=True).as_matrix()
    return matrix


def about(pivot: Array, matrix: Array) -> Array:
    return translation(pivot) @ matrix @ translation(-pivot)


def placing_without_scale(values: Values) -> Array:
    """A node's transform is this, times the scaling by its `Lcl Scaling`."""
    turn = rotation(vector(values, "Lcl Rotation"))
    if values.get("RotationActive", 1) and not values.get("RotationSpaceForLimitOnly"):
        turn = (
            rotation(vector(values, "PreRotation"))
            @ rotation(vector(values, "Lcl Rotation"), _ORDERS[values.get("RotationOrder", 0)])
            @ rotation(vector(values, "PostRotation")).T
        )
    pivot_shift = vector(values, "ScalingPivot") * (1 - vector(values, "Lcl Scaling", 1))
    return (
        translation(vector(values, "Lcl Translation") + vector(values, "RotationOffset"))
        @ about(vector(values, "RotationPivot"), turn)
        @ translation(vector(values, "ScalingOffset") + pivot_shift)
    )


def node_from_geometry(values: Values) -> Array:
    """3ds Max's pivot, which a node's children do not inherit."""
    return (
        translation(vector(values, "GeometricTranslation"))
        @ rotation(vector(values, "GeometricRotation"))
        @ scaling(vector(values, "GeometricScaling", 1))
    )
