"""glTF 2.0 and GLB: the scene graph and the geometry, in the pose that the file gives.

trimesh's loader is not used: it rounds colours to 8 bits, which turns a dark trim black, renames
nodes, and ignores texture transforms and sparse or normalised accessors.
"""

from collections.abc import Iterator
from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np

from cavebake.artifacts.formats.contents import ViewEntry
from cavebake.errors import UserError
from cavebake.maths.geometry import Array, unit
from cavebake.pipeline.importers.common.hierarchy import Node, check_instances, flatten
from cavebake.pipeline.importers.common.model import (
    Model,
    Piece,
    camera_view,
    lamps_left_out,
    lines_left_out,
)
from cavebake.pipeline.importers.meshes.gltf.data import MESHOPT, GltfData, Json
from cavebake.pipeline.importers.meshes.gltf.lamps import PUNCTUAL, read_lamp
from cavebake.pipeline.importers.meshes.gltf.materials import (
    READ_IN_FULL,
    GltfMaterial,
    read_material,
)
from cavebake.pipeline.importers.meshes.gltf.primitives import DRACO, Primitive
from cavebake.pipeline.importers.meshes.gltf.textures import GltfTextures
from cavebake.pipeline.project.paths import side_file
from cavebake.shading.lamps import Lamp

_INSTANCING = "EXT_mesh_gpu_instancing"
_VISIBILITY = "KHR_node_visibility"
_VARIANTS = "KHR_materials_variants"
_LAMPS = ("KHR_lights_", "EXT_lights_")
_UNDERSTOOD = (
    DRACO,
    _INSTANCING,
    _VISIBILITY,
    PUNCTUAL,
    *MESHOPT,
    "KHR_mesh_quantization",
    *READ_IN_FULL,
)
_LEAVE_GEOMETRY_ALONE = ("KHR_materials_", "KHR_texture_", "EXT_texture_", *_LAMPS)


def read(path: Path, variant: str | None = None, keeps_uvs: bool = False) -> Model:
    """A file that lacks the variant comes in its default materials. UVs that no texture uses are
    dropped unless asked for, since their seams would divide flat regions."""
    data = GltfData(path)
    for image in data.json.get("images", []):  # those of the other variants are sources too
        if not image.get("uri", "data:").startswith("data:"):
            side_file(path, image["uri"])
    return _GltfReader(data, variant, keeps_uvs).model()


class _GltfReader:
    def __init__(self, data: GltfData, variant: str | None, keeps_uvs: bool) -> None:
        self.data = data
        self._spare_uv_sets = (0,) * keeps_uvs
        self.notes = list[str]()
        self.omissions = list[str]()
        textures = GltfTextures(data, self.notes)
        self._mesh = cache(lambda *key: [*self._pieces(*key)])
        self._material = cache(lambda n: read_material(data.item("materials", n), textures))
        listed = data.json.get("extensions", {}).get(_VARIANTS, {}).get("variants", [])
        self._variants = [str(each.get("name", n)) for n, each in enumerate(listed)]
        self._variant = self._variants.index(variant) if variant in self._variants else None
        self._lamps = list[Lamp]()
        self._cameras = list[ViewEntry]()
        self._parents = {
            child: index
            for index, node in enumerate(data.json.get("nodes", []))
            for child in node.get("children", [])
        }

    def model(self) -> Model:
        header = self.data.json
        self._check_extensions()
        if header.get("scenes"):
            roots = self.data.item("scenes", header.get("scene", 0)).get("nodes", [])
        else:
            roots = [i for i in range(len(header.get("nodes", []))) if i not in self._parents]
        pieces = flatten(roots, self._node)
        return Model(
            pieces,
            1.0,
            "y",
            notes=self.notes,
            omissions=self.omissions,
            variants=self._variants,
            lamps=self._lamps,
            cameras=self._cameras,
        )

    def _check_extensions(self) -> None:
        header = self.data.json
        path = self.data.path
        for extension in header.get("extensionsRequired", []):
            if extension in _UNDERSTOOD:
                continue
            if not extension.startswith(_LEAVE_GEOMETRY_ALONE):
                raise UserError(
                    f"{path} needs the glTF extension {extension}, which cavebake does "
                    "not read. Export it without that extension."
                )
            self.notes.append(
                f"{path.name} requires the glTF extension {extension}, which cavebake does not "
                "read in full. Its shape is right, but its look may not be."
            )

    def _node(self, index: int) -> Node[int]:
        node = self.data.item("nodes", index)
        extensions = node.get("extensions", {})
        pieces = []
        if not extensions.get(_VISIBILITY, {}).get("visible", True):
            return Node()
        if PUNCTUAL in extensions:
            self._lamps.append(read_lamp(self.data.json, node, self._world_transform(index)))
        elif any(name.startswith(_LAMPS) for name in extensions):
            self.notes.append(lamps_left_out(self.data.path))
        if "camera" in node:
            name = node.get("name") or self.data.item("cameras", node["camera"]).get("name")
            self._cameras.append(camera_view(str(name or "camera"), self._world_transform(index)))
        if "mesh" in node:
            weights = node.get("weights", self.data.item("meshes", node["mesh"]).get("weights", []))
            pieces = self._mesh(node["mesh"], tuple(weights or ()), node.get("skin"))
        described = Node(
            str(node.get("name", "")),
            _local_transform(node),
            pieces,
            node.get("children", []),
            in_world="skin" in node,
        )
        if _INSTANCING in extensions:
            instances = self._instances(extensions[_INSTANCING]["attributes"])
            return replace(described, instances=instances)
        return described

    def _instances(self, attributes: Json) -> Array:
        columns = {key.lower(): self.data.accessor(number) for key, number in attributes.items()}
        count = min(map(len, columns.values()))
        check_instances(count)
        rows = ({key: column[n] for key, column in columns.items()} for n in range(count))
        return np.array([_local_transform(row) for row in rows])

    def _pieces(self, index: int, weights: tuple[float, ...], skin: int | None) -> Iterator[Piece]:
        mesh = self.data.item("meshes", index)
        name = str(mesh.get("name") or f"mesh {index}")
        for source in mesh["primitives"]:
            if "POSITION" not in source["attributes"]:
                continue
            primitive = Primitive(self.data, source, weights)
            piece = primitive.piece(name, self._material_of(source), self._spare_uv_sets)
            if len(piece.positions) and not primitive.is_surface:
                self.omissions.append(lines_left_out(self.data.path))
            yield piece if skin is None else primitive.posed(piece, self._joint_matrices(skin))

    def _material_of(self, primitive: Json) -> GltfMaterial | None:
        for mapping in primitive.get("extensions", {}).get(_VARIANTS, {}).get("mappings", []):
            if self._variant in mapping["variants"]:
                return self._material(mapping["material"])
        number = primitive.get("material")
        return None if number is None else self._material(number)

    def _joint_matrices(self, index: int) -> Array:
        """(J, 4, 4): from the mesh to the world."""
        skin = self.data.item("skins", index)
        joints = np.array([self._world_transform(joint) for joint in skin["joints"]])
        if "inverseBindMatrices" not in skin:
            return joints
        inverse_binds = self.data.accessor(skin["inverseBindMatrices"]).reshape(-1, 4, 4)
        return joints @ inverse_binds[: len(joints)].transpose(0, 2, 1)

    def _world_transform(self, index: int) -> Array:
        local = _local_transform(self.data.item("nodes", index))
        if index not in self._parents:
            return local
        return self._world_transform(self._parents[index]) @ local


def _local_transform(node: Json) -> Array:
    if "matrix" in node:
        return np.array(node["matrix"], float).reshape(4, 4).T
    *axis, w = unit(np.array(node.get("rotation", [0, 0, 0, 1]), float))
    skew = np.cross(np.eye(3), axis)
    rotation = np.eye(3) + 2 * w * skew + 2 * skew @ skew
    transform = np.eye(4)
    transform[:3, :3] = rotation * node.get("scale", 1)
    transform[:3, 3] = node.get("translation", 0)
    return transform
