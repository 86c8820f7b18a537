"""The materials of a model's other variants, for a scene that offers them as choices."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import xxhash

from cavebake.errors import UserError
from cavebake.maths.geometry import Array
from cavebake.pipeline.importers.common.model import Model, Piece, SourceMaterial


def with_variants(model: Model, others: Mapping[str, Model]) -> Model:
    """`others` are the same files, each read in one variant."""
    for name, other in others.items():
        is_alike = len(other.pieces) == len(model.pieces)
        if not (is_alike and all(map(_has_same_shape, model.pieces, other.pieces))):
            raise UserError(
                f"the variant '{name}' has other shapes, and a choice changes only materials. "
                "Give it a scene of its own, with the key `variant`."
            )
    shared = _SharedImages()
    pieces = []
    for number, piece in enumerate(model.pieces):
        own = {name: other.pieces[number] for name, other in others.items()}
        attributes: dict[str, Any] = {
            key: array for each in own.values() for key, array in each.arrays.items()
        }
        materials = {name: shared.material(each.material) for name, each in own.items()}
        piece = replace(piece, material=shared.material(piece.material), variants=materials)
        attributes.update(piece.arrays)
        pieces.append(replace(piece, **attributes))
    notes = [note for each in (model, *others.values()) for note in each.notes]
    return replace(model, pieces=pieces, notes=notes)


def _has_same_shape(one: Piece, other: Piece) -> bool:
    names = "positions", "faces", "placing"
    return all(np.array_equal(getattr(one, name), getattr(other, name)) for name in names)


class _SharedImages:
    """Each reading decoded its own copy of an image, and textures are told apart by their ids."""

    def __init__(self) -> None:
        self._by_content: dict[tuple[object, ...], Array] = {}
        self._by_id: dict[int, Array] = {}
        self._materials: dict[int, SourceMaterial] = {}

    def material(self, source: SourceMaterial) -> SourceMaterial:
        if id(source) not in self._materials:
            textures = {
                slot: replace(texture, pixels=self._pixels(texture.pixels))
                for slot, texture in source.textures.items()
            }
            self._materials[id(source)] = replace(source, textures=textures)
        return self._materials[id(source)]

    def _pixels(self, pixels: Array) -> Array:
        if id(pixels) not in self._by_id:
            content = pixels.shape, xxhash.xxh3_128_digest(np.ascontiguousarray(pixels).data)
            self._by_id[id(pixels)] = self._by_content.setdefault(content, pixels)
        return self._by_id[id(pixels)]
