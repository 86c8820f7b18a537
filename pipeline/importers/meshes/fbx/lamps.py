"""FBX's point, spot and directional lamps. Each shines along its node's -Y."""

from collections.abc import Iterable, Iterator

import numpy as np

from cavebake.maths.geometry import world_from_camera
from cavebake.pipeline.importers.common.model import omission
from cavebake.pipeline.importers.meshes.fbx.nodes import FbxNode
from cavebake.pipeline.importers.meshes.fbx.objects import Objects
from cavebake.pipeline.importers.meshes.fbx.transforms import Properties, vector
from cavebake.shading.lamps import Lamp

_POINT, _DIRECTIONAL, _SPOT = range(3)
# The format gives no unit. Blender writes 100 for a watt, and makes that 683 lumens in glTF.
_LUMENS = 6.83


def lamps_of(objects: Objects, nodes: Iterable[FbxNode], notes: list[str]) -> Iterator[Lamp]:
    for node in nodes:
        for attribute in objects.attached(node.record, "NodeAttribute"):
            properties = objects.properties_of(attribute)
            is_on = node.is_shown and properties.get("CastLight", 1)
            if attribute.kind != "Light" or not is_on:
                continue
            if properties.get("LightType", _POINT) > _SPOT:
                notes.append(omission(objects.path, "area lamps", "Give a material an `emission`."))
            else:
                yield _lamp(node, properties)


def _lamp(node: FbxNode, properties: Properties) -> Lamp:
    kind = properties.get("LightType", _POINT)
    lumens = _LUMENS * properties.get("Intensity", 100) * vector(properties, "Color", 1)
    intensity = lumens if kind == _DIRECTIONAL else lumens / (4 * np.pi)
    outer = properties.get("OuterAngle", 45) / 2
    inner = min(properties.get("InnerAngle", 0) / 2, outer)
    transform = node.world_from_geometry
    axis = -transform[:3, 1]
    right, _, back = world_from_camera(axis if axis.any() else [0, -1, 0]).T
    return Lamp(
        node.record.label,
        position=transform[:3, 3].tolist(),
        intensity=intensity.clip(0).tolist(),
        look=(-back).tolist(),
        sideways=right.tolist(),
        cone=[inner, outer] if kind == _SPOT else [],
        is_far=kind == _DIRECTIONAL,
    )
