"""Where each node of an FBX scene stands, and whether it is shown."""

import re
from collections import defaultdict
from dataclasses import dataclass, field

import numpy as np

from cavebake.maths.geometry import Array
from cavebake.pipeline.importers.meshes.fbx.objects import Objects
from cavebake.pipeline.importers.meshes.fbx.records import Record
from cavebake.pipeline.importers.meshes.fbx.transforms import (
    Values,
    node_from_geometry,
    placing_without_scale,
    scaling,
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
    scale_above: Array = field(default_factory=lambda: np.ones(3))  # the inherited part of that
    node_from_geometry: Array = field(default_factory=lambda: np.eye(4))
    is_visible: bool = True  # its children inherit this
    is_spare: bool = False  # in a level of detail that is not drawn
    is_shown: bool = False
    children: list[int] = field(default_factory=list)

    @property
    def world_from_node(self) -> Array:
        return self.unscaled @ scaling(self.scale)

    @property
    def world_from_geometry(self) -> Array:
        return self.world_from_node @ self.node_from_geometry


def scene_nodes(objects: Objects) -> dict[int, FbxNode]:
    """By their numbers in the file. Hidden ones are there too, since they may be bones."""
    children = _children(objects)
    in_hidden_layers = {
        member.number
        for layer in objects.of("CollectionExclusive")
        if not objects.values_of(layer).get("Show", 1)
        for member in objects.parts_of(layer, "Model")
    }
    nodes = {ROOT: FbxNode()}
    waiting = [ROOT]
    for number in waiting:
        parent = nodes[number]
        is_wanted = _wanted_levels(objects, parent.record, children[number])
        for record in children[number]:
            values = objects.values_of(record)
            node = nodes[record.number] = _placed(record, values, parent)
            # A group's levels are saved as visible or not by how far off the camera was.
            is_on = values.get("Visibility", 1) or parent.record.kind == "LodGroup"
            is_above_on = parent.is_visible or not values.get("Visibility Inheritance", 1)
            node.is_visible = bool(is_on and is_above_on) and record.number not in in_hidden_layers
            node.is_spare = parent.is_spare or not is_wanted.get(record.number, True)
            node.is_shown = node.is_visible and bool(values.get("Show", 1)) and not node.is_spare
            parent.children.append(record.number)
        waiting += parent.children
    return nodes


def _children(objects: Objects) -> dict[int, list[Record]]:
    """A node has one parent, so no walk from the root can come round again."""
    models = {record.number: record for record in objects.of("Model") if record.number != ROOT}
    parents = {
        source: target
        for source, target in objects.links
        if source in models and (target in models or target == ROOT)
    }
    children = defaultdict[int, list[Record]](list)
    for number, parent in parents.items():
        children[parent].append(models[number])
    return children


def _placed(record: Record, values: Values, parent: FbxNode) -> FbxNode:
    local = placing_without_scale(values)
    inheritance = values.get("InheritType", _AS_A_MATRIX)
    if inheritance in (_ALONG_OWN_AXES, _NOT_AT_ALL):
        local[:3, 3] *= parent.scale
        unscaled = parent.unscaled @ local
        scale_above = parent.scale if inheritance == _ALONG_OWN_AXES else parent.scale_above
    else:
        unscaled = parent.world_from_node @ local
        scale_above = np.ones(3)
    scale = scale_above * vector(values, "Lcl Scaling", 1)
    return FbxNode(record, unscaled, scale, scale_above, node_from_geometry(values))


def _wanted_levels(objects: Objects, parent: Record, children: list[Record]) -> dict[int, bool]:
    """For those children that are levels of detail. The finest is wanted: a bake has one shape
    for every distance, and simplifies what is far by itself."""
    groups = [own for own in objects.parts_of(parent, "NodeAttribute") if own.kind == "LodGroup"]
    if groups or parent.kind == "LodGroup":
        values = objects.values_of(groups[0]) if groups else {}
        allowed = [
            child.number
            for level, child in enumerate(children)
            if values.get(f"DisplayLevels|Level{level}") != _NEVER_SHOWN
        ]
        return {child.number: child.number in allowed[:1] for child in children}

    levels = {
        child.number: (match[1], int(match[2]))
        for child in children
        if (match := _LEVEL_NAME.fullmatch(child.label))
        and objects.values_of(child).get("Visibility", 1)
    }
    finest = dict(sorted(levels.values(), reverse=True))
    return {number: level == finest[stem] for number, (stem, level) in levels.items()}
