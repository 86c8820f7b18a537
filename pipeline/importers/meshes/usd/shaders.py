"""The values and connections of a shader's inputs, and the slots that UsdPreviewSurface's fill."""

from dataclasses import replace
from typing import Any

import numpy as np
from pxr import UsdShade

from cavebake.pipeline.importers.common.model import USUAL_F0, SourceMaterial

# Each slot's input, and that input's default.
SURFACE_INPUTS: dict[str, tuple[str, Any]] = {
    "colour": ("diffuseColor", 0.18),
    "emission": ("emissiveColor", 0),
    "specular_colour": ("specularColor", 0),
    "normal": ("normal", 1),
    "opacity": ("opacity", 1),
    "roughness": ("roughness", 0.5),
    "metallic": ("metallic", 0),
    "clearcoat": ("clearcoat", 0),
    "clearcoat_roughness": ("clearcoatRoughness", 0.01),
}
COLOUR_SLOTS = ("colour", "emission", "specular_colour")


def value_attribute(shader: Any, key: str) -> Any:
    """The attribute that holds an input's value, which may be the material's own; or None."""
    shader_input = shader.GetInput(key)
    if not shader_input:
        return None
    attributes = *shader_input.GetValueProducingAttributes(), shader_input.GetAttr()
    return next((attribute for attribute in attributes if attribute.HasValue()), None)


def input_value(shader: Any, key: str, default: Any, time: Any) -> Any:
    attribute = value_attribute(shader, key)
    value = attribute.Get(time) if attribute else None
    return default if value is None else value


def connected_source(shader: Any, key: str) -> tuple[Any, str]:
    """The shader that an input is connected to, and the name of its output."""
    shader_input = shader.GetInput(key)
    outputs = shader_input.GetValueProducingAttributes(True) if shader_input else ()
    if not outputs:
        return None, ""
    return UsdShade.Shader(outputs[0].GetPrim()), outputs[0].GetBaseName()


def shader_id(shader: Any) -> str:
    return str(shader.GetShaderId() or "") if shader else ""


def with_value(material: SourceMaterial, slot: str, value: Any) -> SourceMaterial:
    """`value` is as the slot's input takes it: a number, or a colour."""
    if slot == "normal":  # which only a texture can tilt
        return material
    numbers = np.ravel(np.array(value, float))[:3]
    if slot == "specular_colour":
        numbers = numbers / USUAL_F0
    if slot in COLOUR_SLOTS:
        converted: Any = tuple(np.resize(numbers, 3).tolist())
    else:
        converted = float(numbers.mean())
    return replace(material, **{slot: converted})
