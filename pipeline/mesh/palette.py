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
    textures = list(dict.fromkeys(finish.texture for finish in finishes if finish.texture))
    materials = [
        Material(
            finish.name,
            np.clip(np.nan_to_num([*finish.colour, 0, 0, 0][:3]), 0, 1).tolist(),
            textures.index(finish.texture) if finish.texture else -1,
        )
        for finish in finishes
    ]
    return Palette(materials, textures, parts, piece_material, piece_part)


def _numbered(items: list[T]) -> tuple[list[T], Array]:
    """The distinct items, and each item's place among them."""
    places: dict[T, int] = {}
    numbers = [places.setdefault(item, len(places)) for item in items]
    return list(places), np.array(numbers, np.int32)
