"""A USD mesh or shape as pieces, one for each of its materials."""

from dataclasses import replace
from typing import Any

import numpy as np
from pxr import UsdGeom, UsdShade

from cavebake.errors import MalformedError
from cavebake.io import limits
from cavebake.maths.geometry import Array
from cavebake.pipeline.importers.common.model import PLAIN, VERTEX_COLOURED, Piece
from cavebake.pipeline.importers.common.polygons import triangulate

from .materials import UsdMaterials

SHAPES = ("Cube", "Sphere", "Cylinder", "Cone", "Capsule", "Plane")

_SECTIONS = 64


def pieces_of(prim: Any, time: Any, materials: UsdMaterials) -> list[Piece]:
    name = prim.GetName()
    if prim.GetTypeName() == "Mesh":
        points, sizes, corners = (
            np.array(prim.GetAttribute(key).Get(time) or [], kind)
            for key, kind in (
                ("points", float),
                ("faceVertexCounts", int),
                ("faceVertexIndices", int),
            )
        )
    else:
        points, corners = _shape(prim, time)
        sizes, corners = np.full(len(corners), 3), corners.ravel()
    limits.check_vertices(len(corners))
    if (
        (sizes < 0).any()
        or sizes.sum() != len(corners)
        or not ((corners >= 0) & (corners < len(points))).all()
    ):
        raise MalformedError(f"the faces of '{name}' do not match its {len(points)} points")
    if not len(corners):
        return []
    triangles, polygons = triangulate(points[corners], sizes)
    if prim.GetAttribute("orientation").Get() == "leftHanded":
        triangles = triangles[:, ::-1]
    at_corners = {"constant": 0 * corners, "uniform": np.repeat(range(len(sizes)), sizes)}
    at_corners |= {"vertex": corners, "varying": corners, "faceVarying": np.arange(len(corners))}

    def primvar(key: str) -> Array | None:
        found = UsdGeom.PrimvarsAPI(prim).FindPrimvarWithInheritance(key)
        if found and (values := found.ComputeFlattened(time)):
            return np.array(values, float)[at_corners[found.GetInterpolation()]]
        return None

    def uv_set(key: str) -> Array | None:
        """Blender renames a mesh's main set to `st`, but not always in the shaders that read it."""
        found = (values for name in (key, "st") if (values := primvar(name)) is not None)
        return next((values[:, :2] * [1, -1] + [0, 1] for values in found), None)

    normals = primvar("normals")
    if (
        normals is None
        and prim.IsA(UsdGeom.Mesh)
        and (own := prim.GetAttribute("normals").Get(time))
    ):
        normals = np.array(own, float)[at_corners[UsdGeom.Mesh(prim).GetNormalsInterpolation()]]
    is_faceted = normals is None and prim.GetAttribute("subdivisionScheme").Get() in (
        "none",
        "bilinear",
    )
    holders, owner = [prim], np.zeros(len(sizes), int)
    for subset in UsdShade.MaterialBindingAPI(prim).GetMaterialBindSubsets():
        owner[np.array(subset.GetIndicesAttr().Get(time) or [], int)] = len(holders)
        holders.append(subset.GetPrim())
    owner[np.array(prim.GetAttribute("holeIndices").Get(time) or [], int)] = -1

    pieces = []
    for number in np.unique(owner[owner >= 0]):
        bound = materials.bound_to(holders[number])
        colours = primvar(bound.colours) if bound.colours else None
        material = (
            VERTEX_COLOURED if bound.material is PLAIN and colours is not None else bound.material
        )
        uvs, second_uvs, *_ = *map(uv_set, bound.uv_sets), None, None
        used, faces = np.unique(triangles[owner[polygons] == number], return_inverse=True)
        attributes: list[Any] = [
            None if rows is None else rows[used] for rows in (normals, uvs, colours, second_uvs)
        ]
        shape = points[corners[used]], faces.reshape(-1, 3)
        pieces.append(replace(Piece((name,), material, *shape, *attributes), faceted=is_faceted))
    return pieces


def _shape(prim: Any, time: Any) -> tuple[Array, Array]:
    from trimesh import creation

    values: list[Any] = [
        prim.GetAttribute(key).Get(time) if prim.HasAttribute(key) else 0
        for key in ("size", "radius", "height", "axis", "width", "length")
    ]
    size, radius, height, axis, width, length = values
    if (kind := prim.GetTypeName()) == "Plane":
        sides = [length, width, 0] if axis == "Y" else [width, length, 0]
        points = np.array([[-1, -1, 0], [1, -1, 0], [1, 1, 0], [-1, 1, 0]]) / 2 * sides
        faces = np.array([[0, 1, 2], [0, 2, 3]])
        points = points[:, [1, 0, 2]] if axis == "X" else points
    else:
        shape = {
            "Cube": lambda: creation.box([size] * 3),
            "Sphere": lambda: creation.icosphere(4, radius),
            "Cylinder": lambda: creation.cylinder(radius, height, _SECTIONS),
            "Cone": lambda: creation.cone(radius, height, _SECTIONS),
            "Capsule": lambda: creation.capsule(height, radius, [_SECTIONS // 2, _SECTIONS]),
        }[kind]()  # type: ignore[no-untyped-call]
        points, faces = shape.vertices - shape.bounds.mean(axis=0), shape.faces
    turns = {"X": 1, "Y": 2}.get(axis, 0)
    return np.roll(np.asarray(points), turns, axis=1), np.asarray(faces)
