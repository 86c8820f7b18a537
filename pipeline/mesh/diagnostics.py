"""Warnings about a model: an unlikely size, what its materials lose, and too coarse a weld."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from functools import cache

import numpy as np

from cavebake.errors import some_of
from cavebake.maths.geometry import Array, lengths
from cavebake.pipeline.importers.common.model import Piece
from cavebake.pipeline.mesh.surface.measure import bulk_bounds
from cavebake.pipeline.project.units import size_advice
from cavebake.shading.material import Texture

_WIDEST_CRACK = 0.002  # of the model's size: 1 cm on a car, and 80 times the default


def diagnose_size(positions: Array, scene_from_file: Array) -> list[str]:
    longest_side = float(np.ptp(bulk_bounds(positions), axis=0).max())
    metres_per_unit = float(lengths(scene_from_file[0]))
    return size_advice(longest_side, metres_per_unit)


def diagnose_materials(pieces: Iterable[Piece]) -> Iterator[str]:
    """`pieces` leaves out the windows, whose features do not matter."""

    @cache
    def has_pattern(texture: Texture) -> bool:
        return bool((texture.pixels != texture.pixels[0, 0]).any())

    names_by_feature = defaultdict[str, dict[str, None]](dict)  # each is an ordered set
    for piece in pieces:
        material = piece.material
        uv_sets = piece.uvs, piece.second_uvs
        unmapped = [t for t in material.textures.values() if uv_sets[t.uv_set] is None]
        features = list(material.dropped)
        if any(map(has_pattern, unmapped)):
            features.append("a texture without UVs")
        for feature in features:
            names_by_feature[feature][material.name or piece.names[0]] = None
    if names_by_feature:
        lost = [f"{feature} in {some_of(names)}" for feature, names in names_by_feature.items()]
        yield (
            f"Some materials will not look as the file means them to. Left out: {'; '.join(lost)}."
        )


def diagnose_welding(tolerance: float, size: float) -> Iterator[str]:
    if tolerance > _WIDEST_CRACK * size:
        yield (
            f"weld_tolerance is {tolerance:g} m, on a model {size:.3g} m across. That closes "
            "openings and collapses parts, and can leave the picture black. It is in metres: "
            "1 mm is 0.001."
        )
