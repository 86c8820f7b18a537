"""FBX's materials: Lambert and Phong, what Blender keeps in those, and the metal-roughness
shaders of 3ds Max and Maya.

A shader's parameters are properties with names such as `3dsMax|Parameters|roughness`. Here every
name is cut down to its last word, in lower case.
"""

import re
from collections.abc import Hashable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from cavebake.pipeline.importers.common.model import PLAIN, SourceMaterial
from cavebake.pipeline.importers.common.phong import roughness_of_exponent, with_highlight
from cavebake.pipeline.importers.meshes.fbx.objects import Objects
from cavebake.pipeline.importers.meshes.fbx.records import Record
from cavebake.pipeline.importers.meshes.fbx.textures import FbxTextures
from cavebake.shading.material import Texture

_UV_SETS = 2  # that a piece can have

# The parameters that give each of a shader's numbers.
_NUMBERS = {
    "roughness": ("roughness", "specularroughness"),
    "metallic": ("metalness", "metallic"),
    "clearcoat": ("coating", "coat"),
    "clearcoat_roughness": ("coat_roughness", "coatroughness"),
    "transmission": ("transparency", "transmission"),
}
# The inputs whose texture feeds each slot. The first that has one counts.
_INPUTS = {
    "colour": ("base_color_map", "basecolormap", "basecolor", "tex_color_map", "diffusecolor"),
    "emission": (
        "emit_color_map",
        "emissionmap",
        "emissioncolor",
        "tex_emissive_map",
        "emissivecolor",
    ),
    "normal": ("norm_map", "normalmap", "tex_normal_map", "normalcamera", "bump_map", "bump"),
    "opacity": ("cutout_map", "opacity_map", "opacity", "transparentcolor", "transparencyfactor"),
    "roughness": ("roughness_map", "roughnessmap", "specularroughness", "tex_roughness_map"),
    "metallic": ("metalness_map", "metalnessmap", "metalness", "tex_metallic_map"),
}
_BLENDERS_INPUTS = _INPUTS | {
    "roughness": ("shininess", "shininessexponent"),
    "metallic": ("reflectionfactor",),
}
# Occlusion and surroundings are traced, and 3ds Max connects each map again as `mapM0` and so on.
_NEEDLESS_INPUTS = re.compile(r"ambient.*|(tex_)?ao_map|tex_global_.*|tex_brdf_lut|mapm\d+|")


class FbxMaterials:
    def __init__(self, objects: Objects, notes: list[str]) -> None:
        self._objects = objects
        self._textures = FbxTextures(objects, notes)
        self._inputs = _BLENDERS_INPUTS if objects.is_blenders else _INPUTS
        self._materials: dict[Hashable, SourceMaterial] = {}

    def of(
        self, record: Record | None, uv_names: Sequence[str]
    ) -> tuple[SourceMaterial, tuple[int, ...]]:
        """For a mesh whose sets of UVs have these names. Also returns which of the sets become the
        piece's first and second."""
        sources = self._sources(record) if record else {}
        wanted = {slot: self._uv_set(source, uv_names) for slot, source in sources.items()}
        used = [*dict.fromkeys(wanted.values())] or [0]
        uv_sets = tuple(used[:_UV_SETS]) if uv_names else ()
        if record is None:
            return PLAIN, uv_sets
        places = {slot: used.index(number) for slot, number in wanted.items()}
        key = record.id, *places.values()
        if key not in self._materials:
            self._materials[key] = self._material(record, sources, places)
        return self._materials[key], uv_sets

    def _uv_set(self, texture: Record, uv_names: Sequence[str]) -> int:
        name = self._objects.properties_of(texture).get("UVSet")
        return uv_names.index(name) if name in uv_names else 0

    def _connected(self, record: Record) -> dict[str, Record]:
        """The texture at each input, unless the shader has it switched off."""
        parameters = _parameters(record.properties)
        connected = {}
        for name, (source, *_) in self._objects.inputs_of(record).items():
            name = _last_word(name)
            switches = f"{name}_on", name.replace("tex_", "use_")
            is_on = all(parameters.get(switch, 1) for switch in switches if switch != name)
            if source.name.endswith("Texture") and is_on:
                connected[name] = source
        return connected

    def _sources(self, record: Record) -> dict[str, Record]:
        """The texture that feeds each slot."""
        connected = self._connected(record)
        sources = {}
        for slot, names in self._inputs.items():
            if candidates := [connected[name] for name in names if name in connected]:
                sources[slot] = self._textures.file_texture(candidates[0])
        return sources

    def _material(
        self, record: Record, sources: dict[str, Record], uv_sets: dict[str, int]
    ) -> SourceMaterial:
        textures = {
            slot: self._textures.read(source, slot, uv_sets[slot])
            for slot, source in sources.items()
            if uv_sets[slot] < _UV_SETS
        }
        values = _Values(record, self._objects)
        material = values.with_textures(values.material(), textures)
        if "emission" in sources and not textures.get("emission"):  # the whole part would glow
            material = replace(material, emission=PLAIN.emission)
        if len(textures) < len(sources):
            material = material.dropping("textures on a third set of UVs")
        return material.dropping(*self._unread(record, sources))

    def _unread(self, record: Record, sources: dict[str, Record]) -> list[str]:
        """Its textures that would change the picture, in words."""
        connected = self._connected(record)
        known = {name for names in self._inputs.values() for name in names}
        if "roughness" in sources:
            known.add("shininessexponent")  # 3ds Max's stand-in for older readers
        unread = [
            f"the texture for {name}"
            for name in connected
            if name not in known and not _NEEDLESS_INPUTS.fullmatch(name)
        ]
        if any(len(self._objects.attached(source, "Texture")) > 1 for source in connected.values()):
            unread.append("all but the first layer of a texture")
        return unread


class _Values:
    """What one material's properties say."""

    def __init__(self, record: Record, objects: Objects) -> None:
        self._record = record
        self._is_blenders = objects.is_blenders
        self._properties = objects.properties_of(record)
        self._parameters = _parameters(self._properties)
        self._is_shader = self._parameter(*_NUMBERS["roughness"]) is not None
        self._is_glossiness = self._parameter("useglossiness", "roughness_inv") == 1

    def material(self) -> SourceMaterial:
        material = SourceMaterial(
            self._record.label,
            colour=self._colour("Diffuse", 0.8),
            emission=self._colour("Emissive", 0),
            opacity=self._opacity(),
        )
        return self._with_shader(material) if self._is_shader else self._with_phong(material)

    def with_textures(
        self, material: SourceMaterial, textures: dict[str, Texture | None]
    ) -> SourceMaterial:
        """A texture replaces the value that it feeds, and keeps only that value's weight."""
        weights: dict[str, Any] = {
            "colour": _rgb(1, self._colour_weight()),
            "emission": _rgb(1, self._emission_weight()),
            "opacity": 1.0,
            "roughness": 1.0,
            "metallic": 1.0,
        }
        material = replace(material, **{s: weights[s] for s in weights if textures.get(s)})
        if textures.get("normal"):
            material = replace(material, normal_scale=self._properties.get("BumpFactor") or 1.0)
        if self._is_glossiness and (glossiness := textures.get("roughness")):
            textures = textures | {"roughness": replace(glossiness, pixels=255 - glossiness.pixels)}
        return material.with_textures(textures)

    def _with_shader(self, material: SourceMaterial) -> SourceMaterial:
        given = {slot: self._parameter(*names) for slot, names in _NUMBERS.items()}
        values = {slot: value for slot, value in given.items() if value is not None}
        if self._is_glossiness:
            values["roughness"] = 1 - values["roughness"]
        if self._parameter("coat_roughness_inv"):
            values["clearcoat_roughness"] = 1 - values.get("clearcoat_roughness", 1)
        if (colour := self._parameter("basecolor", "base_color")) is not None:
            values["colour"] = _rgb(colour, self._colour_weight())
        # 3ds Max works its shaders' emission out into `EmissiveColor`. Maya writes none there.
        emission = self._parameter("emissioncolor", "emissive")
        if emission is not None and "EmissiveColor" not in self._record.properties:
            values["emission"] = _rgb(emission, self._emission_weight())
        if (opacity := self._parameter("opacity")) is not None:
            values["opacity"] = float(np.mean(opacity))
        elif "transmission" in values:  # which `TransparencyFactor` only repeats
            values["opacity"] = 1.0
        return replace(material, specular=1.0, **values)

    def _with_phong(self, material: SourceMaterial) -> SourceMaterial:
        properties = self._properties
        exponent = max(properties.get("ShininessExponent", properties.get("Shininess", 20)), 0)
        if self._is_blenders:  # this undoes its exporter's formulas
            return replace(
                material,
                specular=min(4 * properties.get("SpecularFactor", 0.25), 1.0),
                roughness=1 - exponent**0.5 / 10,
                metallic=properties.get("ReflectionFactor", 0),
            )
        material = replace(material, roughness=float(roughness_of_exponent(exponent)))
        if "lambert" in str(self._record["ShadingModel"].values).lower():
            return material
        return with_highlight(material, self._colour("Specular", 0))

    def _parameter(self, *names: str) -> Any:
        """The first that it has, or None."""
        return next((self._parameters[name] for name in names if name in self._parameters), None)

    def _colour(self, name: str, default: float) -> tuple[float, ...]:
        colour = self._properties.get(f"{name}Color", default)
        return _rgb(colour, self._properties.get(f"{name}Factor", 1))

    def _colour_weight(self) -> float:
        if not self._is_shader:
            return float(self._properties.get("DiffuseFactor", 1))
        weight = self._parameter("base_weight", "base")
        return 1.0 if weight is None else float(weight)

    def _emission_weight(self) -> float:
        weight = self._parameter("emission", "emissive_intensity")
        return float(self._properties.get("EmissiveFactor", 1) if weight is None else weight)

    def _opacity(self) -> float:
        """Maya varies the colour and 3ds Max the factor. `Opacity`, if given, comes of both."""
        colour = self._properties.get("TransparentColor", 0)
        transparency = np.mean(_rgb(colour, self._properties.get("TransparencyFactor", 0)))
        return float(self._record.properties.get("Opacity", 1 - transparency))


def _parameters(properties: dict[str, Any]) -> dict[str, Any]:
    return {_last_word(name): value for name, value in properties.items() if "|" in name}


def _last_word(name: str) -> str:
    return name.rpartition("|")[2].lower()


def _rgb(colour: Any, weight: float) -> tuple[float, ...]:
    """From one number, three, or four."""
    return tuple((np.resize(np.array(colour, float), 3) * weight).tolist())
