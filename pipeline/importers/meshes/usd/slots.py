"""The inputs of UsdPreviewSurface as the slots of our material."""

from dataclasses import replace
from typing import Any

import numpy as np

from cavebake.pipeline.importers.common.model import USUAL_F0, SourceMaterial

# Each slot's input, and what that is if it is not given.
INPUTS: dict[str, tuple[str, Any]] = {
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
COLOURS = ("colour", "emission", "specular_colour")


def with_value(material: SourceMaterial, slot: str, value: Any) -> SourceMaterial:
    """`value` is as the input takes it: a number, or a colour."""
    if slot == "normal":  # which only a texture can tilt
        return material
    numbers = np.ravel(np.array(value, float))[:3]
    if slot == "specular_colour":
        numbers = numbers / USUAL_F0
    change: dict[str, Any] = {
        slot: tuple(np.resize(numbers, 3).tolist()) if slot in COLOURS else float(numbers.mean())
    }
    return replace(material, **change)
