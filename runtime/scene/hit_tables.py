"""What a shader's ray reads where it hits, as in shaders/hits.glsl."""

from collections.abc import Sequence

import numpy as np
from OpenGL import GL

from cavebake.artifacts.formats import Transfer
from cavebake.runtime.gl.program import ScreenPass
from cavebake.runtime.gl.storage import BufferTexture, Texture2D, TextureArray
from cavebake.runtime.scene.geometry import Geometry
from cavebake.runtime.scene.materials import uploaded
from cavebake.shading.material import Material
from cavebake.shading.shader_tables import TRACED_SLOTS, ShaderTables

_LARGEST_SIDE = 512  # of a layer
_MOST_TEXELS = 1 << 24  # of all layers


class HitTables:
    def __init__(self, transfer: Transfer, geometry: Geometry) -> None:
        """May bind another framebuffer."""
        tables = transfer.shader_tables
        self._records = BufferTexture.holding(tables.hit_records, GL.GL_RGBA32F)
        self._layer_textures = np.asarray(tables.layer_textures).tolist()
        count = len(self._layer_textures)
        side = min(_LARGEST_SIDE, int((_MOST_TEXELS / count) ** 0.5)) if count else 1
        self._layers = TextureArray(side, count or 1)
        self._resample = ScreenPass("layer.frag")
        for number in self._layer_textures:
            self._fill_layer(number, geometry.images[number])

        offered = [material for choice in transfer.choices for material in choice.materials]
        self.flags = [*_features([*transfer.materials, *offered]), *geometry.flags]
        own = {"records": self._records, "patterns": self._layers}
        self.uniforms = geometry.tables | own

    def wear(self, tables: ShaderTables) -> None:
        self._records.buffer.fill(tables.hit_records)

    def take_pictures(self, showing: Transfer) -> None:
        for material in showing.materials:
            if material.falloff and material.emission_texture in self._layer_textures:
                picture = uploaded(showing.textures[material.emission_texture])
                self._fill_layer(material.emission_texture, picture)
                picture.release()

    def release(self) -> None:
        for table in (self._records, self._layers):
            table.release()

    def _fill_layer(self, texture: int, image: Texture2D) -> None:
        with self._layers.as_target(self._layer_textures.index(texture)):
            self._resample.run(source=image)


def _features(materials: Sequence[Material]) -> list[str]:
    """The shader leaves out what no material has."""
    features = {
        "GLOSSY": True,
        "COATED": any(material.clearcoat for material in materials),
        "FALLOFFS": any(material.falloff for material in materials),
        "SEE_THROUGH": any(material.is_see_through for material in materials),
    }
    for slot in TRACED_SLOTS:
        features[f"{slot.upper()}_PATTERNS"] = any(slot in each.textures for each in materials)
    return [flag for flag, is_on in features.items() if is_on]
