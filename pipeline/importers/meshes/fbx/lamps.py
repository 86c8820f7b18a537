"""FBX's point, spot and directional lamps. Each shines along its node's -Y."""

from collections.abc import Iterable, Iterator

import numpy as np

from cavebake.maths.geometry import unit
from cavebake.pipeline.importers.common.model import omission
from cavebake.pipeline.importers.meshes.fbx.nodes import FbxNode
from cavebake.pipeline.importers.meshes.fbx.objects import Objects
from cavebake.pipeline.importers.meshes.fbx.transforms import Values, vector
from cavebake.shading.lamps import Lamp

_POINT, _DIRECTIONAL, _SPOT = range(3)
# The format gives no unit. Blender writes 100 for a watt, and makes that 683 lumens in glTF.
_LUMENS = 6.83


def lamps_of(objects: Objects, nodes: Iterable[FbxNode], notes: list[str]) -> Iterator[Lamp]:
    for node in nodes:
        for attribute in objects.parts_of(node.record, "NodeAttribute"):
            values = objects.values_of(attribute)
            if not (attribute.kind == "Light" and node.is_shown and values.get("CastLight", 1)):
                continue
            if values.get("LightType", _POINT) > _SPOT:
                notes.append(omission(objects.path, "area lamps", "Give a material an `emission`."))
            else:
                yield _lamp(node, values)


def _lamp(node: FbxNode, values: Values) -> Lamp:
    kind = values.get("LightType", _POINT)
    place = node.world_from_geometry
    lumens = _LUMENS * values.get("Intensity", 100) * vector(values, "Color", 1)
    outer = values.get("OuterAngle", 45) / 2
    inner = min(values.get("InnerAngle", 0) / 2, outer)
    return Lamp(
        node.record.label,
        place[:3, 3].tolist(),
        (lumens / (1 if kind == _DIRECTIONAL else 4 * np.pi)).clip(0).tolist(),
        unit(-place[:3, 1]).tolist(),
        unit(place[:3, 0]).tolist(),
        [inner, outer] if kind == _SPOT else [],
        is_far=kind == _DIRECTIONAL,
    )
