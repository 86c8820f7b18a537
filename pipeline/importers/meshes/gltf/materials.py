"""glTF's materials and their extensions."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from cavebake.pipeline.importers.common.model import USUAL_F0, SourceMaterial
from cavebake.pipeline.importers.common.textures import ALPHA, BLUE, GREEN, RED
from cavebake.pipeline.importers.meshes.gltf.data import Json
from cavebake.pipeline.importers.meshes.gltf.textures import GltfTextures
from cavebake.shading.material import Texture

_PREFIX = "KHR_materials_"
_EXTENSIONS = (
    "clearcoat",
    "emissive_strength",
    "ior",
    "pbrSpecularGlossiness",
    "specular",
    "transmission",
    "unlit",
    "variants",
)
READ_IN_FULL = (
    *(_PREFIX + name for name in _EXTENSIONS),
    "KHR_texture_transform",
    "EXT_texture_webp",
)

_DENSEST = 4.0  # germanium's index. Converters write 0 or 1000 to mean a reflectance of 1


class GltfMaterial(NamedTuple):
    material: SourceMaterial
    uv_sets: tuple[int, ...] = ()  # the file's numbers for its textures' sets 0 and 1
    uses_alpha: bool = False


def read_material(source: Json, textures: GltfTextures) -> GltfMaterial:
    reader = _MaterialReader(source, textures)
    material = reader.material()
    wanted = dict.fromkeys(texture.uv_set for texture in material.textures.values())
    uv_sets = sorted([*wanted][:2])
    placed = {
        slot: replace(texture, uv_set=uv_sets.index(texture.uv_set))
        for slot, texture in material.textures.items()
        if texture.uv_set in uv_sets
    }
    dropped = [n for n in source.get("extensions", {}) if "_materials_" in n]
    dropped = [name for name in dropped if name not in READ_IN_FULL]
    if len(placed) < len(material.textures):
        dropped.append("textures on a third set of UVs")
    material = replace(material, textures=placed, dropped=tuple(dropped))
    return GltfMaterial(material, tuple(uv_sets), reader.uses_alpha)


class _MaterialReader:
    """A texture whose factor is 0 changes nothing, and is not decoded."""

    def __init__(self, source: Json, textures: GltfTextures) -> None:
        self._source = source
        self._textures = textures
        self._maps: dict[str, Texture | None] = {}
        self._is_mask = source.get("alphaMode") == "MASK"
        self._cutoff = float(source.get("alphaCutoff", 0.5)) if self._is_mask else 0.0
        self.uses_alpha = self._cutoff > 0 or source.get("alphaMode") == "BLEND"

    def material(self) -> SourceMaterial:
        material = self._base()
        if self._extension("unlit") is not None:
            return replace(material, unlit=True).with_textures(self._maps)
        if (older := self._extension("pbrSpecularGlossiness")) is not None:
            material = self._specular_glossiness(material, older)
        else:
            material = self._specular(self._metallic_roughness(material))
        clear = self._extension("transmission") or {}
        material = replace(
            self._clearcoat(material),
            emission=self._emission(),
            normal_scale=self._normals("normal", self._source.get("normalTexture")),
            transmission=self._scalar("transmission", clear, "transmission", 0, RED),
        )
        return material.with_textures(self._maps)

    def _extension(self, name: str) -> Json | None:
        found: Json | None = self._source.get("extensions", {}).get(_PREFIX + name)
        return found

    def _scalar(self, slot: str, table: Json, key: str, default: float, channel: int) -> float:
        """Returns the factor, and notes the texture."""
        factor = float(table.get(f"{key}Factor", default))
        if factor > 0:
            self._maps[slot] = self._textures.channel(table.get(f"{key}Texture"), channel)
        return factor

    def _normals(self, slot: str, reference: Json | None) -> float:
        """Returns the scale, and notes the texture."""
        scale = float((reference or {}).get("scale", 1))
        if scale:
            self._maps[slot] = self._textures.normals(reference)
        return scale if self._maps.get(slot) else 1.0

    def _base(self) -> SourceMaterial:
        table = self._extension("pbrSpecularGlossiness")
        key = "diffuse"
        if table is None:
            table = self._source.get("pbrMetallicRoughness", {})
            key = "baseColor"
        red, green, blue, *rest = map(float, table.get(f"{key}Factor", (1, 1, 1)))
        alpha = rest[0] if rest else 1.0
        self._maps["colour"] = self._textures.colours(table.get(f"{key}Texture"))
        if self.uses_alpha:
            self._maps["opacity"] = self._textures.channel(table.get(f"{key}Texture"), ALPHA)
        return SourceMaterial(
            str(self._source.get("name", "")),
            (red, green, blue),
            opacity=alpha if self.uses_alpha else 1.0,
            cutoff=self._cutoff,
            single_sided=not self._source.get("doubleSided", False),
        )

    def _emission(self) -> tuple[float, ...]:
        strength = (self._extension("emissive_strength") or {}).get("emissiveStrength", 1)
        emission = np.array(self._source.get("emissiveFactor", [0, 0, 0]), float).reshape(3)
        emission *= strength
        if emission.any() and (reference := self._source.get("emissiveTexture")):
            self._maps["emission"] = self._textures.colours(reference)
            emission *= self._maps["emission"] is not None  # or else the whole part would glow
        return tuple(emission.tolist())

    def _metallic_roughness(self, material: SourceMaterial) -> SourceMaterial:
        pbr = self._source.get("pbrMetallicRoughness", {})
        pbr = pbr | dict.fromkeys(
            ("roughnessTexture", "metallicTexture"), pbr.get("metallicRoughnessTexture")
        )
        return replace(
            material,
            roughness=self._scalar("roughness", pbr, "roughness", 1, GREEN),
            metallic=self._scalar("metallic", pbr, "metallic", 1, BLUE),
        )

    def _specular(self, material: SourceMaterial) -> SourceMaterial:
        table = self._extension("specular") or {}
        specular = self._scalar("specular", table, "specular", 1, ALPHA)
        tint = np.array(table.get("specularColorFactor", [1, 1, 1]), float).reshape(3)
        if specular > 0 and tint.any():
            reference = table.get("specularColorTexture")
            self._maps["specular_colour"] = self._textures.colours(reference)
        ior = float((self._extension("ior") or {}).get("ior", material.ior))
        if ior == 0 or ior > _DENSEST:  # the same reflectance, at an index that a substance has
            tint = tint * ((ior - 1) / (ior + 1)) ** 2 / USUAL_F0
            ior = material.ior
        return replace(material, specular=specular, specular_colour=tuple(tint.tolist()), ior=ior)

    def _specular_glossiness(self, material: SourceMaterial, table: Json) -> SourceMaterial:
        """Exact: its specular colour is the reflectance at normal incidence of a dielectric."""
        f0 = np.array(table.get("specularFactor", [1, 1, 1]), float).reshape(3)
        glossiness = float(np.clip(np.nan_to_num(table.get("glossinessFactor", 1)), 0, 1))
        reference = table.get("specularGlossinessTexture")
        roughness = 1 - glossiness
        if f0.any():
            self._maps["specular_colour"] = self._textures.colours(reference)
        if glossiness and (gloss := self._textures.channel(reference, ALPHA)):
            pixels = np.rint(255 - glossiness * np.arange(256)).astype(np.uint8)[gloss.pixels]
            self._maps["roughness"] = replace(gloss, pixels=pixels)
            roughness = 1.0
        tint = tuple((f0 / USUAL_F0).tolist())
        return replace(material, roughness=roughness, specular=1.0, specular_colour=tint)

    def _clearcoat(self, material: SourceMaterial) -> SourceMaterial:
        coat = self._extension("clearcoat") or {}
        clearcoat = self._scalar("clearcoat", coat, "clearcoat", 0, RED)
        if not clearcoat > 0:
            return material
        roughness = self._scalar("clearcoat_roughness", coat, "clearcoatRoughness", 0, GREEN)
        scale = self._normals("clearcoat_normal", coat.get("clearcoatNormalTexture"))
        return replace(
            material,
            clearcoat=clearcoat,
            clearcoat_roughness=roughness,
            clearcoat_normal_scale=scale,
        )
