"""A placed mesh or shape as pieces, one for each of its materials and tiles."""

from collections.abc import Hashable, Iterator
from dataclasses import replace
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from pxr import UsdGeom, UsdShade

from cavebake.maths.geometry import Array, unit
from cavebake.pipeline.importers.common.model import PLAIN, Piece
from cavebake.pipeline.importers.common.polygons import triangulate
from cavebake.pipeline.importers.meshes.usd.context import StageContext
from cavebake.pipeline.importers.meshes.usd.hierarchy import Part, Placement
from cavebake.pipeline.importers.meshes.usd.materials import Materials, Shading
from cavebake.pipeline.importers.meshes.usd.primvars import Inherited, rows_of
from cavebake.pipeline.importers.meshes.usd.shapes import polygons_of
from cavebake.pipeline.importers.meshes.usd.skins import SkinPose, Skins
from cavebake.pipeline.importers.meshes.usd.slots import with_value
from cavebake.pipeline.importers.meshes.usd.tiles import in_tiles

_WHITE = 1.0, 1.0, 1.0


class Surfaces:
    def __init__(self, context: StageContext) -> None:
        self._surface = cache(lambda part: _Surface(part.prim, context))
        self._bound_to = cache(Materials(context).bound_to)
        self._pose_of = cache(Skins(context).pose_of)
        self._pieces: dict[Hashable, list[Piece]] = {}

    def triangles_in(self, part: Part) -> int:
        return int(self._surface(part).triangles)

    def pieces(self, placed: Placement) -> list[Piece]:
        """Instances share their arrays, as far as they inherit the same."""
        prim, part, scope, _ = placed
        surface = self._surface(part)
        holders = (prim.GetChild(name) if name else prim for name in surface.subsets)
        shadings = tuple(self._bound_to(holder, *scope.instancers) for holder in holders)
        pose = self._pose_of(prim, scope.skel_root) if scope.skel_root else None
        wanted = (name for shading in shadings for name in shading.primvars)
        inherited = {name: scope.primvars[name] for name in wanted if name in scope.primvars}
        key = part, shadings, pose, *((name, *row) for name, row in inherited.items())
        if key not in self._pieces:
            self._pieces[key] = [
                piece
                for subset, shading in zip(surface.subsets, shadings, strict=True)
                for piece in surface.pieces(subset, shading, inherited, pose)
            ]
        transform = scope.transform
        if pose and pose.joints:
            transform = scope.world_from_stage @ pose.stage_from_skeleton
        names = (*dict.fromkeys(filter(None, (placed.name, prim.GetName(), *scope.groups))),)
        return [piece.placed(transform, names) for piece in self._pieces[key]]


class _Subset(NamedTuple):
    """Polygons of one material. Each of their corners is a vertex."""

    corners: Array  # their places among all the corners
    faces: Array


class _Surface:
    def __init__(self, prim: Any, context: StageContext) -> None:
        self._prim = prim
        self._context = context
        self._polygons = polygons_of(prim, context.time)
        self.subsets = self._subsets()  # by name; that of the rest is empty
        self.triangles = sum(len(subset.faces) for subset in self.subsets.values())
        self._bare = cache(self._bare_piece)
        self._own = cache(self._own_primvar)
        self._deformed = cache(lambda pose: pose.deformed(self._polygons.points, context.time))

    def pieces(
        self, subset: str, shading: Shading, inherited: Inherited, pose: SkinPose | None
    ) -> Iterator[Piece]:
        piece = self._bare(subset, pose)

        def primvar(name: str) -> Array | None:
            rows = self._own(subset, name)
            if rows is None and (row := inherited.get(name)) is not None:
                return np.broadcast_to(row, (len(piece.positions), len(row)))
            return rows

        def uv_set(name: str) -> Array | None:
            """Blender renames a mesh's main set to `st`, but not always in its shaders."""
            found = (rows for key in (name, "st") if (rows := primvar(key)) is not None)
            return next((_columns(rows, 2) * [1, -1] + [0, 1] for rows in found), None)

        uvs, second_uvs, *_ = *map(uv_set, shading.uv_sets), None, None
        piece = replace(piece, material=shading.material, uvs=uvs, second_uvs=second_uvs)
        for slot, name in shading.readers.items():
            if (rows := primvar(name)) is not None:
                piece = _painted(piece, slot, rows)
        return in_tiles(piece, shading.maps)

    def _subsets(self) -> dict[str, _Subset]:
        points, sizes, corners = self._polygons
        if not len(corners):
            return {}
        triangles, polygons = triangulate(points[corners], sizes)
        if self._prim.GetAttribute("orientation").Get() == "leftHanded":
            triangles = triangles[:, ::-1]
        names = [""]
        owners = np.zeros(len(sizes), int)
        for subset in UsdShade.MaterialBindingAPI(self._prim).GetMaterialBindSubsets():
            owners[self._listed(subset.GetIndicesAttr())] = len(names)
            names.append(subset.GetPrim().GetName())
        owners[self._listed(self._prim.GetAttribute("holeIndices"))] = -1
        subsets = {}
        for number in np.unique(owners[owners >= 0]):
            used, faces = np.unique(triangles[owners[polygons] == number], return_inverse=True)
            subsets[names[number]] = _Subset(used, faces.reshape(-1, 3))
        return subsets

    def _listed(self, attribute: Any) -> Array:
        """Polygons. Like USD's own renderers, this passes over those that are not there."""
        listed = np.array((attribute and attribute.Get(self._context.time)) or [], int)
        return listed[(listed >= 0) & (listed < len(self._polygons.sizes))]

    def _bare_piece(self, subset: str, pose: SkinPose | None) -> Piece:
        points = self._polygons.points
        own = self._polygons.corners[self.subsets[subset].corners]
        normals = self._normals(subset)
        scheme = self._prim.GetAttribute("subdivisionScheme").Get()
        is_faceted = normals is None and scheme in ("none", "bilinear")
        if pose:
            points, for_normals = self._deformed(pose)
            if normals is None or for_normals is None:
                normals = None
            else:
                normals = unit(np.einsum("vij,vj->vi", for_normals[own], normals))
        faces = self.subsets[subset].faces
        return Piece((), PLAIN, points[own], faces, normals, faceted=is_faceted)

    def _normals(self, subset: str) -> Array | None:
        normals = self._own_primvar(subset, "normals")
        mesh = UsdGeom.Mesh(self._prim)
        if normals is None and mesh and (values := mesh.GetNormalsAttr().Get(self._context.time)):
            rows = np.array(values, float)
            return self._at_corners(subset, "normals", rows, mesh.GetNormalsInterpolation())
        return normals

    def _own_primvar(self, subset: str, name: str) -> Array | None:
        primvar = UsdGeom.PrimvarsAPI(self._prim).GetPrimvar(name)
        if not primvar or (rows := rows_of(primvar, self._context.time)) is None:
            return None
        return self._at_corners(subset, name, rows, primvar.GetInterpolation())

    def _at_corners(self, subset: str, name: str, rows: Array, interpolation: str) -> Array | None:
        _, sizes, corners = self._polygons
        own = self.subsets[subset].corners
        if interpolation == "constant":
            places = np.zeros_like(own)
        elif interpolation == "uniform":
            places = np.searchsorted(np.cumsum(sizes), own, "right")
        else:
            places = own if interpolation == "faceVarying" else corners[own]
        if places.max(initial=0) >= len(rows):
            remedy = f"There are too few for the interpolation '{interpolation}'."
            self._context.note(f"values '{name}' in '{self._prim.GetName()}'", remedy)
            return None
        return np.asarray(rows[places])


def _painted(piece: Piece, slot: str, rows: Array) -> Piece:
    """With a primvar for one of its material's values."""
    material = piece.material
    if slot == "colour":
        return replace(piece, material=replace(material, colour=_WHITE), colours=_columns(rows, 3))
    is_even = (rows == rows[:1]).all()
    if slot == "opacity" and not is_even:
        return replace(piece, material=replace(material, opacity=1.0), alphas=rows[:, :1])
    if not is_even:
        lost = f"the variation of a primvar for {slot.replace('_', ' ')}"
        material = replace(material, dropped=(*material.dropped, lost))
    return replace(piece, material=with_value(material, slot, rows.mean(axis=0)))


def _columns(rows: Array, count: int) -> Array:
    """One number stands for all."""
    return rows[:, :count] if rows.shape[1] >= count else rows[:, :1].repeat(count, axis=1)
