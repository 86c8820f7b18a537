"""From an FBX mesh, with its layers of normals, UVs, colours and materials, to pieces."""

from collections.abc import Hashable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cache, partial

import numpy as np

from cavebake.errors import MalformedError
from cavebake.io import limits
from cavebake.maths.colour import linear_from_srgb
from cavebake.maths.geometry import Array
from cavebake.pipeline.grouping import distinct_rows
from cavebake.pipeline.importers.common.model import (
    PLAIN,
    VERTEX_COLOURED,
    Piece,
    SourceMaterial,
    lines_left_out,
    omission,
    shown_alphas,
)
from cavebake.pipeline.importers.common.polygons import triangulate
from cavebake.pipeline.importers.common.skinning import skinned
from cavebake.pipeline.importers.common.transforms import flip_v
from cavebake.pipeline.importers.meshes.fbx.deformers import blend_offsets, skin_matrices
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

    def attribute(self, layer: Record, name: str, width: int, absent: float = 0) -> Array | None:
        """(corners, width), or None where the layer does not cover them."""
        values = layer[name].array().reshape(-1, width)
        indices = layer["ColorIndex" if name == "Colors" else f"{name}Index"].array(np.int64)
        if layer["ReferenceInformationType"].first("") == "Direct" or not len(indices):
            indices = np.arange(len(values))
        entries = self._entries(layer, len(indices))
        if entries is None or not len(values):
            return None
        rows = indices[entries]  # -1 is for a corner that has none
        is_given = (rows >= 0) & (rows < len(values))
        return np.where(is_given[:, None], values.take(rows, axis=0, mode="clip"), absent)

    def labels(self, layer: Record, name: str) -> Array:
        """A whole number for each corner, or 0 where the layer does not cover them."""
        values = layer[name].array(np.int64)
        entries = self._entries(layer, len(values))
        return np.zeros_like(self.points) if entries is None else values[entries]

    def _entries(self, layer: Record, count: int) -> Array | None:
        """Which of the layer's `count` entries each corner has."""
        mapping = layer["MappingInformationType"].first("")
        if mapping == "ByPolygon" and count == len(self.points):  # mislabelled
            mapping = "ByPolygonVertex"
        if mapping == "ByPolygon":
            entries = np.repeat(np.arange(len(self.sizes)), self.sizes)
        elif mapping == "ByPolygonVertex":
            entries = np.arange(len(self.points))
        elif mapping in ("ByVertex", "ByVertice", "ByControlPoint"):
            entries = self.points
        elif mapping == "AllSame":
            entries = np.zeros_like(self.points)
        else:
            return None
        return entries if entries.max(initial=0) < count else None


@dataclass(frozen=True)
class _Mesh:
    corners: Piece  # each corner is a vertex of its own. It has no UVs yet
    points: Array  # the control point of each corner
    uv_sets: list[Array | None]
    slots: Array  # of each triangle: its material's place among those of a node
    skin: Array | None  # a matrix for each control point

    def piece(self, slot: int, uv_sets: tuple[int, ...]) -> Piece:
        """Without name or material. Corners that are alike become one vertex."""
        uvs = {place: self.uv_sets[number] for place, number in enumerate(uv_sets)}
        piece = replace(self.corners, uvs=uvs.get(0), second_uvs=uvs.get(1))
        used = piece.faces[self.slots == slot].ravel()
        attributes = piece.normals, piece.uvs, piece.colours, piece.second_uvs, piece.alphas
        columns = [rows[used] for rows in attributes if rows is not None]
        firsts, vertices = distinct_rows(np.column_stack([self.points[used], *columns]))
        kept = used[firsts]
        piece = piece.with_vertices(kept, vertices.reshape(-1, 3))
        return piece if self.skin is None else skinned(piece, self.skin[self.points[kept]])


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
        self._slots: dict[int, list[int]] = {}  # that each geometry uses

    def pieces_of(self, node: FbxNode) -> list[Piece]:
        path = self._objects.path
        pieces: list[Piece] = []
        for geometry in self._objects.attached(node.record, "Geometry"):
            if geometry.kind == "Mesh":
                pieces += self._pieces(geometry, node)
            elif geometry.kind in _CURVES:
                self._omissions.append(lines_left_out(path))
            elif geometry.kind != "Shape":
                self._omissions.append(omission(path, "NURBS", "Export them as meshes."))
        return pieces

    def _pieces(self, geometry: Record, node: FbxNode) -> Iterator[Piece]:
        mesh = cache(partial(self._read_mesh, geometry, node))  # most instances never need it
        if geometry.id not in self._slots:
            self._slots[geometry.id] = np.unique(mesh().slots).tolist()
        records = dict(enumerate(self._objects.attached(node.record, "Material")))
        uv_names = [layer["Name"].first("") for layer in geometry.all("LayerElementUV")]
        name = geometry.label or node.record.label or "mesh"
        for slot in self._slots[geometry.id]:
            material, uv_sets = self._materials.of(records.get(slot), uv_names)
            key = geometry.id, slot, uv_sets
            if key not in self._shapes:
                self._shapes[key] = mesh().piece(slot, uv_sets)
            yield _with_material(replace(self._shapes[key], names=(name,)), material)

    def _read_mesh(self, geometry: Record, node: FbxNode) -> _Mesh:
        control_points = geometry["Vertices"].array().reshape(-1, 3)
        count = len(control_points)
        polygons = _polygons(geometry, count)
        if (polygons.sizes < 3).any() or (count and not len(polygons.sizes)):
            self._omissions.append(lines_left_out(self._objects.path))

        normals = polygons.attribute(geometry["LayerElementNormal"], "Normals", 3)
        offsets = blend_offsets(self._objects, geometry, count)
        if offsets.any():  # few exporters say how a blend shape turns the normals
            control_points = control_points + offsets
            normals = None
        positions = control_points[polygons.points]
        triangles, _ = triangulate(positions, polygons.sizes)
        is_hole = polygons.labels(geometry["LayerElementHole"], "Hole") != 0  # an invisible face
        triangles = triangles[~is_hole[triangles[:, 0]]]
        corners = Piece((), PLAIN, positions, triangles, normals)

        rgba = polygons.attribute(geometry["LayerElementColor"], "Colors", 4, absent=1)
        if rgba is not None:
            colours = linear_from_srgb(rgba[:, :3]) if self._objects.is_blenders else rgba[:, :3]
            corners = replace(corners, colours=colours, alphas=shown_alphas(rgba[:, 3:]))
        uv_sets = [polygons.attribute(layer, "UV", 2) for layer in geometry.all("LayerElementUV")]
        slots = polygons.labels(geometry["LayerElementMaterial"], "Materials")
        return _Mesh(
            corners,
            polygons.points,
            uv_sets=[None if uvs is None else flip_v(uvs) for uvs in uv_sets],
            slots=slots[triangles[:, 0]],
            skin=skin_matrices(self._objects, geometry, count, node, self._nodes),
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


def _with_material(piece: Piece, material: SourceMaterial) -> Piece:
    if material is PLAIN:
        return piece if piece.colours is None else replace(piece, material=VERTEX_COLOURED)
    if piece.alphas is not None:  # under a material it is as often a game engine's mask
        return replace(
            piece, material=material.dropping("the alpha of vertex colours"), alphas=None
        )
    return replace(piece, material=material)
