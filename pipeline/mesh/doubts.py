"""Warnings about a model: what its materials lose, and a repair that took too much."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from functools import cache

from cavebake.errors import some_of

from ..importers.common.model import HOLES, Piece

_WIDEST_CRACK = 0.002  # of the model's size: 1 cm on a car, and 80 times the default


def doubts_of_materials(pieces: Iterable[Piece]) -> Iterator[str]:
    """Of the pieces that are no windows."""
    losers = defaultdict[str, dict[str, None]](dict)
    has_pattern = cache(lambda texture: (texture.pixels != texture.pixels[0, 0]).any())
    for piece in pieces:
        material = piece.material
        textures = () if piece.uvs is not None else (material.texture, material.emission_texture)
        is_unplaced = any(map(has_pattern, filter(None, textures)))
        found = {HOLES: material.transparent, "a texture without UVs": is_unplaced}
        for feature in (*material.dropped, *filter(found.get, found)):
            losers[feature][material.name or piece.names[0]] = None
    if see_through := losers.pop(HOLES, None):
        yield (
            f"The file makes {some_of(see_through)} see-through, but only `windows` pass light, "
            "and all else is opaque. Name glass in `windows`, and what is in the way in `exclude`."
        )
    if losers:
        lost = "; ".join(f"{feature} in {some_of(names)}" for feature, names in losers.items())
        yield f"Materials are matte, with a colour, a texture and a glow. Left out: {lost}."


def doubts_of_welding(tolerance: float, size: float) -> Iterator[str]:
    if tolerance > _WIDEST_CRACK * size:
        yield (
            f"weld_tolerance is {tolerance:g} m, on a model {size:.3g} m across. That closes "
            "openings and collapses parts, and can leave the picture black. It is in metres: "
            "1 mm is 0.001."
        )
