"""A model's distinct materials, textures and parts, numbered."""

from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from cavebake.artifacts.formats import Material, Texture
from cavebake.geometry import Array

from .model import Piece

T = TypeVar("T")


@dataclass(frozen=True)
class Palette:
    materials: list[Material]
    textures: list[Texture]
    parts: list[str]
    piece_material: Array
    piece_part: Array


def make_palette(pieces: list[Piece]) -> Palette:
    finishes, piece_material = _numbered([piece.finish for piece in pieces])
    parts, piece_part = _numbered([piece.names[0] for piece in pieces])
    used = (texture for f in finishes for texture in (f.texture, f.emission_texture) if texture)
    numbers = {texture: number for number, texture in enumerate(dict.fromkeys(used))}
    materials = [
        Material(
            finish.name,
            _rgb(finish.colour, 1.0),
            numbers[finish.texture] if finish.texture else -1,
            _rgb(finish.emission, 1e12),
            numbers[finish.emission_texture] if finish.emission_texture else -1,
        )
        for finish in finishes
    ]
    return Palette(materials, list(numbers), parts, piece_material, piece_part)


def _rgb(values: tuple[float, ...], most: float) -> list[float]:
    return np.clip(np.nan_to_num([*values, 0, 0, 0][:3]), 0, most).tolist()


def _numbered(items: list[T]) -> tuple[list[T], Array]:
    """The distinct items, and each item's place among them."""
    places: dict[T, int] = {}
    numbers = [places.setdefault(item, len(places)) for item in items]
    return list(places), np.array(numbers, np.int32)
