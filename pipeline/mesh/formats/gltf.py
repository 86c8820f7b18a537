"""glTF 2.0 and GLB.

trimesh's loader is not used: it rounds colours to 8 bits, which turns a dark trim black, renames
nodes, and ignores texture transforms and sparse or normalised accessors.
"""

from collections.abc import Iterator
from pathlib import Path

import numpy as np

from cavebake.artifacts.formats import Texture
from cavebake.errors import UserError
from cavebake.geometry import Array, unit

from ..model import PLAIN, VERTEX_COLOURED, Finish, MalformedError, Model, Piece
from .gltf_data import GltfData, Json, linked_file, read_header
from .textures import load_pixels

_DRACO = "KHR_draco_mesh_compression"
_UNDERSTOOD = (_DRACO, "KHR_mesh_quantization")
_LEAVE_GEOMETRY_ALONE = ("KHR_materials_", "KHR_texture_", "EXT_texture_", "KHR_lights_")
_TRIANGLES, _STRIP, _FAN = 4, 5, 6
_WRAPS = {33071: "clamp", 33648: "mirror"}


def side_files(path: Path) -> Iterator[Path]:
    header, _ = read_header(path)
    for item in (*header.get("buffers", []), *header.get("images", [])):
        if not item.get("uri", "data:").startswith("data:"):
            yield linked_file(path, item["uri"])


def read(path: Path) -> Model:
    return _Reader(GltfData(path)).model()


class _Reader:
    def __init__(self, data: GltfData) -> None:
        self.data = data
        self.notes: list[str] = []
        self._meshes: dict[int, list[Piece]] = {}
        self._finishes: dict[int, Finish] = {}
        self._textures: dict[int, Texture | None] = {}

    def model(self) -> Model:
        for extension in self.data.json.get("extensionsRequired", []):
            if extension not in _UNDERSTOOD and not extension.startswith(_LEAVE_GEOMETRY_ALONE):
                raise UserError(
                    f"{self.data.path} needs the glTF extension {extension}, which cavebake does "
                    "not read. Export it without that extension."
                )
        return Model(list(self._placed_pieces()), metres_per_unit=1.0, notes=self.notes)

    def _roots(self) -> list[int]:
        header = self.data.json
        if header.get("scenes"):
            return list(self.data.item("scenes", header.get("scene", 0)).get("nodes", []))
        nodes = header.get("nodes", [])
        children = {child for node in nodes for child in node.get("children", [])}
        return [index for index in range(len(nodes)) if index not in children]

    def _placed_pieces(self) -> Iterator[Piece]:
        no_groups: tuple[str, ...] = ()
        pending = [(index, np.eye(4), no_groups) for index in reversed(self._roots())]
        visited = set()
        while pending:
            index, parent, groups = pending.pop()
            if index in visited:
                raise MalformedError(f"node {index} is its own ancestor or has two parents")
            visited.add(index)
            node = self.data.item("nodes", index)
            transform, name = parent @ _local_transform(node), str(node.get("name", ""))
            if "mesh" in node:
                for piece in self._mesh(node["mesh"]):
                    names = tuple(filter(None, (name, *piece.names, *groups)))
                    yield piece.placed(transform, names)
            else:  # a mere group: naming it names all that it holds
                groups = (name, *groups)
            pending += [(child, transform, groups) for child in reversed(node.get("children", []))]

    def _mesh(self, index: int) -> list[Piece]:
        if index not in self._meshes:
            mesh = self.data.item("meshes", index)
            self._meshes[index] = [
                self._primitive(primitive, str(mesh.get("name") or f"mesh {index}"))
                for primitive in mesh["primitives"]
                if primitive.get("mode", _TRIANGLES) >= _TRIANGLES
                and "POSITION" in primitive["attributes"]
            ]
        return self._meshes[index]

    def _primitive(self, primitive: Json, name: str) -> Piece:
        decoded, faces = self._draco(primitive)

        def attribute(key: str) -> Array | None:
            if key not in primitive["attributes"]:
                return None
            return self.data.accessor(primitive["attributes"][key], decoded.get(key)).astype(float)

        positions, colours = attribute("POSITION"), attribute("COLOR_0")
        assert positions is not None
        if faces is None:
            faces = _triangles(self._indices(primitive, len(positions)), primitive.get("mode"))
        finish, uvs = PLAIN if colours is None else VERTEX_COLOURED, None
        if "material" in primitive:
            finish = self._finish(primitive["material"])
            if finish.texture:
                reference = _base_colour(self.data.item("materials", primitive["material"]))[1]
                transform = reference.get("extensions", {}).get("KHR_texture_transform", {})
                uvs = attribute(
                    f"TEXCOORD_{transform.get('texCoord', reference.get('texCoord', 0))}"
                )
                uvs = None if uvs is None else _transformed(uvs, transform)
        colours = None if colours is None else colours[:, :3]
        return Piece((name,), finish, positions, faces, attribute("NORMAL"), uvs, colours)

    def _indices(self, primitive: Json, vertices: int) -> Array:
        if "indices" not in primitive:
            return np.arange(vertices)
        return self.data.accessor(primitive["indices"]).ravel().astype(np.int64)

    def _draco(self, primitive: Json) -> tuple[dict[str, Array], Array | None]:
        if not (draco := primitive.get("extensions", {}).get(_DRACO)):
            return {}, None
        import DracoPy

        data = bytes(self.data.view(draco["bufferView"]))
        try:
            mesh = DracoPy.decode(data)
        except Exception as error:  # DracoPy's errors have no narrower base
            raise MalformedError(f"its Draco data does not decode ({error})") from error
        by_id = {attribute["unique_id"]: attribute["data"] for attribute in mesh.attributes}
        decoded = {key: np.asarray(by_id[number]) for key, number in draco["attributes"].items()}
        return decoded, np.asarray(mesh.faces, np.int64).reshape(-1, 3)

    def _finish(self, index: int) -> Finish:
        if index not in self._finishes:
            material = self.data.item("materials", index)
            (red, green, blue, *_), reference = _base_colour(material)
            self._finishes[index] = Finish(
                str(material.get("name", "")),
                (float(red), float(green), float(blue)),
                self._texture(reference["index"]) if reference else None,
            )
        return self._finishes[index]

    def _texture(self, index: int) -> Texture | None:
        if index not in self._textures:
            texture = self.data.item("textures", index)
            # An extension's image (WebP, say) is used where there is no ordinary one.
            holders = (texture, *texture.get("extensions", {}).values())
            number = next((holder["source"] for holder in holders if "source" in holder), None)
            pixels = None if number is None else self._image(number)
            sampler = self.data.item("samplers", texture["sampler"]) if "sampler" in texture else {}
            wraps = [_WRAPS.get(sampler.get(key, 0), "repeat") for key in ("wrapS", "wrapT")]
            self._textures[index] = None if pixels is None else Texture(pixels, *wraps)
        return self._textures[index]

    def _image(self, index: int) -> Array | None:
        image = self.data.item("images", index)
        if "uri" in image:
            source = self.data.resource(image["uri"])
        else:
            source = bytes(self.data.view(image["bufferView"]))
        label = image["uri"] if isinstance(source, Path) else image.get("name", f"number {index}")
        return load_pixels(source, f"'{label}' of {self.data.path.name}", self.notes)


def _base_colour(material: Json) -> tuple[list[float], Json]:
    """The factor, and the reference to the texture, which is empty if there is none."""
    if older := material.get("extensions", {}).get("KHR_materials_pbrSpecularGlossiness"):
        return older.get("diffuseFactor", [1, 1, 1, 1]), older.get("diffuseTexture", {})
    pbr = material.get("pbrMetallicRoughness", {})
    return pbr.get("baseColorFactor", [1, 1, 1, 1]), pbr.get("baseColorTexture", {})


def _transformed(uvs: Array, transform: Json) -> Array:
    c, s = np.cos(transform.get("rotation", 0)), np.sin(transform.get("rotation", 0))
    turned = (uvs * transform.get("scale", 1)) @ np.array([[c, -s], [s, c]])
    return np.asarray(turned + transform.get("offset", 0))


def _local_transform(node: Json) -> Array:
    if "matrix" in node:
        return np.array(node["matrix"], float).reshape(4, 4).T
    *axis, w = unit(np.array(node.get("rotation", [0, 0, 0, 1]), float))
    skew = np.cross(np.eye(3), axis)
    transform = np.eye(4)
    transform[:3, :3] = (np.eye(3) + 2 * w * skew + 2 * skew @ skew) * node.get("scale", 1)
    transform[:3, 3] = node.get("translation", 0)
    return transform


def _triangles(indices: Array, mode: int | None) -> Array:
    if mode == _STRIP:
        return np.column_stack([indices[:-2], indices[1:-1], indices[2:]])
    if mode == _FAN:
        return np.column_stack(np.broadcast_arrays(indices[:1], indices[1:-1], indices[2:]))
    if len(indices) % 3:
        raise MalformedError(f"{len(indices)} indices do not make whole triangles")
    return indices.reshape(-1, 3)
