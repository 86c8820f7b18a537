"""A material under one light as an unlit one: a texture, which the vertices' colours multiply."""

from collections.abc import Sequence

import numpy as np

from cavebake.maths.colour import srgb_from_linear, to_bytes
from cavebake.maths.geometry import Array
from cavebake.pipeline.export.gltf.baked import RelitScene
from cavebake.pipeline.export.gltf.materials import alpha_mode, resampled
from cavebake.pipeline.export.gltf.writer import Glb, Json
from cavebake.shading.ggx_albedo import GLASS_F0, SIDE, ggx_albedos
from cavebake.shading.material import DECODED, Material, Texture

UNLIT: Json = {"extensions": {"KHR_materials_unlit": {}}}

_USUAL_VIEW = round(0.5**0.25 * (SIDE - 1))  # the column for 45 degrees: half of all are steeper
_LEAST_ALPHA = 1 / 255
_KEPT_SLOTS = ("colour", "opacity", "transmission")  # besides the emission
_LEAST_GLOW = 0.25  # of the reflected light: a fainter glow loses its texture to the colour's


class UnlitMaterial:
    def __init__(
        self, material: Material, textures: Sequence[Texture], lit: RelitScene, light: Array
    ) -> None:
        """`light` is what some of its points get."""
        self._source = material
        self._maps = {slot: textures[number] for slot, number in material.textures.items()}
        at_mean = material.at_mean(textures)
        self._metallic = at_mean.metallic
        self._gloss = 0.0 if material.unlit else _gloss_albedo(at_mean)
        self._openness = 0.0 if material.unlit else material.openness(textures)

        usual_light = light.mean(axis=0)
        emission = lit.emission_of(material)
        glow_map = self._maps.get("colour" if material.emits_its_colour else "emission")
        glow = _texels(glow_map, glow_map)
        mean_glow = emission * glow.mean(axis=(0, 1))
        mean_albedo, _ = self._surface(None)
        reflected = (mean_albedo * usual_light).sum()
        self._glows = bool(glow_map) and mean_glow.sum() > _LEAST_GLOW * reflected

        kept = [self._maps[slot] for slot in _KEPT_SLOTS if slot in self._maps]
        finest = max(kept, key=lambda texture: texture.pixels.size, default=None)
        self.like = glow_map if self._glows else finest  # whose size and mapping its texture takes
        texels, self._alphas = self._surface(self.like)
        if self._glows:  # the vertices cannot vary one part of a sum, so its light is even
            texels = texels * usual_light + glow * emission
        self._peak = np.maximum(texels.max(axis=(0, 1)), 1e-9)
        self._texels = texels / self._peak
        self._emission = mean_glow / np.maximum(self._texels.mean(axis=(0, 1)), 1e-3)

    def vertex_colours(self, light: Array) -> Array:
        """cd/m2, for a texel of 1."""
        if self._glows:
            return np.broadcast_to(self._peak, light.shape)
        return np.asarray(light * self._peak + self._emission)

    def material(self, glb: Glb) -> Json:
        source = self._source
        peak = float(self._alphas.max())
        values: Json = {"baseColorFactor": [1, 1, 1, peak], "metallicFactor": 0}
        if self.like:
            size = self.like.pixels.shape[:2]
            layers = [srgb_from_linear(np.broadcast_to(self._texels, (*size, 3)))]
            if self._alphas.min() < peak:
                layers.append(self._alphas / peak)
            pixels = to_bytes(np.dstack(layers))
            values["baseColorTexture"] = glb.reference(self.like, pixels, uv_sets=(0, 0))
        blending = alpha_mode(source, source.is_see_through)
        return {"name": source.name, "pbrMetallicRoughness": values} | blending | UNLIT

    def _surface(self, like: Texture | None) -> tuple[Array, Array]:
        """The albedo and the alpha, at the texels of `like`. An alpha passes only grey, so the rest
        of a coloured lens's light is painted on, as if it stood before its own surroundings."""
        source = self._source
        maps = self._maps
        body = _texels(maps.get("colour"), like) * source.colour
        opacity = _texels(maps.get("opacity"), like) * source.opacity
        albedo = body * self._openness * (1 - self._gloss) + self._gloss
        if source.unlit or not source.transmission:
            return albedo, opacity
        share = _texels(maps.get("transmission"), like) * source.transmission
        passing = body * share * (1 - self._metallic) * (1 - self._gloss)
        grey = passing.mean(axis=2, keepdims=True)
        stopped = np.maximum(1 - grey, _LEAST_ALPHA)
        return (albedo - grey).clip(0) / stopped, opacity * stopped


def _gloss_albedo(material: Material) -> float:
    """The share of even light that its gloss and its coat reflect in a usual view."""

    def albedo(f0: float, roughness: float) -> float:
        return float(ggx_albedos()[round(roughness * (SIDE - 1)), _USUAL_VIEW] @ [f0, 1])

    coat = material.clearcoat * albedo(GLASS_F0, material.clearcoat_roughness)
    gloss = material.specular * (1 - material.metallic) * albedo(material.f0, material.roughness)
    return coat + (1 - coat) * gloss


def _texels(texture: Texture | None, like: Texture | None) -> Array:
    """(H, W, channels) linear, at the texels of `like`; or (1, 1, channels)."""
    if texture is None:
        return np.ones((1, 1, 1), np.float32)
    values = DECODED[int(texture.linear)].astype(np.float32)[texture.pixels]
    return resampled(texture, like, values) if like else values.mean(axis=(0, 1), keepdims=True)
