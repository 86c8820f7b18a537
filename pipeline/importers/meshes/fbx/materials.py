"""FBX's materials: Lambert and Phong, what Blender keeps in those, and the metal-roughness ones
of 3ds Max and Maya."""

from collections.abc import Hashable, Sequence
from dataclasses import replace
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from cavebake.maths.geometry import Array
from cavebake.pipeline.importers.common.model import PLAIN, SourceMaterial
from cavebake.pipeline.importers.common.phong import roughness_of_exponent, with_highlight
from cavebake.pipeline.importers.common.textures import ALPHA, TextureImage, load_image
from cavebake.pipeline.importers.meshes.fbx.objects import Objects
from cavebake.pipeline.importers.meshes.fbx.records import Record
from cavebake.pipeline.importers.meshes.fbx.transforms import (
    Values,
    about,
    rotation,
    scaling,
    translation,
    vector,
)
from cavebake.shading.material import Texture

# The last words of the properties that mean the same, in lower case.
_VALUES = {
    "colour": ("basecolor", "base_color"),
    "roughness": ("roughness", "specularroughness"),
    "metallic": ("metalness", "metallic"),
    "clearcoat": ("coating", "coat"),
    "clearcoat_roughness": ("coat_roughness", "coatroughness"),
    "transmission": ("transparency", "transmission"),
}
_MAPS = {
    "colour": ("diffusecolor", "base_color_map", "basecolor", "tex_color_map"),
    "emission": ("emissivecolor", "emit_color_map", "emissioncolor", "tex_emissive_map"),
    "normal": ("normalmap", "bump", "norm_map", "bump_map", "normalcamera", "tex_normal_map"),
    "opacity": ("transparencyfactor", "transparentcolor", "opacity_map", "cutout_map"),
    "roughness": ("roughness_map", "specularroughness", "tex_roughness_map"),
    "metallic": ("metalness_map", "metalness", "tex_metallic_map"),
}
_BLENDERS_MAPS = {
    "roughness": ("shininessexponent", "shininess"),
    "metallic": ("reflectionfactor",),
}


# FBX's v runs upwards, and ours downwards.
_FLIP_V = translation([0, 1, 0]) @ scaling(np.array([1, -1, 1]))


class FbxMaterials:
    def __init__(self, objects: Objects, notes: list[str]) -> None:
        self._objects = objects
        self._notes = notes
        self._image = cache(self._load)
        self._is_blenders = objects.is_blenders
        self._known: dict[Hashable, SourceMaterial] = {}

    def of(
        self, record: Record | None, uv_names: Sequence[str]
    ) -> tuple[SourceMaterial, tuple[int, ...]]:
        """For a mesh whose sets of UVs have these names. Also returns which of the sets become the
        piece's first and second."""
        sources = self._sources(record) if record else {}
        named = {slot: self._objects.values_of(own).get("UVSet") for slot, own in sources.items()}
        wanted = [uv_names.index(name) if name in uv_names else 0 for name in named.values()]
        used = [*dict.fromkeys(wanted or [0])]
        uv_sets = tuple(used[:2]) if uv_names else ()
        if record is None:
            return PLAIN, uv_sets
        places = {slot: used.index(number) for slot, number in zip(named, wanted, strict=True)}
        if (key := (record.number, *places.values())) not in self._known:
            self._known[key] = self._material(record, sources, places)
        return self._known[key], uv_sets

    def _sources(self, record: Record) -> dict[str, Record]:
        """The texture that feeds each slot."""
        inputs = {_last_word(slot): own[0] for slot, own in self._objects.inputs_of(record).items()}
        maps = _MAPS | (_BLENDERS_MAPS if self._is_blenders else {})
        return {
            slot: self._innermost(inputs[name])
            for slot in maps
            for name in maps[slot]
            if name in inputs
        }

    def _innermost(self, record: Record) -> Record:
        """A layered texture's first, or what a bump node reads."""
        for _ in range(8):
            inner = [r for own in self._objects.inputs_of(record).values() for r in own]
            record = next((r for r in inner if r.name.endswith("Texture")), record)
        return record

    def _has_layers(self, material: Record) -> bool:
        return any(
            len(self._objects.parts_of(source, "Texture")) > 1
            for sources in self._objects.inputs_of(material).values()
            for source in sources
        )

    def _material(
        self, record: Record, sources: dict[str, Record], uv_sets: dict[str, int]
    ) -> SourceMaterial:
        values = self._objects.values_of(record)
        material = self._with_gloss(
            SourceMaterial(
                record.label,
                _scaled(values, "Diffuse", 0.8),
                _scaled(values, "Emissive", 0),
                opacity=_opacity(values, record.properties),
            ),
            values,
            str(record["ShadingModel"].values).lower(),
        )
        textures = {
            slot: self._texture(slot, source, uv_sets[slot])
            for slot, source in sources.items()
            if uv_sets[slot] < 2
        }
        dropped = ["textures on a third set of UVs"] * (len(textures) < len(sources))
        dropped += ["all but the first layer of a texture"] * self._has_layers(record)
        material = replace(material, dropped=tuple(dropped))
        # A texture replaces the value that it feeds.
        whole: dict[str, Any] = {"roughness": 1.0, "metallic": 1.0, "opacity": 1.0}
        whole["colour"] = (values.get("DiffuseFactor", 1.0),) * 3
        whole["emission"] = (values.get("EmissiveFactor", 1.0),) * 3
        if "emission" in sources and not textures.get("emission"):
            material = replace(material, emission=(0.0, 0.0, 0.0))
        replaced = {slot: value for slot, value in whole.items() if textures.get(slot)}
        return replace(material, **replaced).with_textures(textures)

    def _with_gloss(
        self, material: SourceMaterial, values: dict[str, Any], model: str
    ) -> SourceMaterial:
        own = {_last_word(key): value for key, value in values.items() if "|" in key}
        found = {slot: own[name] for slot in _VALUES for name in _VALUES[slot] if name in own}
        if "roughness" in found:
            if own.get("useglossiness") == 1 or own.get("roughness_inv"):
                found["roughness"] = 1 - found["roughness"]
            found["colour"] = tuple(map(float, found.get("colour", material.colour)[:3]))
            opacity = 1.0 if "transmission" in found else material.opacity
            return replace(material, specular=1.0, opacity=opacity, **found)
        exponent = max(values.get("ShininessExponent", values.get("Shininess", 20)), 0)
        if self._is_blenders:
            return replace(
                material,
                specular=min(4 * values.get("SpecularFactor", 0.25), 1.0),
                roughness=1 - exponent**0.5 / 10,
                metallic=values.get("ReflectionFactor", 0),
            )
        material = replace(material, roughness=float(roughness_of_exponent(exponent)))
        return (
            material
            if "lambert" in model
            else with_highlight(material, _scaled(values, "Specular", 0))
        )

    def _texture(self, slot: str, record: Record, uv_set: int) -> Texture | None:
        if not (image := self._image(self._objects.image_of(record))):
            return None
        if slot in ("colour", "emission"):
            pixels = image.colours
        elif slot == "normal":
            pixels = image.bumps(None, True)
        else:
            has_alpha = slot == "opacity" and image.channel(ALPHA).min() < 255
            pixels = image.channel(
                ALPHA if has_alpha or (slot == "opacity" and self._is_blenders) else None
            )
        values = self._objects.values_of(record)
        wrap_u, wrap_v = ("clamp" if values.get(f"WrapMode{axis}") else "repeat" for axis in "UV")
        transform = _FLIP_V @ _image_from_uv(values, self._is_blenders) @ _FLIP_V
        rows = tuple(transform[:2, [0, 1, 3]].ravel().tolist())
        return Texture(pixels, wrap_u, wrap_v, slot not in ("colour", "emission"), uv_set, rows)

    def _load(self, source: Path | bytes | None) -> TextureImage | None:
        label = f"'{source.name}' of" if isinstance(source, Path) else "in"
        return load_image(source, f"{label} {self._objects.path.name}", self._notes)


def _image_from_uv(values: Values, is_blenders: bool) -> Array:
    angles = vector(values, "Rotation")
    factors = vector(values, "Scaling", 1)
    if (
        is_blenders
    ):  # it writes its mapping node's inverse scale, and its angles negated, in radians
        angles = -np.degrees(angles)
        factors = 1 / factors
    return (
        translation(vector(values, "Translation"))
        @ about(vector(values, "TextureRotationPivot"), rotation(angles))
        @ about(vector(values, "TextureScalingPivot"), scaling(factors))
        @ np.eye(4)[[1, 0, 2, 3] if values.get("UVSwap") else [0, 1, 2, 3]]
    )


def _last_word(name: str) -> str:
    return name.rpartition("|")[2].lower()


def _scaled(values: dict[str, Any], name: str, usual: float) -> tuple[float, ...]:
    colour = np.resize(values.get(f"{name}Color", usual), 3) * values.get(f"{name}Factor", 1)
    return tuple(colour.astype(float).tolist())


def _opacity(values: dict[str, Any], own: dict[str, Any]) -> float:
    """Maya varies the colour and 3ds Max the factor. `Opacity`, if given, is their product."""
    passing = np.resize(values.get("TransparentColor", 0), 3) * values.get("TransparencyFactor", 0)
    return float(own.get("Opacity", 1 - passing.mean()))
