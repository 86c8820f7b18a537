"""A material under one light as an unlit one: a texture, which the vertices' colours multiply."""

from collections.abc import Sequence

import numpy as np

from cavebake.maths.colour import linear_from_srgb, srgb_from_linear, to_bytes
from cavebake.maths.geometry import Array
from cavebake.pipeline.export.gltf.baked import LitScene
from cavebake.pipeline.export.gltf.materials import alpha_mode, resampled
from cavebake.pipeline.export.gltf.writer import Glb, Json
from cavebake.shading.ggx_albedo import GLASS_F0, SIDE, ggx_albedos
from cavebake.shading.material import Material, Texture

UNLIT: Json = {"extensions": {"KHR_materials_unlit": {}}}

_USUAL_VIEW = round(0.5**0.25 * (SIDE - 1))  # the column for 45 degrees: half of all are steeper
_CODES = (np.arange(256) / 255).astype(np.float32)
_DECODED = linear_from_srgb(_CODES).astype(np.float32), _CODES  # by `Texture.linear`
_LEAST_ALPHA = 1 / 255
_PATTERNS = ("colour", "opacity", "transmission")  # the slots that it keeps, besides the emission


class Paint:
    def __init__(
        self, material: Material, textures: Sequence[Texture], lit: LitScene, light: Array
    ) -> None:
        """`light` is what some of its points get."""
        self._source = material
        self._maps = maps = {slot: textures[number] for slot, number in material.textures.items()}
        usual = light.mean(axis=0)
        is_plain = material.unlit and not any(material.emission)
        glow_map = maps.get("colour" if is_plain else "emission")
        emission = lit.emission_of(material)
        glow_mean = _texels(glow_map, glow_map).mean(axis=(0, 1))
        self._gloss = _mean_gloss(material, maps) * (not material.unlit)
        self._openness = material.openness(textures) * (not material.unlit)

        reflected = (self._surface(None)[0] * usual).sum()
        self._glows = bool(glow_map) and (emission * glow_mean).sum() > reflected / 4
        patterns = [maps[slot] for slot in _PATTERNS if slot in maps]
        finest = max(patterns, key=lambda texture: texture.pixels.size, default=None)
        self.like = glow_map if self._glows else finest
        texels, self._alphas = self._surface(self.like)
        if self._glows:  # the vertices cannot vary one part of a sum, so its light is even
            texels = texels * usual + _texels(glow_map, glow_map) * emission
        self._peak = np.maximum(texels.max(axis=(0, 1)), 1e-9)
        self._texels = texels / self._peak
        self._emission = emission * glow_mean / np.maximum(self._texels.mean(axis=(0, 1)), 1e-3)

    def vertex_colours(self, light: Array) -> Array:
        """cd/m2, for a texel of 1."""
        return np.asarray(
            0 * light + self._peak if self._glows else light * self._peak + self._emission
        )

    def material(self, glb: Glb) -> Json:
        source, peak = self._source, float(self._alphas.max())
        values: Json = {"baseColorFactor": [1, 1, 1, peak], "metallicFactor": 0}
        if self.like:
            size = self.like.pixels.shape[:2]
            layers = [srgb_from_linear(np.broadcast_to(self._texels, (*size, 3)))]
            if self._alphas.min() < peak:
                layers.append(self._alphas / peak)
            values["baseColorTexture"] = glb.reference(
                self.like, to_bytes(np.dstack(layers)), (0, 0)
            )
        blending = alpha_mode(source, source.is_see_through)
        return {"name": source.name, "pbrMetallicRoughness": values} | blending | UNLIT

    def _surface(self, like: Texture | None) -> tuple[Array, Array]:
        """The albedo and the alpha, at the texels of `like`. An alpha passes only grey, so the rest
        of a coloured lens's light is painted on, as if it stood before its own surroundings."""
        source, maps = self._source, self._maps
        body = _texels(maps.get("colour"), like) * source.colour
        opacity = _texels(maps.get("opacity"), like) * source.opacity
        albedo = body * self._openness * (1 - self._gloss) + self._gloss
        if source.unlit or not source.transmission:
            return albedo, opacity
        share = _texels(maps.get("transmission"), like) * source.transmission
        passing = body * share * (1 - _mean("metallic", source, maps)) * (1 - self._gloss)
        grey = passing.mean(axis=2, keepdims=True)
        stopped = np.maximum(1 - grey, _LEAST_ALPHA)
        return (albedo - grey).clip(0) / stopped, opacity * stopped


def _mean(slot: str, material: Material, maps: dict[str, Texture]) -> float:
    varied = maps[slot].pixels.mean() / 255 if slot in maps else 1
    return float(getattr(material, slot) * varied)


def _mean_gloss(material: Material, maps: dict[str, Texture]) -> float:
    """The share of even light that its gloss and its coat reflect in a usual view."""

    def mean(slot: str) -> float:
        return _mean(slot, material, maps)

    def albedo(f0: float, roughness: str) -> float:
        return float(ggx_albedos()[round(mean(roughness) * (SIDE - 1)), _USUAL_VIEW] @ [f0, 1])

    coat = mean("clearcoat") * albedo(GLASS_F0, "clearcoat_roughness")
    gloss = mean("specular") * (1 - mean("metallic")) * albedo(material.f0, "roughness")
    return coat + (1 - coat) * gloss


def _texels(texture: Texture | None, like: Texture | None) -> Array:
    """(H, W, channels) linear, at the texels of `like`; or (1, 1, channels)."""
    if texture is None:
        return np.ones((1, 1, 1), np.float32)
    values = _DECODED[texture.linear][texture.pixels]
    return resampled(texture, like, values) if like else values.mean(axis=(0, 1), keepdims=True)
