"""A glTF primitive's vertices and triangles, under its morph weights and its skin."""

from dataclasses import replace

import numpy as np

from cavebake.errors import MalformedError
from cavebake.io import limits
from cavebake.io.isolation import isolated
from cavebake.maths.geometry import Array
from cavebake.pipeline.importers.common.model import PLAIN, VERTEX_COLOURED, Piece
from cavebake.pipeline.importers.common.polygons import fan, strip
from cavebake.pipeline.importers.common.skinning import Skin, skinned
from cavebake.pipeline.importers.meshes.gltf.data import GltfData, Json
from cavebake.pipeline.importers.meshes.gltf.materials import GltfMaterial

DRACO = "KHR_draco_mesh_compression"

_ALONG_X = 0.999  # with room for Draco's rounding
_TRIANGLES = 4  # the modes below it are points and lines
_STRIP = 5
_FAN = 6


class Primitive:
    def __init__(self, data: GltfData, source: Json, morph_weights: tuple[float, ...]) -> None:
        self._data = data
        self._source = source
        self._morph_weights = morph_weights
        self._mode = source.get("mode", _TRIANGLES)
        self._decompressed, self._draco_faces = self._decompress()

    @property
    def is_surface(self) -> bool:
        return bool(self._mode >= _TRIANGLES)

    def piece(self, name: str, bound: GltfMaterial | None, spare_uv_sets: tuple[int, ...]) -> Piece:
        positions = self._attribute("POSITION")
        normals = self._optional("NORMAL")
        colours = self._optional("COLOR_0")
        plain = PLAIN if colours is None else VERTEX_COLOURED
        material, uv_sets, uses_alpha = bound or GltfMaterial(plain)
        uvs = {
            place: self._optional(f"TEXCOORD_{n}")
            for place, n in enumerate(uv_sets or spare_uv_sets)
        }
        piece = Piece(
            (name,),
            material,
            positions,
            self._faces(len(positions)),
            normals,
            uvs=uvs.get(0),
            second_uvs=uvs.get(1),
            faceted=normals is None,
        )
        if colours is not None:
            has_alphas = uses_alpha and (colours[:, 3:] < 1).any()
            alphas = colours[:, 3:] if has_alphas else None
            piece = replace(piece, colours=colours[:, :3], alphas=alphas)
        return replace(piece, tangents=self._tangents(piece))

    def posed(self, piece: Piece, joint_matrices: Array) -> Piece:
        """In the world's frame."""
        keys = [key for key in self._source["attributes"] if key.startswith("JOINTS_")]
        if not keys:
            return piece
        joints = np.hstack([self._attribute(key) for key in keys]).astype(np.int64)
        weights = np.hstack([self._attribute(key.replace("JOINTS", "WEIGHTS")) for key in keys])
        vertices = np.repeat(np.arange(len(joints)), joints.shape[1])
        skin = Skin(piece.names[0], joint_matrices, vertices, joints.ravel(), weights.ravel())
        return skinned(piece, skin.vertex_matrices(len(piece.positions)))

    def _optional(self, key: str) -> Array | None:
        return self._attribute(key) if key in self._source["attributes"] else None

    def _attribute(self, key: str) -> Array:
        accessor = self._source["attributes"][key]
        values = self._data.accessor(accessor, self._decompressed.get(key)).astype(float)
        targets = self._source.get("targets", [])
        for weight, target in zip(self._morph_weights, targets, strict=False):
            if weight and key in target:
                offsets = self._data.accessor(target[key])  # a tangent's has no sign
                values[:, : offsets.shape[1]] += weight * offsets
        return values

    def _tangents(self, piece: Piece) -> Array | None:
        """Only where a normal map needs them."""
        textures = piece.material.textures
        normal_map = next((textures[slot] for slot in textures if "normal" in slot), None)
        if piece.normals is None or normal_map is None:
            return None
        tangents = self._optional("TANGENT")
        uvs = (piece.uvs, piece.second_uvs)[normal_map.uv_set]
        if tangents is None or uvs is None:
            return tangents
        return _without_placeholders(tangents, uvs, piece.faces)

    def _faces(self, vertex_count: int) -> Array:
        if self._draco_faces is not None:
            return self._draco_faces
        if "indices" in self._source:
            indices = self._data.accessor(self._source["indices"]).ravel().astype(np.int64)
        else:
            indices = np.arange(vertex_count)
        if self._mode == _STRIP:
            return strip(indices)
        if self._mode == _FAN:
            return fan(indices)
        if self._mode != _TRIANGLES:
            return np.empty((0, 3), np.int64)
        if len(indices) % 3:
            raise MalformedError(f"{len(indices)} indices do not make whole triangles")
        return indices.reshape(-1, 3)

    def _decompress(self) -> tuple[dict[str, Array], Array | None]:
        """The attributes and the faces that Draco holds."""
        draco = self._source.get("extensions", {}).get(DRACO)
        if not draco:
            return {}, None
        positions = self._data.item("accessors", self._source["attributes"]["POSITION"])
        limits.check_vertices(positions["count"])
        packed = bytes(self._data.view(draco["bufferView"]))
        try:
            by_id, faces = isolated(_decode_draco, packed)
        except (ValueError, RuntimeError, LookupError) as error:
            raise MalformedError(f"its Draco data does not decode ({error})") from error
        return {key: by_id[number] for key, number in draco["attributes"].items()}, faces


def _decode_draco(data: bytes) -> tuple[dict[int, Array], Array]:
    import DracoPy

    mesh = DracoPy.decode(data)
    by_id = {each["unique_id"]: np.asarray(each["data"]) for each in mesh.attributes}
    return by_id, np.asarray(getattr(mesh, "faces", []), np.int64).reshape(-1, 3)


def _without_placeholders(tangents: Array, uvs: Array, faces: Array) -> Array:
    """Where UVs have no area, MikkTSpace finds no tangent and writes +X, whichever way the face is
    turned. Those become zero, and so count as missing."""
    corners = uvs.take(faces, axis=0, mode="clip")  # a wrong index is refused later
    s1, t1 = (corners[:, 1] - corners[:, 0]).T
    s2, t2 = (corners[:, 2] - corners[:, 0]).T
    has_area = np.isin(np.arange(len(tangents)), faces[s1 * t2 != s2 * t1])
    return np.where(has_area[:, None] | (tangents[:, :1] < _ALONG_X), tangents, 0)
