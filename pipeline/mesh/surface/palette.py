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


def make_palette(pieces: list[Piece]) -> Palette:
    sources, piece_material = _numbered([*map(_source_of, pieces)])
    parts, piece_part = _numbered([piece.names[0] for piece in pieces])
    textures = {_likeness(t): t for source in sources for t in source.textures.values()}
    numbers = {likeness: number for number, likeness in enumerate(textures)}
    materials = [
        _material(source, {slot: numbers[_likeness(t)] for slot, t in source.textures.items()})
        for source in sources
    ]
    finite = [replace(t, transform=_within(t.transform, -_HUGE, _HUGE)) for t in textures.values()]
    return Palette(materials, finite, parts, piece_material, piece_part)


def _source_of(piece: Piece) -> SourceMaterial:
    return (
        piece.material if piece.alphas is None else replace(piece.material, has_vertex_alpha=True)
    )


def _likeness(texture: Texture) -> Hashable:
    placing = texture.wrap_u, texture.wrap_v, texture.uv_set, *texture.transform
    return id(texture.pixels), texture.linear, texture.nearest, placing


def _material(source: SourceMaterial, maps: dict[str, int]) -> Material:
    finish: dict[str, Any] = {
        field.name: _within(getattr(source, field.name), *_RANGES.get(field.name, (0.0, 1.0)))
        for field in fields(Finish)
    }
    finish |= {flag: getattr(source, flag) for flag in ("unlit", "keeps_gloss", "has_vertex_alpha")}
    is_even = "opacity" not in maps and not source.has_vertex_alpha
    if finish["cutoff"] and is_even:  # it is all there, or not at all
        finish["opacity"], finish["cutoff"] = float(finish["opacity"] >= source.cutoff), 0.0
    return Material(
        source.name,
        _within([*source.colour, 0, 0, 0][:3], 0.0, 1.0),
        maps.pop("colour", -1),
        _within([*source.emission, 0, 0, 0][:3], 0.0, _HUGE),
        maps.pop("emission", -1),
        maps,
        aliases=[*source.aliases],
        **finish,
    )


def _within(values: float | Sequence[float], least: float, most: float) -> Any:
    return np.clip(np.nan_to_num(np.array(values, float)), least, most).tolist()


def _numbered(items: list[T]) -> tuple[list[T], Array]:
    """The distinct items, and each item's place among them."""
    places: dict[T, int] = {}
    numbers = [places.setdefault(item, len(places)) for item in items]
    return list(places), np.array(numbers, np.int32)
