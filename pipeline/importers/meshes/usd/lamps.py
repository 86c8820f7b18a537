"""UsdLux's lights, whose intensity is a luminance in cd/m2. Each becomes a point."""

from typing import Any

import numpy as np
from pxr import UsdLux

from cavebake.errors import MalformedError
from cavebake.maths.geometry import Array, lengths, unit
from cavebake.shading.lamps import PROFILE_ROWS, Lamp

_LUMENS_A_WATT = 683.0  # Blender writes watts here, and converts them so for glTF
_NEUTRAL = 6500  # kelvins


def read_lamp(
    prim: Any, transform: Array, time: Any, metres: float, is_blenders: bool
) -> Lamp | None:
    """None for a kind that is not read."""

    def value(name: str, usual: Any = None) -> Any:
        for key in (f"inputs:{name}", name):  # the second is from before 2021
            if prim.GetAttribute(key).HasAuthoredValue():
                return prim.GetAttribute(key).Get(time)
        return prim.GetAttribute(f"inputs:{name}").Get(time) if usual is None else usual

    kind, scale = prim.GetTypeName(), lengths(transform[:3, :3].T).mean()
    if kind not in ("SphereLight", "DiskLight", "RectLight", "DistantLight"):
        return None
    intensity = np.array(value("color")) * value("intensity") * 2 ** value("exposure")
    if value("enableColorTemperature") and value("colorTemperature") != _NEUTRAL:
        intensity *= UsdLux.BlackbodyTemperatureAsRgb(value("colorTemperature"))
    if kind == "DistantLight":
        # Blender writes a quarter of the irradiance.
        intensity *= 4 if is_blenders else 1
    elif value("normalize"):
        intensity *= metres**2 / (4 if kind == "SphereLight" else 1)
    else:
        area = (
            value("width") * value("height")
            if kind == "RectLight"
            else np.pi * value("radius") ** 2
        )
        intensity *= area * (scale * metres) ** 2
    intensity *= _LUMENS_A_WATT if is_blenders else 1
    if not (np.isfinite(transform).all() and ((intensity >= 0) & (intensity < 1e20)).all()):
        raise MalformedError(f"the lamp '{prim.GetName()}' has an impossible place or intensity")
    outer, softness = value("shaping:cone:angle", 180), value("shaping:cone:softness", 0)
    lambertian = np.cos(np.linspace(0, np.pi, PROFILE_ROWS, dtype=np.float32)).clip(0)[:, None]
    is_ball = kind == "SphereLight" and not value("treatAsPoint", False)
    return Lamp(
        prim.GetName(), transform[:3, 3].tolist(), intensity.tolist(),
        unit(-transform[:3, 2]).tolist(), unit(transform[:3, 0]).tolist(),
        [outer * (1 - min(softness, 1)), outer] * (outer < 180),
        float(value("radius") * scale) if is_ball else 0.0,
        kind == "DistantLight",
        lambertian[: None if kind in ("DiskLight", "RectLight") else 0],
    )  # fmt: skip
