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
    intensity = np.array(light.get("color", [1, 1, 1]), float).reshape(3) * light.get(
        "intensity", 1
    )
    if light["type"] not in ("point", "spot", "directional"):
        raise MalformedError(f"the lamp '{name}' is of the unknown type {light['type']}")
    if not (np.isfinite(transform).all() and ((intensity >= 0) & (intensity < 1e20)).all()):
        raise MalformedError(f"the lamp '{name}' has an impossible place or intensity")
    spot = light.get("spot", {})
    cone = spot.get("innerConeAngle", 0), spot.get("outerConeAngle", math.pi / 4)
    right, _, back = world_from_camera(
        -transform[:3, 2] if transform[:3, 2].any() else [0, 0, -1]
    ).T
    return Lamp(
        name, transform[:3, 3].tolist(), intensity.tolist(), (-back).tolist(), right.tolist(),
        [*map(math.degrees, cone)] * (light["type"] == "spot"),
        is_far=light["type"] == "directional",
    )  # fmt: skip
