"""From an FBX mesh, with its layers of normals, UVs, colours and materials, to pieces."""

from collections.abc import Hashable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cache, partial

import numpy as np

from cavebake.errors import MalformedError
from cavebake.io import limits
from cavebake.maths.geometry import Array, unit
from cavebake.pipeline.grouping import distinct_rows
from cavebake.pipeline.importers.common.model import (
    PLAIN,
    VERTEX_COLOURED,
    Piece,
    lines_left_out,
    omission,
)
from cavebake.pipeline.importers.common.polygons import triangulate
from cavebake.pipeline.importers.meshes.fbx.deformers import blend_offsets, skin_transforms
from cavebake.pipeline.importers.meshes.fbx.materials import FbxMaterials
from cavebake.pipeline.importers.meshes.fbx.nodes import FbxNode
from cavebake.pipeline.importers.meshes.fbx.objects import Objects
from cavebake.pipeline.importers.meshes.fbx.records import Record

_CURVES = ("Line", "NurbsCurve")


@dataclass(frozen=True)
class _Polygons:
    """A mesh's corners, polygon after polygon."""

    points: Array  # the control point of each corner
    sizes: Array  # of each polygon

    def values(self, layer: Record, name: str, index_name: str, width: int) -> Array | None:
        """(corners, width), or None where the layer does not cover them."""
        values = layer[name].array().reshape(-1, width)
        indices = layer[index_name].array(np.int64)
        if layer["ReferenceInformationType"].first("") == "Direct" or not len(indices):
            indices = np.arange(len(values))
        places = self.places(layer, len(indices))
        if places is None or not len(values):
            return None
        chosen = indices[places]  # -1 is for a corner that has none
        is_given = (chosen >= 0) & (chosen < len(values))
        return np.where(is_given[:, None], values.take(chosen, axis=0, mode="clip"), 0)

    def places(self, layer: Record, count: int) -> Array | None:
        """Of each corner, among the layer's `count` entries."""
        mapping = layer["MappingInformationType"].first("")
        is_by_polygon = mapping == "ByPolygon" and count != len(self.points)  # else mislabelled
        if is_by_polygon:
            places = np.repeat(np.arange(len(self.sizes)), self.sizes)
        elif mapping in ("ByPolygonVertex", "ByPolygon"):
            places = np.arange(len(self.points))
        elif mapping in ("ByVertex", "ByVertice", "ByControlPoint"):
            places = self.points
        elif mapping == "AllSame":
            places = np.zeros_like(self.points)
        else:
            return None
        return places if places.max(initial=0) < count else None


@dataclass(frozen=True)
class _Mesh:
    """Each array has a row for each corner."""

    positions: Array
    points: Array
    normals: Array | None
    colours: Array | None
    uv_sets: list[Array | None]
    triangles: dict[int, Array]  # by the material's place among those of a node

    def piece(self, slot: int, uv_sets: tuple[int, ...]) -> Piece:
        """Without name or material. Corners that are alike become one vertex."""
        corners = self.triangles[slot].ravel()
        uvs, second_uvs = [*(self.uv_sets[number] for number in uv_sets), None, None][:2]
        attributes = [self.normals, uvs, self.colours, second_uvs]
        given = [own[corners] for own in attributes if own is not None]
        first, vertices = distinct_rows(np.column_stack([self.points[corners], *given]))
        kept = corners[first]
        normals, uvs, colours, second_uvs = (
            own if own is None else own[kept] for own in attributes
        )
        faces = vertices.reshape(-1, 3)
        return Piece((), PLAIN, self.positions[kept], faces, normals, uvs, colours, second_uvs)


class FbxGeometry:
    """The nodes that share a mesh share its arrays, whatever their materials."""

    def __init__(
        self,
        objects: Objects,
        nodes: Mapping[int, FbxNode],
        materials: FbxMaterials,
        omissions: list[str],
    ) -> None:
        self._objects = objects
        self._nodes = nodes
        self._materials = materials
        self._omissions = omissions
        self._shapes: dict[Hashable, Piece] = {}
        self._slots: dict[int, list[int]] = {}

    def pieces_of(self, node: FbxNode) -> list[Piece]:
        pieces: list[Piece] = []
        for geometry in self._objects.parts_of(node.record, "Geometry"):
            if geometry.kind == "Mesh":
                pieces += self._pieces(geometry, node)
            elif geometry.kind in _CURVES:
                self._omissions.append(lines_left_out(self._objects.path))
            elif geometry.kind != "Shape":
                remedy = "Export them as meshes."
                self._omissions.append(omission(self._objects.path, "NURBS", remedy))
        return pieces

    def _pieces(self, geometry: Record, node: FbxNode) -> Iterator[Piece]:
        mesh = cache(partial(self._mesh, geometry, node))
        if geometry.number not in self._slots:
            self._slots[geometry.number] = [*mesh().triangles]
        records = dict(enumerate(self._objects.parts_of(node.record, "Material")))
        uv_names = [layer["Name"].first("") for layer in geometry.all("LayerElementUV")]
        for slot in self._slots[geometry.number]:
            material, uv_sets = self._materials.of(records.get(slot), uv_names)
            if (key := (geometry.number, slot, uv_sets)) not in self._shapes:
                self._shapes[key] = mesh().piece(slot, uv_sets)
            shape = self._shapes[key]
            if material is PLAIN and shape.colours is not None:
                material = VERTEX_COLOURED
            name = geometry.label or node.record.label or "mesh"
            yield replace(shape, names=(name,), material=material)

    def _mesh(self, geometry: Record, node: FbxNode) -> _Mesh:
        control_points = geometry["Vertices"].array().reshape(-1, 3)
        polygons = _polygons(geometry, len(control_points))
        if (polygons.sizes < 3).any() or (len(control_points) and not len(polygons.sizes)):
            self._omissions.append(lines_left_out(self._objects.path))

        normals = polygons.values(geometry["LayerElementNormal"], "Normals", "NormalsIndex", 3)
        offsets = blend_offsets(self._objects, geometry, len(control_points))
        if offsets.any():  # few exporters say how a blend shape turns the normals
            control_points = control_points + offsets
            normals = None
        skin = skin_transforms(self._objects, geometry, len(control_points), node, self._nodes)
        if skin is not None:
            control_points = (
                np.einsum("nij,nj->ni", skin[:, :3, :3], control_points) + skin[:, :3, 3]
            )
            normals = None if normals is None else _turned(normals, skin, polygons.points)

        positions = control_points[polygons.points]
        triangles, _ = triangulate(positions, polygons.sizes)
        slots = _material_slots(geometry["LayerElementMaterial"], polygons)[triangles[:, 0]]
        colours = polygons.values(geometry["LayerElementColor"], "Colors", "ColorIndex", 4)
        uv_sets = [
            polygons.values(own, "UV", "UVIndex", 2) for own in geometry.all("LayerElementUV")
        ]
        return _Mesh(
            positions,
            polygons.points,
            normals,
            None if colours is None else colours[:, :3],
            [None if uvs is None else uvs * [1, -1] + [0, 1] for uvs in uv_sets],
            {slot: triangles[slots == slot] for slot in np.unique(slots).tolist()},
        )


def _polygons(geometry: Record, count: int) -> _Polygons:
    """A polygon's last corner is stored with its bits inverted."""
    stored = geometry["PolygonVertexIndex"].array(np.int64)
    is_last = stored < 0
    points = np.where(is_last, ~stored, stored)
    if points.max(initial=-1) >= count:
        raise MalformedError(
            f"a face of '{geometry.label}' has an index out of range: it has {count} vertices"
        )
    is_last[-1:] = True
    sizes = np.diff(np.flatnonzero(is_last), prepend=-1)
    limits.check_triangles(int((sizes - 2).clip(0).sum()))
    return _Polygons(points, sizes)


def _material_slots(layer: Record, polygons: _Polygons) -> Array:
    """Of each corner."""
    slots = layer["Materials"].array(np.int64)
    places = polygons.places(layer, len(slots))
    return np.zeros_like(polygons.points) if places is None else slots[places]


def _turned(normals: Array, skin: Array, points: Array) -> Array:
    """By the cofactors, which keep them true to the winding."""
    linear = skin[:, :3, :3]
    cofactors = np.cross(linear[:, [1, 2, 0]], linear[:, [2, 0, 1]])
    return unit(np.einsum("nij,nj->ni", cofactors[points], normals))
