"""glTF 2.0 and GLB: the scene graph and the geometry, in the pose that the file gives.

trimesh's loader is not used: it rounds colours to 8 bits, which turns a dark trim black, renames
nodes, and ignores texture transforms and sparse or normalised accessors.
"""

from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np

from cavebake.errors import MalformedError, UserError
from cavebake.io import limits
from cavebake.io.isolation import isolated
from cavebake.maths.geometry import Array, unit
from cavebake.pipeline.importers.common.hierarchy import Node, flatten
from cavebake.pipeline.importers.common.model import (
    PLAIN,
    VERTEX_COLOURED,
    Model,
    Piece,
    lamps_left_out,
    lines_left_out,
)
from cavebake.pipeline.importers.common.polygons import fan, strip
from cavebake.pipeline.importers.meshes.gltf.data import MESHOPT, GltfData, Json
from cavebake.pipeline.importers.meshes.gltf.lamps import PUNCTUAL, read_lamp
from cavebake.pipeline.importers.meshes.gltf.materials import (
    READ_IN_FULL,
    GltfMaterial,
    read_material,
)
from cavebake.pipeline.importers.meshes.gltf.textures import GltfTextures
from cavebake.pipeline.project.paths import side_file
from cavebake.shading.lamps import Lamp

_DRACO = "KHR_draco_mesh_compression"
_INSTANCING = "EXT_mesh_gpu_instancing"
_VISIBILITY = "KHR_node_visibility"
_VARIANTS = "KHR_materials_variants"
_LAMPS = ("KHR_lights_", "EXT_lights_")
_UNDERSTOOD = (
    _DRACO,
    _INSTANCING,
    _VISIBILITY,
    PUNCTUAL,
    *MESHOPT,
    "KHR_mesh_quantization",
    *READ_IN_FULL,
)
_LEAVE_GEOMETRY_ALONE = ("KHR_materials_", "KHR_texture_", "EXT_texture_", *_LAMPS)
_ALONG_X = 0.999  # with room for Draco's rounding
_TRIANGLES = 4
_STRIP = 5
_FAN = 6


def read(path: Path, variant: str | None = None) -> Model:
    """A file that lacks the variant comes in its default materials."""
    data = GltfData(path)
    for image in data.json.get("images", []):  # those of the other variants are sources too
        if not image.get("uri", "data:").startswith("data:"):
            side_file(path, image["uri"])
    return _GltfReader(data, variant).model()


class _GltfReader:
    def __init__(self, data: GltfData, variant: str | None) -> None:
        self.data = data
        self.notes = list[str]()
        self.omissions = list[str]()
        textures = GltfTextures(data, self.notes)
        self._mesh = cache(self._load_mesh)
        self._material = cache(lambda n: read_material(data.item("materials", n), textures))
        listed = data.json.get("extensions", {}).get(_VARIANTS, {}).get("variants", [])
        self._variants = [str(each.get("name", n)) for n, each in enumerate(listed)]
        self._variant = self._variants.index(variant) if variant in self._variants else None
        self._lamps = list[Lamp]()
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
            return replace(
                described, instances=self._instances(extensions[_INSTANCING]["attributes"])
            )
        return described

    def _instances(self, attributes: Json) -> Array:
        columns = {key.lower(): self.data.accessor(number) for key, number in attributes.items()}
        count = min(map(len, columns.values()))
        limits.check(count, limits.INSTANCES, "placed parts", "Export it with its parts joined.")
        return np.array(
            [_local_transform({k: v[i] for k, v in columns.items()}) for i in range(count)]
        )

    def _load_mesh(self, index: int, weights: tuple[float, ...], skin: int | None) -> list[Piece]:
        mesh = self.data.item("meshes", index)
        return [
            self._primitive(primitive, str(mesh.get("name") or f"mesh {index}"), weights, skin)
            for primitive in mesh["primitives"]
            if "POSITION" in primitive["attributes"]
        ]

    def _primitive(
        self, primitive: Json, name: str, weights: tuple[float, ...], skin: int | None
    ) -> Piece:
        decoded, faces = self._draco(primitive)

        def attribute(key: str) -> Array | None:
            if key not in primitive["attributes"]:
                return None
            values = self.data.accessor(primitive["attributes"][key], decoded.get(key)).astype(
                float
            )
            for weight, target in zip(weights, primitive.get("targets", []), strict=False):
                if weight and key in target:
                    shifts = self.data.accessor(target[key])  # a tangent's has no sign
                    values[:, : shifts.shape[1]] += weight * shifts
            return values

        positions = attribute("POSITION")
        normals = attribute("NORMAL")
        colours = attribute("COLOR_0")
        tangents = attribute("TANGENT")
        assert positions is not None
        if faces is None:
            faces = _triangles(
                self._indices(primitive, len(positions)), primitive.get("mode", _TRIANGLES)
            )
        if len(positions) and primitive.get("mode", _TRIANGLES) < _TRIANGLES:
            self.omissions.append(lines_left_out(self.data.path))
        if skin is not None:
            joints = self._joints(skin)
            moves = np.zeros((len(positions), 3, 4))
            for key in (key for key in primitive["attributes"] if key.startswith("JOINTS_")):
                chosen = joints[np.asarray(attribute(key), int), :3]
                moves += np.einsum(
                    "vj,vjab->vab", np.asarray(attribute(f"WEIGHTS_{key[7:]}")), chosen
                )
            moves[~moves.any(axis=(1, 2))] = np.eye(4)[:3]
            positions = np.einsum("vab,vb->va", moves[..., :3], positions) + moves[..., 3]
            normals = None if normals is None else np.einsum("vab,vb->va", moves[..., :3], normals)
            if tangents is not None:
                tangents[:, :3] = np.einsum("vab,vb->va", moves[..., :3], tangents[:, :3])
        plain = GltfMaterial(PLAIN if colours is None else VERTEX_COLOURED)
        number = self._material_number(primitive)
        material, uv_sets, uses_alpha = plain if number is None else self._material(number)
        uvs, second_uvs, *_ = *(attribute(f"TEXCOORD_{n}") for n in uv_sets), None, None
        has_alphas = uses_alpha and colours is not None and (colours[:, 3:] < 1).any()
        relief = next((t for slot, t in material.textures.items() if "normal" in slot), None)
        if normals is None or relief is None:
            tangents = None
        elif tangents is not None and (places := (uvs, second_uvs)[relief.uv_set]) is not None:
            tangents = _without_placeholders(tangents, places, faces)
        return Piece(
            (name,),
            material,
            positions,
            faces,
            normals,
            uvs,
            colours=None if colours is None else colours[:, :3],
            second_uvs=second_uvs,
            faceted=normals is None,
            alphas=colours[:, 3:] if colours is not None and has_alphas else None,
            tangents=tangents,
        )

    def _material_number(self, primitive: Json) -> int | None:
        for mapping in primitive.get("extensions", {}).get(_VARIANTS, {}).get("mappings", []):
            if self._variant in mapping["variants"]:
                return int(mapping["material"])
        return primitive.get("material")

    def _joints(self, index: int) -> Array:
        """(J, 4, 4): from the mesh to the world."""
        skin = self.data.item("skins", index)
        joints = np.array([self._world_transform(joint) for joint in skin["joints"]])
        if "inverseBindMatrices" not in skin:
            return joints
        binds = self.data.accessor(skin["inverseBindMatrices"]).reshape(-1, 4, 4)
        return joints @ binds[: len(joints)].transpose(0, 2, 1)

    def _world_transform(self, index: int) -> Array:
        local = _local_transform(self.data.item("nodes", index))
        return (
            self._world_transform(self._parents[index]) @ local if index in self._parents else local
        )

    def _indices(self, primitive: Json, vertices: int) -> Array:
        if "indices" not in primitive:
            return np.arange(vertices)
        return self.data.accessor(primitive["indices"]).ravel().astype(np.int64)

    def _draco(self, primitive: Json) -> tuple[dict[str, Array], Array | None]:
        if not (draco := primitive.get("extensions", {}).get(_DRACO)):
            return {}, None
        limits.check_vertices(
            self.data.item("accessors", primitive["attributes"]["POSITION"])["count"]
        )
        data = bytes(self.data.view(draco["bufferView"]))
        try:
            by_id, faces = isolated(_decode_draco, data)
        except (ValueError, RuntimeError, LookupError) as error:
            raise MalformedError(f"its Draco data does not decode ({error})") from error
        return {key: by_id[number] for key, number in draco["attributes"].items()}, faces


def _without_placeholders(tangents: Array, uvs: Array, faces: Array) -> Array:
    """Where UVs have no area, MikkTSpace finds no tangent and writes +X, whichever way the face is
    turned. Those become zero, and so count as missing."""
    corners = uvs.take(faces, axis=0, mode="clip")  # a wrong index is refused later
    s1, t1 = (corners[:, 1] - corners[:, 0]).T
    s2, t2 = (corners[:, 2] - corners[:, 0]).T
    has_area = np.isin(np.arange(len(tangents)), faces[s1 * t2 != s2 * t1])
    return np.where(has_area[:, None] | (tangents[:, :1] < _ALONG_X), tangents, 0)


def _decode_draco(data: bytes) -> tuple[dict[int, Array], Array]:
    import DracoPy

    mesh = DracoPy.decode(data)
    by_id = {each["unique_id"]: np.asarray(each["data"]) for each in mesh.attributes}
    return by_id, np.asarray(getattr(mesh, "faces", []), np.int64).reshape(-1, 3)


def _local_transform(node: Json) -> Array:
    if "matrix" in node:
        return np.array(node["matrix"], float).reshape(4, 4).T
    *axis, w = unit(np.array(node.get("rotation", [0, 0, 0, 1]), float))
    skew = np.cross(np.eye(3), axis)
    transform = np.eye(4)
    transform[:3, :3] = (np.eye(3) + 2 * w * skew + 2 * skew @ skew) * node.get("scale", 1)
    transform[:3, 3] = node.get("translation", 0)
    return transform


def _triangles(indices: Array, mode: int) -> Array:
    if mode in (_STRIP, _FAN):
        return (strip if mode == _STRIP else fan)(indices)
    if mode != _TRIANGLES:  # points or lines
        return np.empty((0, 3), np.int64)
    if len(indices) % 3:
        raise MalformedError(f"{len(indices)} indices do not make whole triangles")
    return indices.reshape(-1, 3)
