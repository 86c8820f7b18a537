"""The artifact of a display in a scene."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from cavebake.artifacts.store import Artifact
from cavebake.maths.colour import linear_from_srgb, srgb_from_linear, to_bytes
from cavebake.maths.geometry import Array
from cavebake.shading.lamps import NO_GROUP, LampTable
from cavebake.shading.material import Material, Texture

_DARKEST = 1e-6  # of its white: a picture's mean is divided by


@dataclass(frozen=True)
class Panel(Artifact):
    """A display in a scene, in metres in the cleaned mesh's frame. Its rows run from the top."""

    KIND = "panel"
    VERSION = 1

    triangles: Array  # (F, 3, 3)
    uvs: Array  # (F, 3, 2) float32
    points: Array  # (H, W, 3): each texel's middle; NaN where the panel is not
    normals: Array  # (H, W, 3) float32
    steps: Array  # (2, 3): to the next column and the next row
    white: float  # cd/m2
    black: float
    falloff: Array  # (91,): their factor at each degree from the normal
    image: Array  # (h, w, 3) uint8, sRGB
    brdf: Array  # these three are laid out in `pipeline/tracing/brdf_table.py`
    radial_sums: Array
    azimuth_sums: Array
    specular: float
    min_contrast: float  # 0 and infinity set no limit
    max_reflected: float
    windows: Array  # (N, 3, 3) triangles
    window_numbers: Array  # (N,) int32 into the names
    window_names: list[str]
    notes: list[str]


def with_pictures(
    materials: Sequence[Material],
    textures: Sequence[Texture],
    lamps: LampTable,
    panels: Mapping[str, Panel],
) -> tuple[list[Material], list[Texture], LampTable]:
    """A panel's stand-in is baked at 1 cd/m2. Its group's tint becomes its picture's mean, and its
    emission the picture over that."""
    materials = [*materials]
    textures = [*textures]
    groups = [*lamps.groups]
    for number, material in enumerate(materials):
        panel = panels.get(material.name)
        if not (panel and material.falloff):
            continue
        floor = panel.black / panel.white
        shown = floor + (1 - floor) * linear_from_srgb(np.arange(256) / 255)  # for each code
        codes = to_bytes(srgb_from_linear(shown))[panel.image]
        textures[material.emission_texture] = Texture(codes, "clamp", "clamp")
        tint = np.ones(3)
        group = material.lamp_group
        if group != NO_GROUP:
            tint = panel.white * np.maximum(shown[panel.image].mean(axis=(0, 1)), _DARKEST)
            groups[group] = replace(groups[group], tint=tint.tolist())
        materials[number] = replace(material, emission=(panel.white / tint).tolist())
    return materials, textures, replace(lamps, groups=groups)


def group_of_panel(name: str, materials: Sequence[Material]) -> int:
    """The group of lamps whose dimmer it obeys, or NO_GROUP."""
    stand_ins = (each for each in materials if each.falloff and each.name == name)
    return next((stand_in.lamp_group for stand_in in stand_ins), NO_GROUP)


def level_of_panel(name: str, materials: Sequence[Material], levels: Array) -> Array:
    """RGB, among the `levels` of a scene's groups."""
    group = group_of_panel(name, materials)
    return np.ones(3) if group == NO_GROUP else np.asarray(levels[group])
