"""glTF materials and textures."""

from collections.abc import Callable, Iterator
from functools import cache
from pathlib import Path

import numpy as np

from cavebake.maths.colour import linear_from_srgb
from cavebake.maths.geometry import Array
from cavebake.pipeline.importers.common.model import BUMPS, GLOSS, HOLES, SourceMaterial
from cavebake.pipeline.importers.common.textures import load_pixels
from cavebake.shading.material import Texture

from .data import GltfData, Json

READ_IN_FULL = ("KHR_materials_emissive_strength", "KHR_texture_transform", "EXT_texture_webp")

_ROUGH = 0.8  # a finish rougher than this hardly differs from a matte one
_WRAPS = {33071: "clamp", 33648: "mirror"}


class Materials:
    def __init__(self, data: GltfData, notes: list[str]) -> None:
        self._data, self._notes = data, notes
        self.material, self._texture = cache(self._load_material), cache(self._load_texture)

    def uvs(self, index: int, attribute: Callable[[str], Array | None]) -> Array | None:
        """The set that this material's textures use, transformed."""
        material = self._data.item("materials", index)
        reference = _base_colour(material)[1] or material.get("emissiveTexture")
        if not reference:
            return None
        number, transform = _mapping(reference)
        if (uvs := attribute(f"TEXCOORD_{number}")) is None:
            return None
        c, s = np.cos(transform.get("rotation", 0)), np.sin(transform.get("rotation", 0))
        turned = (uvs * transform.get("scale", 1)) @ np.array([[c, -s], [s, c]])
        return turned + transform.get("offset", 0)

    def _load_material(self, index: int) -> SourceMaterial:
        material = self._data.item("materials", index)
        red, green, blue, alpha, *_ = (*_base_colour(material)[0], 1)
        base = _base_colour(material)[1]
        extensions, glow = material.get("extensions", {}), material.get("emissiveTexture")
        transmission = extensions.get("KHR_materials_transmission", {}).get("transmissionFactor", 0)
        strength = extensions.get("KHR_materials_emissive_strength", {}).get("emissiveStrength", 1)
        emission = np.array(material.get("emissiveFactor", [0, 0, 0]), float).reshape(3) * strength
        pattern = self._texture(glow["index"]) if glow and emission.any() else None
        dropped = [*_dropped(material)]
        if glow and pattern is None:
            emission *= 0
        elif (
            glow and pattern and base and _mapping(glow) != _mapping(base)
        ):  # a vertex has one pair of UVs
            emission, pattern = emission * linear_from_srgb(pattern.pixels / 255).mean((0, 1)), None
            dropped.append("a glow's pattern on other UVs than the colour's")
        return SourceMaterial(
            str(material.get("name", "")),
            (float(red), float(green), float(blue)),
            self._texture(base["index"]) if base else None,
            transmission > 0.1 or (material.get("alphaMode") == "BLEND" and alpha < 0.95),
            tuple(emission.tolist()),
            pattern,
            tuple(dict.fromkeys(dropped)),
        )

    def _load_texture(self, index: int) -> Texture | None:
        texture = self._data.item("textures", index)
        # An extension's image (WebP, say) is used where there is no ordinary one.
        holders = (texture, *texture.get("extensions", {}).values())
        number = next((holder["source"] for holder in holders if "source" in holder), None)
        if number is None:
            pixels = load_pixels(None, f"number {index} of {self._data.path.name}", self._notes)
        else:
            pixels = self._image(number)
        sampler = self._data.item("samplers", texture["sampler"]) if "sampler" in texture else {}
        wraps = [_WRAPS.get(sampler.get(key, 0), "repeat") for key in ("wrapS", "wrapT")]
        return None if pixels is None else Texture(pixels, *wraps)

    def _image(self, index: int) -> Array | None:
        image = self._data.item("images", index)
        if "uri" in image:
            source = self._data.resource(image["uri"])
        else:
            source = bytes(self._data.view(image["bufferView"]))
        label = image["uri"] if isinstance(source, Path) else image.get("name", f"number {index}")
        return load_pixels(source, f"'{label}' of {self._data.path.name}", self._notes)


def _dropped(material: Json) -> Iterator[str]:
    """What the file says in so many words; not what follows from glTF's defaults."""
    pbr, (factor, texture) = material.get("pbrMetallicRoughness", {}), _base_colour(material)
    is_glossy = pbr.get("metallicFactor", 0) > 0 or pbr.get("roughnessFactor", 1) < _ROUGH
    if is_glossy or "metallicRoughnessTexture" in pbr:
        yield GLOSS
    if "normalTexture" in material:
        yield BUMPS
    if material.get("alphaMode", "OPAQUE") != "OPAQUE" and (texture or [*factor, 1][3] < 1):
        yield HOLES
    for name in material.get("extensions", {}):
        if name == "KHR_materials_transmission":
            yield HOLES
        elif "_materials_" in name and name not in READ_IN_FULL:
            yield name


def _base_colour(material: Json) -> tuple[list[float], Json]:
    """The factor, and the reference to the texture, which is empty if there is none."""
    if older := material.get("extensions", {}).get("KHR_materials_pbrSpecularGlossiness"):
        return older.get("diffuseFactor", [1, 1, 1, 1]), older.get("diffuseTexture", {})
    pbr = material.get("pbrMetallicRoughness", {})
    return pbr.get("baseColorFactor", [1, 1, 1, 1]), pbr.get("baseColorTexture", {})


def _mapping(reference: Json) -> tuple[int, Json]:
    transform = reference.get("extensions", {}).get("KHR_texture_transform", {})
    return transform.get("texCoord", reference.get("texCoord", 0)), transform
