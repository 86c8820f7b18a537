"""Our materials in glTF's words again."""

from collections.abc import Sequence

import cv2
import numpy as np

from cavebake.maths.geometry import Array
from cavebake.pipeline.export.gltf.writer import Glb, Json
from cavebake.shading.material import Material, Texture

UV_SETS = 0, 2  # the lightmap has set 1, where engines look for it


def placed_alike(a: Texture, b: Texture) -> bool:
    return a.uv_set == b.uv_set and np.allclose(a.transform, b.transform)


def resampled(texture: Texture, like: Texture, values: Array) -> Array:
    """The `values` of a texture's texels, at another's. Their mean, if it lies elsewhere."""
    (height, width, _), channels = like.pixels.shape, values.shape[2]
    if not placed_alike(texture, like):
        return np.broadcast_to(
            values.mean(axis=(0, 1)).astype(values.dtype), (height, width, channels)
        )
    between = cv2.INTER_NEAREST if texture.nearest else cv2.INTER_LINEAR
    return cv2.resize(values, (width, height), interpolation=between).reshape(
        height, width, channels
    )


def alpha_mode(material: Material, is_blended: bool) -> Json:
    if material.cutoff:
        return {"alphaMode": "MASK", "alphaCutoff": material.cutoff}
    return {"alphaMode": "BLEND"} if is_blended else {}


def lit_material(
    glb: Glb, material: Material, textures: Sequence[Texture], emission: Array
) -> Json:
    maps = {slot: textures[number] for slot, number in material.textures.items()}

    def packed(key: str, *channels: str) -> Json:
        """A texture of these slots. One slot has three channels of its own."""
        if not (own := [maps[slot] for slot in channels if slot in maps]):
            return {}
        like = max(own, key=lambda texture: texture.pixels.size)
        white = np.full((*like.pixels.shape[:2], 1), 255, np.uint8)
        layers = [
            resampled(maps[slot], like, maps[slot].pixels)
            if slot in maps
            else white.repeat(3 if slot == "colour" else 1, 2)
            for slot in channels
        ]
        return {f"{key}Texture": glb.reference(like, np.dstack(layers), UV_SETS)}

    def relief(key: str, slot: str, scale: float) -> Json:
        return {name: own | {"scale": scale} for name, own in packed(key, slot).items()}

    peak = max(float(emission.max()), 1.0)
    used: Json = {
        "specular": {
            "specularFactor": material.specular,
            "specularColorFactor": [*material.specular_colour],
            **packed("specular", "", "", "", "specular"),
            **packed("specularColor", "specular_colour"),
        }
    }
    if peak > 1:
        used["emissive_strength"] = {"emissiveStrength": peak}
    if material.ior != 1.5:
        used["ior"] = {"ior": material.ior}
    if material.clearcoat:
        used["clearcoat"] = {
            "clearcoatFactor": material.clearcoat,
            "clearcoatRoughnessFactor": material.clearcoat_roughness,
            **packed("clearcoat", "clearcoat", "", ""),
            **packed("clearcoatRoughness", "", "clearcoat_roughness", ""),
            **relief("clearcoatNormal", "clearcoat_normal", material.clearcoat_normal_scale),
        }
    if material.transmission:
        texture = packed("transmission", "transmission", "", "")
        used["transmission"] = {"transmissionFactor": material.transmission} | texture
    if material.unlit and not any(material.emission):
        used = {"unlit": {}}
    return {
        "name": material.name,
        "pbrMetallicRoughness": {
            "baseColorFactor": [*np.clip(material.colour, 0, 1).tolist(), material.opacity],
            "metallicFactor": material.metallic,
            "roughnessFactor": material.roughness,
            **packed("baseColor", "colour", *["opacity"] * ("opacity" in maps)),
            **packed("metallicRoughness", "", "roughness", "metallic"),
        },
        "emissiveFactor": (emission / peak * ("unlit" not in used)).tolist(),
        **packed("emissive", "emission"),
        **relief("normal", "normal", material.normal_scale),
        **alpha_mode(material, material.has_alpha),
        "extensions": {f"KHR_materials_{name}": own for name, own in used.items()},
    }
