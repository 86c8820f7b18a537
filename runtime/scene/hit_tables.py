"""What a shader's ray reads where it hits, as in shaders/hits.glsl."""

from collections.abc import Sequence

import numpy as np
from OpenGL import GL

from cavebake.artifacts.formats import Transfer
from cavebake.maths.geometry import Array
from cavebake.runtime.gl.storage import Buffer, BufferTexture, GpuTexture, TextureArray
from cavebake.runtime.scene.materials import at_mean, placing_of, record_of
from cavebake.shading.material import Material, Texture

_PATTERNS = ("colour", "emission", "opacity")  # the other textures count by their means
_WRAPS = ("repeat", "mirror", "clamp")
_MOST_LAYERS = 256  # that every GPU takes
_LARGEST_SIDE, _MOST_TEXELS = 512, 1 << 24  # of a layer, and of all


class HitTables:
    def __init__(self, transfer: Transfer, textures: Sequence[Texture]) -> None:
        materials = transfer.materials
        used = [(s, m.textures[s]) for m in materials for s in _PATTERNS if s in m.textures]
        layers = [*dict.fromkeys(number for _, number in used)][:_MOST_LAYERS]
        records = _with_falloffs([_record(m, textures, layers) for m in materials], materials)
        self.flags = ["GLOSSY", *sorted({f"{slot.upper()}_PATTERNS" for slot, _ in used})]
        self.flags += ["COATED"] * any(material.clearcoat for material in materials)
        self.flags += ["FALLOFFS"] * any(material.falloff for material in materials)
        self.flags += ["SEE_THROUGH"] * any(material.is_see_through for material in materials)
        self.flags += ["ALPHAS"] * (len(transfer.alphas) > 0)
        self.uniforms: dict[str, GpuTexture] = {
            "splits": BufferTexture(Buffer.holding(transfer.splits), GL.GL_R32I, 4),
            "faces": BufferTexture(Buffer.holding(transfer.faces), GL.GL_R32I, 4),
            "vertices": BufferTexture(Buffer.holding(_vertices(transfer)), GL.GL_RGBA32F, 16),
            "records": BufferTexture(Buffer.holding(records), GL.GL_RGBA32F, 16),
        }
        if layers:
            side = min(_LARGEST_SIDE, int((_MOST_TEXELS / len(layers)) ** 0.5))
            pixels = np.stack([_layer(textures[number], side) for number in layers])
            self.uniforms["patterns"] = TextureArray(pixels)

    def release(self) -> None:
        for table in self.uniforms.values():
            table.release()


def _vertices(transfer: Transfer) -> Array:
    table = np.ones((len(transfer.positions), 3 + bool(len(transfer.alphas)), 4), np.float32)
    table[:, 0, :3], table[:, :2, 3] = transfer.normals[...], transfer.sides[...]
    for part, values in (
        (table[:, 1, :3], transfer.colours),
        (table[:, 2, :2], transfer.uvs),
        (table[:, 2, 2:], transfer.second_uvs),
        (table[:, -1, :1], transfer.alphas),
    ):
        part[: len(values)] = values[...]
    return table


def _record(material: Material, textures: Sequence[Texture], layers: list[int]) -> Array:
    rows = [record_of(at_mean(material, textures), textures)]
    for number in (material.textures.get(slot, -1) for slot in _PATTERNS):
        if number in layers:
            wrap_u, wrap_v = map(_WRAPS.index, (textures[number].wrap_u, textures[number].wrap_v))
            rows.append(
                placing_of(textures[number], 9 * layers.index(number) + 3 * wrap_v + wrap_u)
            )
        else:
            rows.append(np.full((2, 4), -1))
    return np.concatenate([*rows, np.full((1, 4), -1)])


def _with_falloffs(records: list[Array], materials: Sequence[Material]) -> Array:
    """A falloff has a row for each degree: its factor there, and at the next."""
    for record, material in zip([*records], materials, strict=True):
        if factors := material.falloff:
            record[-1] = sum(map(len, records))
            records.append(np.tile(np.column_stack([factors, [*factors[1:], 0]]), 2))
    return np.concatenate(records).astype(np.float32)


def _layer(texture: Texture, side: int) -> Array:
    """(side, side, 4); a single channel is the alpha too."""
    from PIL import Image

    pixels = texture.pixels
    are_tiles = texture.nearest and max(pixels.shape) <= side
    between = Image.Resampling.NEAREST if are_tiles else Image.Resampling.BILINEAR
    image = Image.fromarray(pixels.squeeze(2) if pixels.shape[2] == 1 else pixels)
    small = np.asarray(image.resize((side, side), between).convert("RGB"))
    return np.dstack([small, small[..., 0]])
