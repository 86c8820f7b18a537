"""Our materials as glTF's."""

from collections.abc import Sequence
from dataclasses import dataclass

import cv2
import numpy as np

from cavebake.maths.geometry import Array
from cavebake.pipeline.export.gltf.writer import Glb, Json
from cavebake.shading.material import Material, Texture

UV_SETS = 0, 2  # the lightmap has set 1, where engines look for it


def resampled(texture: Texture, like: Texture, values: Array) -> Array:
    """The `values` of a texture's texels, at another's. Their mean, if it is mapped otherwise."""
    height, width, _ = like.pixels.shape
    shape = height, width, values.shape[2]
    if texture.uv_set != like.uv_set or not np.allclose(texture.transform, like.transform):
        return np.broadcast_to(values.mean(axis=(0, 1)).astype(values.dtype), shape)
    interpolation = cv2.INTER_NEAREST if texture.nearest else cv2.INTER_LINEAR
    return cv2.resize(values, (width, height), interpolation=interpolation).reshape(shape)


def alpha_mode(material: Material, is_blended: bool) -> Json:
    if material.cutoff:
        return {"alphaMode": "MASK", "alphaCutoff": material.cutoff}
    return {"alphaMode": "BLEND"} if is_blended else {}


def lit_material(
    glb: Glb, material: Material, textures: Sequence[Texture], emission: Array
) -> Json:
    maps = _Maps(glb, {slot: textures[number] for slot, number in material.textures.items()})
    strength = max(float(emission.max()), 1.0)
    extensions = _extensions(material, maps, strength)
    if material.emits_its_colour:
        extensions = {"unlit": {}}
        emission = np.zeros(3)
    base_colour = ["colour", "opacity"] if "opacity" in material.maps else ["colour"]
    return {
        "name": material.name,
        "pbrMetallicRoughness": {
            "baseColorFactor": [*np.clip(material.colour, 0, 1).tolist(), material.opacity],
            "metallicFactor": material.metallic,
            "roughnessFactor": material.roughness,
            **maps.packed("baseColor", *base_colour),
            **maps.packed("metallicRoughness", None, "roughness", "metallic"),
        },
        "emissiveFactor": (emission / strength).tolist(),
        **maps.packed("emissive", "emission"),
        **maps.normal_map("normal", "normal", material.normal_scale),
        **alpha_mode(material, material.has_alpha),
        "extensions": {f"KHR_materials_{name}": keys for name, keys in extensions.items()},
    }


@dataclass(frozen=True)
class _Maps:
    """A material's textures by slot, and the file that they go into."""

    glb: Glb
    textures: dict[str, Texture]

    def packed(self, key: str, *channels: str | None) -> Json:
        """A texture whose channels are these slots, or white. A colour or a normal fills three."""
        present = [self.textures[slot] for slot in channels if slot in self.textures]
        if not present:
            return {}
        finest = max(present, key=lambda texture: texture.pixels.size)
        pixels = np.dstack([self._channel(slot, finest) for slot in channels])
        return {f"{key}Texture": self.glb.reference(finest, pixels, UV_SETS)}

    def normal_map(self, key: str, slot: str, scale: float) -> Json:
        return {name: keys | {"scale": scale} for name, keys in self.packed(key, slot).items()}

    def _channel(self, slot: str | None, like: Texture) -> Array:
        if slot in self.textures:
            return resampled(self.textures[slot], like, self.textures[slot].pixels)
        return np.full((*like.pixels.shape[:2], 3 if slot == "colour" else 1), 255, np.uint8)


def _extensions(material: Material, maps: _Maps, emissive_strength: float) -> Json:
    """By their names after KHR_materials_."""
    extensions: Json = {
        "specular": {
            "specularFactor": material.specular,
            "specularColorFactor": [*material.specular_colour],
            **maps.packed("specular", None, None, None, "specular"),
            **maps.packed("specularColor", "specular_colour"),
        }
    }
    if emissive_strength > 1:
        extensions["emissive_strength"] = {"emissiveStrength": emissive_strength}
    if material.ior != 1.5:
        extensions["ior"] = {"ior": material.ior}
    if material.clearcoat:
        normal_scale = material.clearcoat_normal_scale
        extensions["clearcoat"] = {
            "clearcoatFactor": material.clearcoat,
            "clearcoatRoughnessFactor": material.clearcoat_roughness,
            **maps.packed("clearcoat", "clearcoat", None, None),
            **maps.packed("clearcoatRoughness", None, "clearcoat_roughness", None),
            **maps.normal_map("clearcoatNormal", "clearcoat_normal", normal_scale),
        }
    if material.transmission:
        texture = maps.packed("transmission", "transmission", None, None)
        extensions["transmission"] = {"transmissionFactor": material.transmission} | texture
    return extensions
