"""3MF, with the production and materials extensions.

trimesh returns nothing for objects that lie in other model parts. lib3mf 2.5 refuses a whole file
for one degenerate triangle or one NaN, which cleaning would drop, and reads numbers as float32.
"""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace
from functools import cache
from pathlib import Path
from xml.etree.ElementTree import Element

import numpy as np

from cavebake.errors import MalformedError, UserError
from cavebake.maths.colour import linear_from_srgb
from cavebake.maths.geometry import Array
from cavebake.pipeline.importers.common.archive import Archive, parse_xml
from cavebake.pipeline.importers.common.hierarchy import Node, flatten
from cavebake.pipeline.importers.common.model import (
    PLAIN,
    USUAL_F0,
    VERTEX_COLOURED,
    Model,
    Piece,
    SourceMaterial,
    shown_alphas,
)
from cavebake.pipeline.importers.common.textures import load_image
from cavebake.pipeline.importers.common.transforms import flip_v
from cavebake.shading.material import Texture

Key = tuple[str, Element]  # a model part's name, and an item, component or object in it

_UNITS = {
    "micron": 1e-6,
    "millimeter": 1e-3,
    "centimeter": 0.01,
    "inch": 0.0254,
    "foot": 0.3048,
    "meter": 1.0,
}
_NOT_MESHES = {"beamlattice", "booleanshape", "displacementmesh", "levelset"}
_WRAPS = {"wrap": "repeat", "mirror": "mirror"}
_NONE = -1  # in place of a property group


def read(path: Path) -> Model:
    return _ThreeMfReader(path).model()


class _ThreeMfReader:
    def __init__(self, path: Path) -> None:
        self._path = path
        self._archive = Archive(path)
        self._notes: list[str] = []
        self._part = cache(self._load_part)
        self._resources = cache(self._load_resources)
        self._material = cache(self._load_material)

    def model(self) -> Model:
        root = "3D/3dmodel.model"
        if self._archive.find("_rels/.rels"):
            links = parse_xml(self._archive.read("_rels/.rels"))
            models = (link for link in links if link.get("Type", "").endswith("/3dmodel"))
            root = next((link.attrib["Target"] for link in models), root)
        unit = self._part(root).get("unit", "millimeter")
        if unit not in _UNITS:
            raise MalformedError(f"its unit '{unit}' is not one of {', '.join(_UNITS)}")
        items = [(root, item) for item in self._part(root).iterfind("build/item")]
        pieces = flatten(items, self._node)
        return Model(pieces, _UNITS[unit], "z", unit_is_stated=True, notes=self._notes)

    def _load_part(self, name: str) -> Element:
        return parse_xml(self._archive.read(name))

    def _load_resources(self, part: str) -> dict[int, Element]:
        return {int(e.attrib["id"]): e for e in self._part(part).iterfind("resources/*[@id]")}

    def _resource(self, part: str, number: int) -> Element:
        if number not in self._resources(part):
            raise MalformedError(f"it refers to resource {number}, which {part} lacks")
        return self._resources(part)[number]

    def _node(self, key: Key) -> Node[Key]:
        part, element = key
        if element.tag != "object":
            part = next((v for k, v in element.attrib.items() if k.endswith("}path")), part)
            transform = np.eye(4)
            if text := element.get("transform"):
                transform[:3] = np.array(text.split(), float).reshape(4, 3).T
            solid = self._resource(part, int(element.attrib["objectid"]))
            return Node(transform=transform, children=[(part, solid)])
        if other := _NOT_MESHES & {e.tag for e in (*element, *element.iterfind("mesh/*"))}:
            raise UserError(f"{self._path} holds a {other.pop()}. Export it as plain triangles.")
        children = [(part, component) for component in element.iterfind("components/component")]
        pieces = [*self._pieces(part, element)]
        return Node(element.get("name", ""), pieces=pieces, children=children)

    def _pieces(self, part: str, solid: Element) -> Iterator[Piece]:
        vertices = solid.findall("mesh/vertices/vertex")
        triangles = solid.findall("mesh/triangles/triangle")
        if not vertices and not triangles:
            return
        positions = _attributes(vertices, "x", "y", "z").astype(float)
        faces = _attributes(triangles, "v1", "v2", "v3").astype(np.int64)
        whole = Piece((solid.get("name") or f"object {solid.get('id')}",), PLAIN, positions, faces)
        if not triangles or faces.min() < 0 or faces.max() >= len(positions):
            yield whole  # for the caller to complain of
            return
        properties = np.array([_properties(triangle, solid) for triangle in triangles])
        for number in np.unique(properties[:, 0]).tolist():
            chosen = properties[:, 0] == number
            piece = replace(whole, faces=faces[chosen])
            if number == _NONE:
                yield piece
            else:
                yield from self._painted(part, piece, number, properties[chosen, 1:])

    def _painted(self, part: str, piece: Piece, number: int, indices: Array) -> Iterator[Piece]:
        """`indices` (F, 3) point into the property group with this number."""
        group = self._resource(part, number)
        if group.tag == "multiproperties":  # layers: the first is the base
            self._notes.append(f"{self._path.name} has layered materials. Only the lowest shows.")
            firsts = np.array([int(f"{e.get('pindices')} 0".split()[0]) for e in group])
            number = int(group.attrib["pids"].split()[0])
            indices = firsts[indices]
            group = self._resource(part, number)
        unwelded = piece.with_vertices(piece.faces.ravel(), np.arange(indices.size).reshape(-1, 3))
        if group.tag == "basematerials":
            for index in np.unique(indices[:, 0]).tolist():
                material = self._displayed(self._material(part, group[index]), part, group, index)
                yield replace(piece.submesh(indices[:, 0] == index), material=material)
        elif group.tag == "colorgroup":
            colours = np.array([_colour(e.attrib["color"]) for e in group])[indices.ravel()]
            painted = replace(unwelded, colours=colours[:, :3], alphas=shown_alphas(colours[:, 3:]))
            by_material = defaultdict[SourceMaterial, list[int]](list)
            for index in np.unique(indices[:, 0]).tolist():
                by_material[self._displayed(VERTEX_COLOURED, part, group, index)].append(index)
            for material, chosen in by_material.items():
                faces = unwelded.faces[np.isin(indices[:, 0], chosen)]
                yield replace(painted, material=material, faces=faces)
        elif group.tag == "texture2dgroup":
            uvs = flip_v(_attributes(list(group), "u", "v").astype(float))
            material = self._material(part, self._resource(part, int(group.attrib["texid"])))
            material = self._displayed(material, part, group, 0)
            yield replace(unwelded, material=material, uvs=uvs[indices.ravel()])
        else:
            self._notes.append(
                f"The {group.tag} of {self._path.name} are not read, so grey stands in. "
                "Export plain colours."
            )
            yield piece

    def _load_material(self, part: str, element: Element) -> SourceMaterial:
        if element.tag == "base":
            *colour, alpha = _colour(element.get("displaycolor", "#CBCBCB"))
            # Some exporters write an alpha of 0 for opaque.
            return SourceMaterial(element.get("name", ""), tuple(colour), opacity=alpha or 1.0)
        name = element.attrib["path"]
        source = self._archive.read(name) if self._archive.find(name) else None
        image = load_image(source, f"'{name}' of {self._path.name}", self._notes)
        if image is None:
            return PLAIN
        styles = (element.get(key, "wrap") for key in ("tilestyleu", "tilestylev"))
        wrap_u, wrap_v = (_WRAPS.get(style, "clamp") for style in styles)
        nearest = element.get("filter") == "nearest"
        textures = {"colour": Texture(image.colours, wrap_u, wrap_v, nearest=nearest)}
        return SourceMaterial(Path(name).stem, (1.0, 1.0, 1.0), textures=textures)

    def _displayed(
        self, material: SourceMaterial, part: str, group: Element, index: int
    ) -> SourceMaterial:
        """With the gloss of the group's display properties, which run parallel to it."""
        number = next((v for k, v in group.items() if k.endswith("displaypropertiesid")), None)
        if number is None:
            return material
        properties = self._resource(part, int(number))
        entry = properties[min(index, len(properties) - 1)] if len(properties) else properties
        if entry.tag == "pbmetallic":
            metallic = float(entry.get("metallicness", 0))
            roughness = float(entry.get("roughness", 1))
            return replace(material, specular=1.0, metallic=metallic, roughness=roughness)
        if entry.tag == "pbspecular":
            tint = tuple(f0 / USUAL_F0 for f0 in _colour(entry.get("specularcolor", "#383838"))[:3])
            roughness = 1 - float(entry.get("glossiness", 0))
            return replace(material, specular=1.0, specular_colour=tint, roughness=roughness)
        return material.dropping(properties.tag)


def _attributes(elements: list[Element], *keys: str) -> Array:
    rows = [[element.attrib[key] for key in keys] for element in elements]
    return np.array(rows, object).reshape(-1, len(keys))


def _properties(triangle: Element, solid: Element) -> tuple[int, ...]:
    """The property group, and each corner's index in it."""
    first = triangle.get("p1")
    if first is None:
        index = int(solid.get("pindex", 0))
        return int(solid.get("pid", _NONE)), index, index, index
    group = triangle.get("pid", solid.get("pid", _NONE))
    return int(group), int(first), int(triangle.get("p2", first)), int(triangle.get("p3", first))


def _colour(text: str) -> list[float]:
    red, green, blue, alpha = (*bytes.fromhex(text.lstrip("#")), 255)[:4]
    return [*linear_from_srgb(np.array([red, green, blue]) / 255).tolist(), alpha / 255]
