"""Many exporters write a shape out again wherever it stands. Those are instances too."""

from collections import Counter
from collections.abc import Hashable
from dataclasses import replace
from typing import Any

import numpy as np
import xxhash

from cavebake.pipeline.importers.common.model import Piece


def with_copies_shared(pieces: list[Piece]) -> list[Piece]:
    """Placed pieces whose arrays are equal get the same ones."""
    shapes = {piece.shape_id: piece for piece in pieces if piece.placing is not None}
    alike = Counter(map(_sizes, shapes.values()))
    firsts = dict[Hashable, Piece]()
    same = dict[Hashable, dict[str, Any]]()
    for key, piece in shapes.items():
        if alike[sizes := _sizes(piece)] > 1:
            data = (np.ascontiguousarray(array).data for array in piece.arrays.values())
            first = firsts.setdefault((sizes, *map(xxhash.xxh3_128_digest, data)), piece)
            if first is not piece:
                same[key] = first.arrays
    if not same:
        return pieces
    return [replace(p, **own) if (own := same.get(p.shape_id)) else p for p in pieces]


def _sizes(piece: Piece) -> Hashable:
    return (*((name, array.shape, array.dtype) for name, array in piece.arrays.items()),)
