"""A model's distinct materials, textures and parts, numbered."""

from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from cavebake.maths.geometry import Array
from cavebake.pipeline.importers.common.model import Piece
from cavebake.shading.material import Material, Texture

T = TypeVar("T")


@dataclass(frozen=True)
class Palette:
    materials: list[Material]
    textures: list[Texture]
    parts: list[str]
    piece_material: Array
    piece_part: Array


def make_palette(pieces: list[Piece]) -> Palette:
    sources, piece_material = _numbered([piece.material for piece in pieces])
    parts, piece_part = _numbered([piece.names[0] for piece in pieces])
    used = (texture for f in sources for texture in (f.texture, f.emission_texture) if texture)
    numbers = {texture: number for number, texture in enumerate(dict.fromkeys(used))}
    materials = [
        Material(
            material.name,
            _rgb(material.colour, 1.0),
            numbers[material.texture] if material.texture else -1,
            _rgb(material.emission, 1e12),
            numbers[material.emission_texture] if material.emission_texture else -1,
        )
        for material in sources
    ]
    return Palette(materials, list(numbers), parts, piece_material, piece_part)


def _rgb(values: tuple[float, ...], most: float) -> list[float]:
    return np.clip(np.nan_to_num([*values, 0, 0, 0][:3]), 0, most).tolist()


def _numbered(items: list[T]) -> tuple[list[T], Array]:
    """The distinct items, and each item's place among them."""
    places: dict[T, int] = {}
    numbers = [places.setdefault(item, len(places)) for item in items]
    return list(places), np.array(numbers, np.int32)
