"""The transforms that an object's properties spell out, each (4, 4)."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy.spatial.transform import Rotation

from cavebake.maths.geometry import Array
from cavebake.pipeline.importers.common.transforms import scaling, translation

Properties = Mapping[str, Any]

# By `RotationOrder`: the fixed axes, in the order of their turns.
_ORDERS = ("xyz", "xzy", "yzx", "yxz", "zxy", "zyx", "xyz")


def vector(properties: Properties, name: str, default: float = 0.0) -> Array:
    return np.resize(np.array(properties.get(name, default), float), 3)


def rotation(degrees: Array, order: str = "xyz") -> Array:
    """`degrees` are about X, Y and Z, whatever the order."""
    matrix = np.eye(4)
    if degrees.any():
        angles = [degrees["xyz".index(axis)] for axis in order]
        matrix[:3, :3] = Rotation.from_euler(order, angles, degrees=True).as_matrix()
    return matrix


def about(pivot: Array, matrix: Array) -> Array:
    return translation(pivot) @ matrix @ translation(-pivot)


def transform_without_scale(properties: Properties) -> Array:
    """A node's transform is this, times the scaling by its `Lcl Scaling`."""
    angles = vector(properties, "Lcl Rotation")
    orientation = rotation(angles)
    if properties.get("RotationActive", 1) and not properties.get("RotationSpaceForLimitOnly"):
        orientation = (
            rotation(vector(properties, "PreRotation"))
            @ rotation(angles, _ORDERS[properties.get("RotationOrder", 0)])
            @ rotation(vector(properties, "PostRotation")).T
        )
    pivot_shift = vector(properties, "ScalingPivot") * (1 - vector(properties, "Lcl Scaling", 1))
    return (
        translation(vector(properties, "Lcl Translation") + vector(properties, "RotationOffset"))
        @ about(vector(properties, "RotationPivot"), orientation)
        @ translation(vector(properties, "ScalingOffset") + pivot_shift)
    )


def node_from_geometry(properties: Properties) -> Array:
    """3ds Max's pivot, which a node's children do not inherit."""
    return (
        translation(vector(properties, "GeometricTranslation"))
        @ rotation(vector(properties, "GeometricRotation"))
        @ scaling(vector(properties, "GeometricScaling", 1))
    )
