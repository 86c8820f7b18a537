"""COLLADA 1.4 and 1.5, plain or zipped: the scene graph.

pycollada 0.9 fails on polygons with holes, fans concave ones, reads numbers as float32 and turns
NaN into 0.
"""

from collections.abc import Iterator
from dataclasses import replace
from functools import cache
from pathlib import Path
from xml.etree.ElementTree import Element

import numpy as np

from cavebake.errors import MalformedError
from cavebake.io.sniff import extension_of
from cavebake.pipeline.importers.common.archive import Archive, names_ending, parse_xml
from cavebake.pipeline.importers.common.hierarchy import Node, flatten
from cavebake.pipeline.importers.common.model import (
    Model,
    Piece,
    SourceMaterial,
    lamps_left_out,
    lines_left_out,
    material_missing,
    omission,
)
from cavebake.pipeline.importers.common.textures import TextureImage, load_image
from cavebake.pipeline.importers.meshes.collada.controllers import controlled
from cavebake.pipeline.importers.meshes.collada.document import Document
from cavebake.pipeline.importers.meshes.collada.effects import Effect
from cavebake.pipeline.importers.meshes.collada.geometry import ColladaPrimitive, read_geometry
from cavebake.pipeline.project.paths import same_name, side_file


def read(path: Path) -> Model:
    return _ColladaReader(path).model()


class _ColladaReader:
    def __init__(self, path: Path) -> None:
        self._path = path
        self._notes = list[str]()
        self._archive = Archive(path) if extension_of(path) == "zae" else None
        self._member = _root_document(self._archive) if self._archive else ""
        data = self._archive.read(self._member) if self._archive else path.read_bytes()
        self._document = Document(parse_xml(data), path)
        self._geometry = cache(read_geometry)
        self._material = cache(self._load_material)
        self._image = cache(self._load_image)

    def model(self) -> Model:
        root = self._document.root
        chosen = root.find("scene/instance_visual_scene")
        if chosen is not None:
            roots = [self._document.linked("visual_scene", chosen.attrib["url"])]
        else:
            roots = root.findall("*/visual_scene")[:1] or root.findall("*/geometry")
        stated = root.find("asset/unit[@meter]")
        up = (root.findtext("asset/up_axis") or "Y").strip()
        metres = 1.0 if stated is None else float(stated.attrib["meter"].replace(",", "."))
        if not 0 < metres < np.inf or up[:1].upper() not in ("X", "Y", "Z"):
            raise MalformedError(f"its unit is {metres} m and its up axis is '{up}'")
        pieces = flatten(roots, self._node)
        omissions = [*self._omissions()]
        return Model(pieces, metres, up[0].lower(), stated is not None, self._notes, omissions)

    def _omissions(self) -> Iterator[str]:
        root = self._document.root
        elements = [*root.iterfind("*/geometry/*"), *root.iterfind("*/geometry/mesh/*")]
        kinds = {element.tag for element in elements}
        if kinds & {"lines", "linestrips", "spline"}:
            yield lines_left_out(self._path)
        if kinds & {"brep", "convex_mesh"}:
            yield omission(self._path, "solids that are no meshes", "Export triangles.")

    def _node(self, element: Element) -> Node[Element]:
        if element.tag == "geometry":
            return Node(pieces=[primitive.piece for primitive in self._geometry(element)])
        pieces: list[Piece] = []
        children = []
        for child in element:
            if child.tag == "node":
                children.append(child)
            elif child.tag == "instance_node":
                children.append(self._document.linked("node", child.attrib["url"]))
            elif child.tag == "instance_geometry":
                geometry = self._document.linked("geometry", child.attrib["url"])
                pieces += self._with_materials(self._geometry(geometry), child)
            elif child.tag == "instance_controller":
                primitives = controlled(self._document, child, element, self._notes)
                pieces += self._with_materials(primitives, child)
            elif child.tag == "instance_light":
                self._notes.append(lamps_left_out(self._path))
        name = "" if element.tag == "visual_scene" else element.get("name") or element.get("id", "")
        return Node(name, self._document.local_transform(element), pieces, children)

    def _with_materials(
        self, primitives: list[ColladaPrimitive], instance: Element
    ) -> Iterator[Piece]:
        bindings = instance.iter("instance_material")
        targets = {binding.get("symbol"): binding.get("target", "") for binding in bindings}
        for symbol, piece, _ in primitives:
            if symbol:
                piece = replace(piece, material=self._material(targets.get(symbol, symbol)))
            yield piece

    def _load_material(self, url: str) -> SourceMaterial:
        material = self._document.find("material", url)
        if material is None:
            return self._undefined(url.lstrip("#"))
        name = material.get("name") or material.attrib["id"]
        link = material.find("instance_effect")
        effect = None if link is None else self._document.find("effect", link.attrib["url"])
        if effect is None:
            return self._undefined(name)
        return Effect(effect, self._image_by_id).material(name)

    def _undefined(self, name: str) -> SourceMaterial:
        self._notes.append(material_missing(self._path, name))
        return SourceMaterial(name)

    def _image_by_id(self, name: str) -> TextureImage | None:
        image = self._document.find("image", name)
        return self._image(name if image is None else _image_name(image))

    def _load_image(self, name: str) -> TextureImage | None:
        label = f"'{name}' of {self._path.name}"
        if not self._archive:
            return load_image(side_file(self._path, name), label, self._notes)
        by_name = {member.rpartition("/")[2]: member for member in self._archive.names}
        loose = same_name(name.replace("\\", "/").rpartition("/")[2], by_name)
        member = self._archive.find(name, self._member) or by_name.get(loose or "")
        return load_image(self._archive.read(member) if member else None, label, self._notes)


def _root_document(archive: Archive) -> str:
    if archive.find("manifest.xml"):
        url = "".join(parse_xml(archive.read("manifest.xml")).itertext()).strip()
        if member := archive.find(url.partition("#")[0]):
            return member
    documents = names_ending(archive.names, ".dae")
    if len(documents) != 1:
        raise MalformedError(f"the archive has {len(documents)} .dae files and no manifest")
    return documents[0]


def _image_name(image: Element) -> str:
    return (image.findtext("init_from/ref") or image.findtext("init_from") or "").strip()
