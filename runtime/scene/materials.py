"""A scene's textures on the GPU, and the flags and uniforms that draw each material."""

from collections.abc import Container, Sequence

import numpy as np
from OpenGL import GL

from cavebake.artifacts.packing import read_array
from cavebake.maths.geometry import unit
from cavebake.runtime.gl.storage import Texture2D
from cavebake.shading.material import SLOTS, Material, Texture
from cavebake.shading.shader_tables import ShaderTables

BROAD, SHARP, NO_LOBE = 0, 1, -1  # the kinds of lobe

_SHARPEST_BROAD = 0.15  # roughness: a lobe two degrees wide, which coarse texels still resolve


def uploaded(texture: Texture) -> Texture2D:
    pixels = texture.pixels
    if pixels.shape[2] == 1:
        image = Texture2D.holding(pixels, GL.GL_R8)
    elif texture.linear:  # unit normals, whose mean is the shorter the more they differ
        normals = unit(read_array(pixels) / np.float32(127.5) - 1).astype(np.float16)
        image = Texture2D.holding(normals, GL.GL_RGB16F)
    else:
        image = Texture2D.holding(pixels, GL.GL_SRGB8_ALPHA8)
    image.wrap(texture.wrap_u, texture.wrap_v).with_mipmaps()
    return image.magnified_as_tiles() if texture.nearest else image


class GpuMaterial:
    def __init__(
        self,
        material: Material,
        number: int,
        tables: ShaderTables,
        images: Sequence[Texture2D],
        projected: Container[int],
        most_maps: int,
    ) -> None:
        """`projected` are those of the images that need no UVs."""
        self.is_stand_in = bool(material.falloff)  # its panel is drawn in its place
        is_masked = material.cutoff > 0 and not material.transmission
        self.is_cut_out = material.is_see_through and is_masked
        self.is_blended = material.is_see_through and not is_masked
        is_coated = material.is_glossy and material.clearcoat > 0
        gloss_roughness, coat_roughness = tables.mean_roughnesses(number)
        gloss = _lobe_kind(gloss_roughness) if material.is_glossy else NO_LOBE
        coat = _lobe_kind(coat_roughness) if is_coated else NO_LOBE
        self.kinds = {gloss, coat} - {NO_LOBE}
        # A decal borrows the reflections of what it lies on; a lens has its own.
        self.is_lens = material.transmission > 0 or material.keeps_gloss
        self.has_rays = not self.is_blended or self.is_lens or SHARP in self.kinds

        slots = [*material.textures.items()][:most_maps]
        maps = {SLOTS.index(slot): images[texture] for slot, texture in slots}
        self.uniforms: dict[str, object] = {"record": tables.factors[number]}
        if maps:
            self.uniforms["placings"] = tables.uv_transforms[number]
            self.uniforms |= {f"map{place}": image for place, image in maps.items()}
        switches = {
            "GLOSSY": material.is_glossy,
            "COATED": is_coated,
            "CUT_OUT": self.is_cut_out,
            "BLENDED": self.is_blended,
            "LENS": self.is_lens,
        }
        map_bits = sum(1 << place for place in maps)
        self.flags = [f"MAPS {map_bits}", f"GLOSS_KIND {gloss}", f"COAT_KIND {coat}"]
        projected_bits = sum(1 << SLOTS.index(slot) for slot, n in slots if n in projected)
        self.flags.append(f"PROJECTED {projected_bits}")
        self.flags += [flag for flag, is_on in switches.items() if is_on]


def _lobe_kind(roughness: float) -> int:
    return SHARP if roughness < _SHARPEST_BROAD else BROAD
