"""The polygons of a mesh or of a simple shape."""

from functools import cache
from typing import Any, NamedTuple

import numpy as np

from cavebake.errors import MalformedError
from cavebake.io import limits
from cavebake.maths.geometry import Array

SHAPES = ("Cube", "Sphere", "Cylinder", "Cone", "Capsule", "Plane")

_SECTIONS = 64


class Polygons(NamedTuple):
    points: Array
    sizes: Array  # each one's number of corners
    corners: Array  # their points, one polygon after another


def polygons_of(prim: Any, time: Any) -> Polygons:
    kind = prim.GetTypeName()
    if kind != "Mesh":
        keys = "size", "radius", "height", "axis", "width", "length"
        sizes = {key: prim.GetAttribute(key).Get(time) for key in keys if prim.HasAttribute(key)}
        return _simple_shape(kind, **sizes)
    points = np.array(prim.GetAttribute("points").Get(time) or [], float)
    counts = np.array(prim.GetAttribute("faceVertexCounts").Get(time) or [], int)
    corners = np.array(prim.GetAttribute("faceVertexIndices").Get(time) or [], int)
    limits.check_vertices(len(corners))
    is_within = (corners >= 0) & (corners < len(points))
    if (counts < 0).any() or counts.sum() != len(corners) or not is_within.all():
        raise MalformedError(
            f"the faces of '{prim.GetName()}' do not match its {len(points)} points"
        )
    return Polygons(points, counts, corners)


@cache
def _simple_shape(kind: str, axis: str = "Z", **sizes: float) -> Polygons:
    points, faces = _plane(axis, sizes) if kind == "Plane" else _solid(kind, sizes)
    turns = {"X": 1, "Y": 2}.get(axis, 0)
    return Polygons(np.roll(points, turns, axis=1), np.full(len(faces), 3), faces.ravel())


def _plane(axis: str, sizes: dict[str, float]) -> tuple[Array, Array]:
    """Facing Z, with its sides where they end up right once it is turned to face `axis`."""
    width = sizes["width"]
    length = sizes["length"]
    sides = [width, length, 0] if axis == "Z" else [length, width, 0]
    points = np.array([[-1, -1, 0], [1, -1, 0], [1, 1, 0], [-1, 1, 0]]) / 2 * sides
    return points, np.array([[0, 1, 2], [0, 2, 3]])


def _solid(kind: str, sizes: dict[str, float]) -> tuple[Array, Array]:
    """Around Z."""
    from trimesh import creation

    if kind == "Cube":
        shape = creation.box([sizes["size"]] * 3)
    elif kind == "Sphere":
        shape = creation.icosphere(4, sizes["radius"])
    elif kind == "Cylinder":
        shape = creation.cylinder(sizes["radius"], sizes["height"], _SECTIONS)
    elif kind == "Cone":
        shape = creation.cone(sizes["radius"], sizes["height"], _SECTIONS)
    else:
        shape = creation.capsule(sizes["height"], sizes["radius"], [_SECTIONS // 2, _SECTIONS])
    return np.asarray(shape.vertices - shape.bounds.mean(axis=0)), np.asarray(shape.faces)
