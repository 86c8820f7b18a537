"""A COLLADA document's elements by their ids, and where its nodes stand."""

from functools import cached_property
from pathlib import Path
from xml.etree.ElementTree import Element

import numpy as np

from cavebake.errors import MalformedError, UserError
from cavebake.maths.geometry import Array, unit, world_from_camera
from cavebake.pipeline.importers.common.hierarchy import check_depth
from cavebake.pipeline.importers.common.numbers import parse_numbers
from cavebake.pipeline.importers.common.transforms import scaling, translation

_TRANSFORMS = ("matrix", "translate", "rotate", "scale", "lookat", "skew")


def numbers(text: str | None) -> Array:
    return parse_numbers(text or "")


def integers(text: str | None) -> Array:
    return numbers(text).astype(np.int64)


class Document:
    def __init__(self, root: Element, path: Path) -> None:
        self.root = root
        self.path = path
        # By tag too, since exporters give a node and its geometry one id.
        self._by_id = {(e.tag, e.attrib["id"]): e for e in root.iter() if "id" in e.attrib}

    def find(self, tag: str, url: str) -> Element | None:
        return self._by_id.get((tag, url.removeprefix("#")))

    def linked(self, tag: str, url: str) -> Element:
        element = self.find(tag, url)
        if element is None:
            place = "which it lacks" if url.startswith("#") else "in another file; export it as one"
            raise MalformedError(f"it refers to the {tag} '{url}', {place}")
        return element

    def local_transform(self, node: Element) -> Array:
        transform = np.eye(4)
        for child in node:
            if child.tag in _TRANSFORMS:
                transform = transform @ self._matrix(child.tag, numbers(child.text))
        return transform

    def world_transform(self, node: Element) -> Array:
        """Of its first instance, if it has several."""
        transform = self.local_transform(node)
        depth = 1
        while node in self._parents:
            node = self._parents[node]
            transform = self.local_transform(node) @ transform
            depth += 1
            check_depth(depth)
        return transform

    @cached_property
    def _parents(self) -> dict[Element, Element]:
        nodes = [*self.root.iter("visual_scene"), *self.root.iter("node")]
        parents = {child: node for node in nodes for child in node.iterfind("node")}
        for node in nodes:
            for link in node.iterfind("instance_node"):
                child = self.find("node", link.attrib["url"])
                if child is not None:
                    parents.setdefault(child, node)
        return parents

    def _matrix(self, tag: str, values: Array) -> Array:
        if tag == "matrix":
            return values.reshape(4, 4)
        if tag == "translate":
            return translation(values)
        if tag == "scale":
            return scaling(values)
        matrix = np.eye(4)
        if tag == "rotate":  # by Rodrigues' formula
            skew = np.cross(np.eye(3), unit(values[:3]))
            angle = np.radians(values[3])
            matrix[:3, :3] += np.sin(angle) * skew + (1 - np.cos(angle)) * skew @ skew
        elif tag == "lookat":
            eye, interest, up = values.reshape(3, 3)
            matrix[:3] = np.column_stack([world_from_camera(interest - eye, up), eye])
        elif values[0]:
            raise UserError(f"{self.path} has a <skew>. Export it with its transforms as matrices.")
        return matrix
