"""KHR_lights_punctual. A lamp's `range` is a hint for game engines, and is left out."""

import math

import numpy as np

from cavebake.errors import MalformedError
from cavebake.maths.geometry import Array, world_from_camera
from cavebake.pipeline.importers.meshes.gltf.data import Json
from cavebake.shading.lamps import Lamp

PUNCTUAL = "KHR_lights_punctual"


def read_lamp(header: Json, node: Json, transform: Array) -> Lamp:
    """It shines along its node's -Z, whatever the node's scale."""
    lights = header["extensions"][PUNCTUAL]["lights"]
    number = node["extensions"][PUNCTUAL]["light"]
    if not 0 <= number < len(lights):
        raise MalformedError(f"a node names lamp {number}, and it has {len(lights)}")
    light = lights[number]
    name = str(light.get("name") or node.get("name") or f"lamp {number}")
    kind = light["type"]
    if kind not in ("point", "spot", "directional"):
        raise MalformedError(f"the lamp '{name}' is of the unknown type {kind}")
    colour = np.array(light.get("color", [1, 1, 1]), float).reshape(3)
    axis = -transform[:3, 2]
    right, _, back = world_from_camera(axis if axis.any() else [0, 0, -1]).T
    return Lamp(
        name,
        position=transform[:3, 3].tolist(),
        intensity=(colour * light.get("intensity", 1)).tolist(),
        look=(-back).tolist(),
        sideways=right.tolist(),
        cone=_cone(light.get("spot", {})) if kind == "spot" else [],
        is_far=kind == "directional",
    )


def _cone(spot: Json) -> list[float]:
    inner = spot.get("innerConeAngle", 0)
    outer = spot.get("outerConeAngle", math.pi / 4)
    return [math.degrees(inner), math.degrees(outer)]
