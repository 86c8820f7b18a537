"""A placed mesh or shape as pieces, one for each of its materials and tiles."""

from collections.abc import Hashable, Iterator
from dataclasses import replace
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from pxr import UsdGeom, UsdShade

from cavebake.maths.geometry import Array
from cavebake.pipeline.importers.common.hierarchy import distinct_names
from cavebake.pipeline.importers.common.model import PLAIN, Piece
from cavebake.pipeline.importers.common.polygons import triangulate
from cavebake.pipeline.importers.common.skinning import skinned
from cavebake.pipeline.importers.common.transforms import flip_v
from cavebake.pipeline.importers.meshes.usd.context import StageContext
from cavebake.pipeline.importers.meshes.usd.hierarchy import Placement, PrimNode
from cavebake.pipeline.importers.meshes.usd.materials import Materials, ShaderNetwork
from cavebake.pipeline.importers.meshes.usd.primvars import Inherited, rows_of
from cavebake.pipeline.importers.meshes.usd.shaders import with_value
from cavebake.pipeline.importers.meshes.usd.shapes import polygons_of
from cavebake.pipeline.importers.meshes.usd.skins import SkinPose, Skins
from cavebake.pipeline.importers.meshes.usd.tiles import in_tiles

_WHITE = 1.0, 1.0, 1.0


class Surfaces:
    def __init__(self, context: StageContext) -> None:
        self._surface = cache(lambda node: _Surface(node.prim, context))
        self._bound_to = cache(Materials(context).bound_to)
        self._pose_of = cache(Skins(context).pose_of)
        self._pieces: dict[Hashable, list[Piece]] = {}

    def triangles_in(self, node: PrimNode) -> int:
        return int(self._surface(node).triangles)

    def pieces(self, placed: Placement) -> list[Piece]:
        """Instances share their arrays, as far as they inherit the same."""
        prim, node, scope, _ = placed
        surface = self._surface(node)
        subset_prims = (prim.GetChild(name) if name else prim for name in surface.subsets)
        networks = tuple(self._bound_to(each, *scope.instancers) for each in subset_prims)
        pose = self._pose_of(prim, scope.skel_root) if scope.skel_root else None
        wanted = (name for network in networks for name in network.primvars)
        inherited = {name: scope.primvars[name] for name in wanted if name in scope.primvars}
        key = node, networks, pose, *((name, *row) for name, row in inherited.items())
        if key not in self._pieces:
            self._pieces[key] = [
                piece
                for subset, network in zip(surface.subsets, networks, strict=True)
                for piece in surface.pieces(subset, network, inherited, pose)
            ]
        transform = scope.transform
        if pose and pose.joints:
            transform = scope.world_from_stage @ pose.stage_from_skeleton
        names = distinct_names(placed.name, prim.GetName(), *scope.groups)
        return [piece.placed(transform, names) for piece in self._pieces[key]]


class _Subset(NamedTuple):
    """Polygons of one material. Each of their corners is a vertex."""

    corners: Array  # their indices among all the corners
    faces: Array


class _Surface:
    def __init__(self, prim: Any, context: StageContext) -> None:
        self._prim = prim
        self._context = context
        self._polygons = polygons_of(prim, context.time)
        self.subsets = self._subsets()  # by name; that of the rest is empty
        self.triangles = sum(len(subset.faces) for subset in self.subsets.values())
        self._geometry = cache(self._read_geometry)
        self._primvar = cache(self._read_primvar)
        points = self._polygons.points
        self._blended = cache(lambda pose: pose.blended(points))
        self._point_matrices = cache(lambda pose: pose.point_matrices(len(points), context.time))

    def pieces(
        self, subset: str, network: ShaderNetwork, inherited: Inherited, pose: SkinPose | None
    ) -> Iterator[Piece]:
        piece = self._geometry(subset, pose)

        def primvar(name: str) -> Array | None:
            rows = self._primvar(subset, name)
            if rows is None and name in inherited:
                row = inherited[name]
                return np.broadcast_to(row, (len(piece.positions), len(row)))
            return rows

        def uv_set(name: str) -> Array | None:
            rows = primvar(name)
            if rows is None:  # Blender renames a mesh's main set, but not always in its shaders
                rows = primvar("st")
            return None if rows is None else flip_v(_columns(rows, 2))

        uvs = dict(enumerate(map(uv_set, network.uv_sets)))
        piece = replace(piece, material=network.material, uvs=uvs.get(0), second_uvs=uvs.get(1))
        for slot, name in network.readers.items():
            if (rows := primvar(name)) is not None:
                piece = _painted(piece, slot, rows)
        return in_tiles(piece, network.maps)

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
            owners[self._polygons_in(subset.GetIndicesAttr())] = len(names)
            names.append(subset.GetPrim().GetName())
        owners[self._polygons_in(self._prim.GetAttribute("holeIndices"))] = -1
        subsets = {}
        for number in np.unique(owners[owners >= 0]):
            used, faces = np.unique(triangles[owners[polygons] == number], return_inverse=True)
            subsets[names[number]] = _Subset(used, faces.reshape(-1, 3))
        return subsets

    def _polygons_in(self, attribute: Any) -> Array:
        """Like USD's own renderers, this passes over those that are not there."""
        listed = np.array((attribute and attribute.Get(self._context.time)) or [], int)
        return listed[(listed >= 0) & (listed < len(self._polygons.sizes))]

    def _read_geometry(self, subset: str, pose: SkinPose | None) -> Piece:
        """Without name, material or UVs."""
        corners, faces = self.subsets[subset]
        used_points = self._polygons.corners[corners]
        points = self._polygons.points
        normals = self._normals(subset)
        scheme = self._prim.GetAttribute("subdivisionScheme").Get()
        is_faceted = normals is None and scheme in ("none", "bilinear")
        if pose and any(pose.blend_weights):
            points = self._blended(pose)
            normals = None  # the file's are those of the base shape
        piece = Piece((), PLAIN, points[used_points], faces, normals, faceted=is_faceted)
        if pose and pose.joints:
            return skinned(piece, self._point_matrices(pose)[used_points])
        return piece

    def _normals(self, subset: str) -> Array | None:
        """The primvar takes precedence over the attribute."""
        normals = self._read_primvar(subset, "normals")
        mesh = UsdGeom.Mesh(self._prim)
        if normals is not None or not mesh:
            return normals
        values = mesh.GetNormalsAttr().Get(self._context.time)
        if not values:
            return None
        rows = np.array(values, float)
        return self._at_corners(subset, "normals", rows, mesh.GetNormalsInterpolation())

    def _read_primvar(self, subset: str, name: str) -> Array | None:
        primvar = UsdGeom.PrimvarsAPI(self._prim).GetPrimvar(name)
        rows = rows_of(primvar, self._context) if primvar else None
        if rows is None:
            return None
        return self._at_corners(subset, name, rows, primvar.GetInterpolation())

    def _at_corners(self, subset: str, name: str, rows: Array, interpolation: str) -> Array | None:
        corners = self.subsets[subset].corners
        if interpolation == "constant":
            indices = np.zeros_like(corners)
        elif interpolation == "uniform":
            indices = np.searchsorted(np.cumsum(self._polygons.sizes), corners, "right")
        elif interpolation == "faceVarying":
            indices = corners
        else:
            indices = self._polygons.corners[corners]
        if indices.max(initial=0) >= len(rows):
            remedy = f"There are too few for the interpolation '{interpolation}'."
            self._context.note(f"values '{name}' in '{self._prim.GetName()}'", remedy)
            return None
        return np.asarray(rows[indices])


def _painted(piece: Piece, slot: str, rows: Array) -> Piece:
    """With a primvar for one of its material's values."""
    material = piece.material
    if slot == "colour":
        return replace(piece, material=replace(material, colour=_WHITE), colours=_columns(rows, 3))
    is_constant = (rows == rows[:1]).all()
    if slot == "opacity" and not is_constant:
        return replace(piece, material=replace(material, opacity=1.0), alphas=rows[:, :1])
    if not is_constant:
        lost = f"the variation of a primvar for {slot.replace('_', ' ')}"
        material = material.dropping(lost)
    return replace(piece, material=with_value(material, slot, rows.mean(axis=0)))


def _columns(rows: Array, count: int) -> Array:
    """One number stands for all."""
    return rows[:, :count] if rows.shape[1] >= count else rows[:, :1].repeat(count, axis=1)
