"""A model's distinct materials, textures and parts, numbered, with every value in its range."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, fields, replace
from typing import Any, TypeVar

import numpy as np

from cavebake.maths.geometry import Array
from cavebake.pipeline.importers.common.model import Piece, SourceMaterial
from cavebake.shading.material import Finish, Material, Texture

T = TypeVar("T")

_HUGE = 1e12  # products of a few such values are still finite in float32
_FLAGS = "unlit", "keeps_gloss", "has_vertex_alpha", "ignores_vertex_colours"
_RANGES = {  # where it is not 0 to 1
    "specular_colour": (0.0, 100.0),  # it scales a reflectance of a few per cent
    "ior": (1.0, 4.0),
    "normal_scale": (-100.0, 100.0),
    "clearcoat_normal_scale": (-100.0, 100.0),
}


@dataclass(frozen=True)
class Palette:
    materials: list[Material]
    textures: list[Texture]
    parts: list[str]
    piece_material: Array
    piece_part: Array
    piece_number: Array  # the same for those that share their material and all their names
    piece_names: list[list[str]]  # by that number
    variants: dict[str, list[int]]  # their materials in each variant, by that number too


def make_palette(pieces: list[Piece]) -> Palette:
    variants = [*pieces[0].variants] if pieces else []
    each_in_turn = [_source_of(piece, variant) for variant in (None, *variants) for piece in pieces]
    sources, worn = _numbered(each_in_turn)
    worn = worn.reshape(1 + len(variants), -1)
    parts, piece_part = _numbered([piece.names[0] for piece in pieces])
    textures = {_key_of(each): each for source in sources for each in source.textures.values()}
    texture_numbers = {key: number for number, key in enumerate(textures)}
    materials = []
    for source in sources:
        maps = {slot: texture_numbers[_key_of(each)] for slot, each in source.textures.items()}
        materials.append(_material(source, maps))
    finite_textures = [
        replace(texture, transform=_within(texture.transform, -_HUGE, _HUGE))
        for texture in textures.values()
    ]
    names = (piece.names for piece in pieces)
    distinct, numbers = _numbered([*zip(names, map(tuple, worn.T.tolist()), strict=True)])
    piece_names = [[*own] for own, _ in distinct]
    in_variants = {name: [own[n] for _, own in distinct] for n, name in enumerate(variants, 1)}
    return Palette(
        materials, finite_textures, parts, worn[0], piece_part, numbers, piece_names, in_variants
    )


def _source_of(piece: Piece, variant: str | None) -> SourceMaterial:
    """A variant's material goes by the name of the one that it replaces."""
    source = piece.material
    if variant is not None:
        source = replace(piece.variants[variant], name=source.name)
    return source if piece.alphas is None else replace(source, has_vertex_alpha=True)


def _key_of(texture: Texture) -> Hashable:
    """The same for two textures that sample one image in the same way."""
    sampler = texture.linear, texture.nearest, texture.wrap_u, texture.wrap_v
    return id(texture.pixels), sampler, texture.uv_set, tuple(texture.transform)


def _material(source: SourceMaterial, maps: dict[str, int]) -> Material:
    finish: dict[str, Any] = {
        field.name: _within(getattr(source, field.name), *_RANGES.get(field.name, (0.0, 1.0)))
        for field in fields(Finish)
    }
    finish |= {flag: getattr(source, flag) for flag in _FLAGS}
    is_opacity_even = "opacity" not in maps and not source.has_vertex_alpha
    if finish["cutoff"] and is_opacity_even:  # it is all there, or not at all
        finish["opacity"] = float(finish["opacity"] >= source.cutoff)
        finish["cutoff"] = 0.0
    return Material(
        source.name,
        _within(_rgb(source.colour), 0.0, 1.0),
        maps.pop("colour", -1),
        _within(_rgb(source.emission), 0.0, _HUGE),
        maps.pop("emission", -1),
        maps,
        **finish,
    )


def _rgb(values: Sequence[float]) -> list[float]:
    """A damaged file may give more than three, or fewer."""
    return [*values, 0, 0, 0][:3]


def _within(values: float | Sequence[float], least: float, most: float) -> Any:
    return np.clip(np.nan_to_num(np.array(values, float)), least, most).tolist()


def _numbered(items: list[T]) -> tuple[list[T], Array]:
    """The distinct items, and each item's place among them."""
    places: dict[T, int] = {}
    numbers = [places.setdefault(item, len(places)) for item in items]
    return list(places), np.array(numbers, np.int32)
