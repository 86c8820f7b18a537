"""A scene's materials as the shaders read them: uniforms for drawing, and tables for rays."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from OpenGL import GL

from cavebake.maths.geometry import Array, unit
from cavebake.runtime.gl.storage import Texture2D
from cavebake.shading.material import SLOTS, Material, Texture

BROAD, SHARP, NO_LOBE = 0, 1, -1  # the kinds of lobe

_SHARPEST_BROAD = 0.15  # roughness: a lobe two degrees wide, which coarse texels still resolve


def uploaded(texture: Texture) -> Texture2D:
    """`texture` has its pixels in memory."""
    pixels = texture.pixels
    if pixels.shape[2] == 1:
        image = Texture2D.holding(pixels, GL.GL_R8)
    elif texture.linear:  # unit normals, whose mean is the shorter the more they differ
        normals = unit(pixels / np.float32(127.5) - 1).astype(np.float16)
        image = Texture2D.holding(normals, GL.GL_RGB16F)
    else:
        image = Texture2D.holding(pixels, GL.GL_SRGB8_ALPHA8)
    image.wrap(texture.wrap_u, texture.wrap_v).with_mipmaps()
    return image.magnified_as_tiles() if texture.nearest else image


class GpuMaterial:
    def __init__(
        self,
        material: Material,
        textures: Sequence[Texture],
        images: Sequence[Texture2D],
        most_maps: int,
    ) -> None:
        self.is_stand_in = bool(material.falloff)  # its panel is drawn in its place
        self.is_cut_out = (
            material.is_see_through and material.cutoff > 0 and not material.transmission
        )
        self.is_blended = material.is_see_through and not self.is_cut_out
        usual = at_mean(material, textures)
        gloss = _kind(usual.roughness) if material.is_glossy else NO_LOBE
        is_coated = material.is_glossy and material.clearcoat > 0
        coat = _kind(usual.clearcoat_roughness) if is_coated else NO_LOBE
        self.kinds = {gloss, coat} - {NO_LOBE}
        # A decal borrows the reflections of what it lies on; a lens has its own.
        self.is_lens = material.transmission > 0 or material.keeps_gloss
        self.has_rays = not self.is_blended or self.is_lens or SHARP in self.kinds

        self.uniforms: dict[str, object] = {"record": record_of(material, textures)}
        maps, placings = 0, np.zeros((len(SLOTS), 2, 4), np.float32)
        for slot, number in [*material.textures.items()][:most_maps]:
            place = SLOTS.index(slot)
            placings[place] = placing_of(textures[number], material.factors[place, 0])
            self.uniforms |= {f"map{place}": images[number], "placings": placings.reshape(-1, 4)}
            maps |= 1 << place
        switches = {
            "GLOSSY": material.is_glossy, "COATED": is_coated, "CUT_OUT": self.is_cut_out,
            "BLENDED": self.is_blended, "LENS": self.is_lens,
        }  # fmt: skip
        self.flags = [f"MAPS {maps}", f"GLOSS_KIND {gloss}", f"COAT_KIND {coat}"]
        self.flags += [flag for flag, is_on in switches.items() if is_on]


def _kind(roughness: float) -> int:
    return SHARP if roughness < _SHARPEST_BROAD else BROAD


def at_mean(material: Material, textures: Sequence[Texture]) -> Material:
    """With the mean of each texture that varies its gloss."""
    means = {
        slot: getattr(material, slot) * float(textures[number].pixels.mean()) / 255
        for slot, number in material.maps.items()
        if SLOTS.index(slot) >= SLOTS.index("roughness")
    }
    return replace(material, **means)


def record_of(material: Material, textures: Sequence[Texture]) -> Array:
    """(FACTORS, 4), as shaders/material.glsl reads it."""
    m, is_lit = material, not material.unlit
    return np.array([
        [*m.colour, m.roughness],
        [*m.emission, m.metallic * is_lit],
        [*np.minimum(m.f0 * np.array(m.specular_colour), 1), m.specular * is_lit],
        [m.clearcoat * is_lit, m.clearcoat_roughness, m.opacity, m.transmission * is_lit],
        [m.cutoff, m.unlit or -m.keeps_gloss, m.openness(textures), m.lamp_group + 1],
    ], np.float32)  # fmt: skip


def placing_of(texture: Texture, last: float) -> Array:
    """(2, 4): its transform, beside its set of UVs and one more number."""
    return np.column_stack([np.reshape(texture.transform, (2, 3)), [texture.uv_set, last]])
