"""Warnings about a model: what its materials lose, and a repair that took too much."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from functools import cache

from cavebake.errors import some_of
from cavebake.pipeline.importers.common.model import Piece

_WIDEST_CRACK = 0.002  # of the model's size: 1 cm on a car, and 80 times the default


def doubts_of_materials(pieces: Iterable[Piece]) -> Iterator[str]:
    """Of the pieces that are no windows."""
    losers = defaultdict[str, dict[str, None]](dict)
    has_pattern = cache(lambda texture: (texture.pixels != texture.pixels[0, 0]).any())
    for piece in pieces:
        material = piece.material
        uvs = piece.uvs, piece.second_uvs
        unplaced = (t for t in material.textures.values() if uvs[t.uv_set] is None)
        lacks_uvs = ["a texture without UVs"] * any(map(has_pattern, unplaced))
        for feature in (*material.dropped, *lacks_uvs):
            losers[feature][material.name or piece.names[0]] = None
    if losers:
        lost = "; ".join(f"{feature} in {some_of(names)}" for feature, names in losers.items())
        yield f"Some materials will not look as the file means them to. Left out: {lost}."


def doubts_of_welding(tolerance: float, size: float) -> Iterator[str]:
    if tolerance > _WIDEST_CRACK * size:
        yield (
            f"weld_tolerance is {tolerance:g} m, on a model {size:.3g} m across. That closes "
            "openings and collapses parts, and can leave the picture black. It is in metres: "
            "1 mm is 0.001."
        )
