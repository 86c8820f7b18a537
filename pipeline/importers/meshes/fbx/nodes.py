"""Where each node of an FBX scene stands, and whether it is shown."""

import re
from collections import defaultdict
from dataclasses import dataclass, field

import numpy as np

from cavebake.maths.geometry import Array
from cavebake.pipeline.importers.common.transforms import scaling
from cavebake.pipeline.importers.meshes.fbx.objects import Objects
from cavebake.pipeline.importers.meshes.fbx.records import Record
from cavebake.pipeline.importers.meshes.fbx.transforms import (
    Properties,
    node_from_geometry,
    transform_without_scale,
    vector,
)

ROOT = 0

# By `InheritType`: how the parent's scale acts on a node.
_ALONG_OWN_AXES, _AS_A_MATRIX, _NOT_AT_ALL = range(3)
_NEVER_SHOWN = 2  # in a LOD group's `DisplayLevels`
# Game engines take siblings so named for levels of detail, since few tools can write a group.
_LEVEL_NAME = re.compile(r"(?i)(.*)_LOD_?(\d+)")


@dataclass
class FbxNode:
    record: Record = field(default_factory=Record)
    unscaled: Array = field(default_factory=lambda: np.eye(4))  # to the world, but for `scale`
    scale: Array = field(default_factory=lambda: np.ones(3))
    inherited_scale: Array = field(default_factory=lambda: np.ones(3))  # the inherited part of that
    node_from_geometry: Array = field(default_factory=lambda: np.eye(4))
    is_visible: bool = True  # its children inherit this
    is_in_unused_lod: bool = False  # in a level of detail that is not drawn
    is_shown: bool = False
    children: list[int] = field(default_factory=list)

    @property
    def world_from_node(self) -> Array:
        return self.unscaled @ scaling(self.scale)

    @property
    def world_from_geometry(self) -> Array:
        return self.world_from_node @ self.node_from_geometry


def scene_nodes(objects: Objects) -> dict[int, FbxNode]:
    """By their ids. Hidden ones are there too, since they may be bones."""
    children = _children(objects)
    in_hidden_layers = {
        member.id
        for layer in objects.of("CollectionExclusive")
        if not objects.properties_of(layer).get("Show", 1)
        for member in objects.attached(layer, "Model")
    }
    nodes = {ROOT: FbxNode()}
    queue = [ROOT]
    for parent_id in queue:
        parent = nodes[parent_id]
        unused_lods = _unused_lods(objects, parent.record, children[parent_id])
        for record in children[parent_id]:
            properties = objects.properties_of(record)
            node = _placed(record, properties, parent)
            node.is_visible = _is_visible(properties, parent) and record.id not in in_hidden_layers
            node.is_in_unused_lod = parent.is_in_unused_lod or record.id in unused_lods
            is_drawn = node.is_visible and not node.is_in_unused_lod
            node.is_shown = is_drawn and bool(properties.get("Show", 1))
            nodes[record.id] = node
            parent.children.append(record.id)
        queue += parent.children
    return nodes


def _is_visible(properties: Properties, parent: FbxNode) -> bool:
    if not parent.is_visible and properties.get("Visibility Inheritance", 1):
        return False
    # A group's levels of detail are saved as visible or not by how far off the camera was.
    return bool(properties.get("Visibility", 1)) or parent.record.kind == "LodGroup"


def _children(objects: Objects) -> dict[int, list[Record]]:
    """A node has one parent, so no walk from the root can come round again."""
    models = {record.id: record for record in objects.of("Model") if record.id != ROOT}
    parents = {
        source: target
        for source, target in objects.links
        if source in models and (target in models or target == ROOT)
    }
    children = defaultdict[int, list[Record]](list)
    for child_id, parent in parents.items():
        children[parent].append(models[child_id])
    return children


def _placed(record: Record, properties: Properties, parent: FbxNode) -> FbxNode:
    local = transform_without_scale(properties)
    inheritance = properties.get("InheritType", _AS_A_MATRIX)
    if inheritance in (_ALONG_OWN_AXES, _NOT_AT_ALL):
        local[:3, 3] *= parent.scale
        unscaled = parent.unscaled @ local
        inherited_scale = parent.scale if inheritance == _ALONG_OWN_AXES else parent.inherited_scale
    else:
        unscaled = parent.world_from_node @ local
        inherited_scale = np.ones(3)
    scale = inherited_scale * vector(properties, "Lcl Scaling", 1)
    return FbxNode(record, unscaled, scale, inherited_scale, node_from_geometry(properties))


def _unused_lods(objects: Objects, parent: Record, children: list[Record]) -> set[int]:
    """The children that are levels of detail, but for the finest. A bake has one shape for every
    distance, and simplifies what is far by itself."""
    attributes = objects.attached(parent, "NodeAttribute")
    groups = [attribute for attribute in attributes if attribute.kind == "LodGroup"]
    if groups or parent.kind == "LodGroup":
        properties = objects.properties_of(groups[0]) if groups else {}
        allowed = [
            child.id
            for level, child in enumerate(children)
            if properties.get(f"DisplayLevels|Level{level}") != _NEVER_SHOWN
        ]
        return {child.id for child in children} - set(allowed[:1])

    levels: dict[str, dict[int, int]] = defaultdict(dict)  # by the name's stem, and then by id
    for child in children:
        match = _LEVEL_NAME.fullmatch(child.label)
        if match and objects.properties_of(child).get("Visibility", 1):
            levels[match[1]][child.id] = int(match[2])
    unused = set()
    for siblings in levels.values():
        finest = min(siblings.values())
        unused |= {child_id for child_id, level in siblings.items() if level > finest}
    return unused
