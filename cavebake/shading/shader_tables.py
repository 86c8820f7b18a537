"""A scene's materials as the viewer's shaders read them, in rows of four floats.

A material's factors are five rows, which runtime/shaders/material.glsl reads:

    colour                          | roughness
    emission                        | metallic
    F0                              | specular
    clearcoat, its roughness        | opacity, transmission
    cutoff, unlit or -keeps_gloss   | openness, 1 + its group of lamps

The last number is complemented, as by `~`, if the material ignores the vertices' colours.

A UV transform is two rows: those of its matrix, ending in its set of UVs and in one more number.

A ray reads a material's hit record, as in runtime/shaders/hits.glsl: its factors at the mean of
its maps, a UV transform for each of `TRACED_SLOTS`, and a row with the place of its falloff.
The falloffs follow the last record.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from cavebake.maths.geometry import Array
from cavebake.shading.ggx_albedo import ggx_albedos
from cavebake.shading.material import SLOTS, WRAPS, Material, Texture

TRACED_SLOTS = ("colour", "emission", "opacity")  # a ray takes the other textures at their means

_FACTOR_ROWS = 5
_HIT_ROWS = _FACTOR_ROWS + 2 * len(TRACED_SLOTS) + 1
_MOST_LAYERS = 256  # that every GPU takes
_ABSENT = -1.0


@dataclass(frozen=True, eq=False)
class ShaderTables:
    factors: Array  # (M, 5, 4) float32, which each pixel's maps multiply
    uv_transforms: Array  # (M, 2 SLOTS, 4) float32; a normal map's ends in its scale
    hit_records: Array  # (N, 4) float32
    layer_textures: Array  # (L,) int32: the texture in each layer of the array that rays read
    ggx_albedos: Array  # as in `ggx_albedo.py`

    @classmethod
    def of(
        cls,
        materials: Sequence[Material],
        textures: Sequence[Texture],
        offered: Sequence[Material] = (),
    ) -> "ShaderTables":
        """`offered` are the materials of all the scene's choices, which share their layers."""
        layers = _layer_textures(offered or materials)
        return cls(
            factors=np.stack([_factors(material, textures) for material in materials]),
            uv_transforms=np.stack([_uv_transforms(material, textures) for material in materials]),
            hit_records=_hit_records(materials, textures, layers),
            layer_textures=np.array(layers, np.int32),
            ggx_albedos=ggx_albedos(),
        )

    def in_memory(self) -> "ShaderTables":
        """For one whose arrays are still on disk."""
        return ShaderTables(*map(np.asarray, vars(self).values()))

    def mean_roughnesses(self, number: int) -> tuple[float, float]:
        """Of a material's gloss and of its coat."""
        record = self.hit_records[_HIT_ROWS * number : _HIT_ROWS * number + _FACTOR_ROWS]
        return record[0, 3], record[3, 1]

    def with_emissions(self, materials: Sequence[Material]) -> "ShaderTables":
        """For rays. A panel's emission depends on its picture, which the bake does not know."""
        records = np.array(self.hit_records)
        emission_rows = _HIT_ROWS * np.arange(len(materials)) + 1
        records[emission_rows, :3] = [material.emission for material in materials]
        return replace(self, hit_records=records)


def _factors(material: Material, textures: Sequence[Texture]) -> Array:
    if material.unlit:
        material = replace(material, metallic=0, specular=0, clearcoat=0, transmission=0)
    f0 = np.minimum(material.f0 * np.array(material.specular_colour), 1)
    mode = 1 if material.unlit else -int(material.keeps_gloss)
    group = (
        ~(material.lamp_group + 1) if material.ignores_vertex_colours else material.lamp_group + 1
    )
    rows = [
        [*material.colour, material.roughness],
        [*material.emission, material.metallic],
        [*f0, material.specular],
        [material.clearcoat, material.clearcoat_roughness, material.opacity, material.transmission],
        [material.cutoff, mode, material.openness(textures), group],
    ]
    return np.array(rows, np.float32)


def _uv_transform(texture: Texture, last: float) -> Array:
    return np.column_stack([np.reshape(texture.transform, (2, 3)), [texture.uv_set, last]])


def _uv_transforms(material: Material, textures: Sequence[Texture]) -> Array:
    transforms = np.zeros((len(SLOTS), 2, 4), np.float32)
    for slot, number in material.textures.items():
        place = SLOTS.index(slot)
        transforms[place] = _uv_transform(textures[number], material.factors[place, 0])
    return transforms.reshape(-1, 4)


def _layer_textures(materials: Sequence[Material]) -> list[int]:
    used = [
        material.textures[slot]
        for material in materials
        for slot in TRACED_SLOTS
        if slot in material.textures
    ]
    return [*dict.fromkeys(used)][:_MOST_LAYERS]


def _hit_records(
    materials: Sequence[Material], textures: Sequence[Texture], layers: list[int]
) -> Array:
    records = np.full((len(materials), _HIT_ROWS, 4), _ABSENT)
    falloffs: list[list[float]] = []
    for record, material in zip(records, materials, strict=True):
        record[:_FACTOR_ROWS] = _factors(material.at_mean(textures), textures)
        transforms = record[_FACTOR_ROWS:-1].reshape(-1, 2, 4)
        for place, slot in enumerate(TRACED_SLOTS):
            number = material.textures.get(slot)
            if number is not None and number in layers:
                transforms[place] = _layer_transform(textures[number], layers.index(number))
        if material.falloff:
            record[-1] = _HIT_ROWS * len(materials) + len(falloffs)
            falloffs += _falloff_rows(material.falloff)
    return np.vstack([records.reshape(-1, 4), *falloffs]).astype(np.float32)


def _layer_transform(texture: Texture, layer: int) -> Array:
    """It ends in 9 * the layer + 3 * the wrap down + the wrap across."""
    code = 9 * layer + 3 * WRAPS.index(texture.wrap_v) + WRAPS.index(texture.wrap_u)
    return _uv_transform(texture, code)


def _falloff_rows(factors: list[float]) -> list[list[float]]:
    """One for each degree: the factor there, and at the next."""
    following = [*factors[1:], 0.0]
    return [[here, after, 0.0, 0.0] for here, after in zip(factors, following, strict=True)]
