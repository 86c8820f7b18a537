"""From a model's pieces to its cleaned mesh."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import compress, count
from pathlib import Path

import numpy as np

from cavebake.artifacts.formats import Mesh
from cavebake.artifacts.formats.contents import ViewEntry
from cavebake.maths.geometry import Array
from cavebake.pipeline.grouping import distinct_values
from cavebake.pipeline.importers.common.model import Model, Piece, placed_lamp
from cavebake.pipeline.importers.common.names import is_named
from cavebake.pipeline.mesh.diagnostics import diagnose_materials, diagnose_welding
from cavebake.pipeline.mesh.finishes import Finishes
from cavebake.pipeline.mesh.large import repair_in_batches
from cavebake.pipeline.mesh.surface.palette import Palette, make_palette
from cavebake.pipeline.mesh.surface.soup import Traits
from cavebake.pipeline.tracing.attributes import fields_of

_FURTHEST_CAMERA = 1e12  # beyond it, as for NaN, the file is damaged


def clean(
    model: Model,
    scene_from_file: Array,
    windows: Sequence[str] = (),
    weld_tolerance: float | None = None,
    finishes: Finishes = (),
    cache_folder: Path | None = None,
) -> Mesh:
    """Of the finishes, only what they make see-through counts: nothing under that is cut away.
    `cache_folder` keeps the cleaned batches of a large model."""
    pieces = model.pieces
    palette = make_palette(pieces)
    is_window = np.array([is_named(piece, windows) for piece in pieces])
    is_see_through = _see_through(pieces, palette, finishes)
    traits = Traits(
        material=distinct_values(2 * palette.piece_material + is_see_through)[1],
        is_window=is_window,
        is_see_through=is_see_through & ~is_window,
        is_single_sided=np.array([piece.material.single_sided for piece in pieces]) & ~is_window,
        is_faceted=np.array([piece.faceted for piece in pieces]),
    )
    whole = repair_in_batches(pieces, scene_from_file, traits, weld_tolerance, cache_folder)
    notes = [
        *model.omissions,
        *model.notes,
        *diagnose_materials(compress(pieces, ~is_window)),
        *diagnose_welding(whole.tolerance, whole.size),
    ]
    return Mesh(
        positions=whole.positions,
        faces=whole.faces,
        corners=whole.corners,
        **fields_of(whole.attributes),
        face_material=palette.piece_material[whole.piece],
        face_part=palette.piece_part[whole.piece],
        face_piece=palette.piece_number[whole.piece],
        face_window=is_window[whole.piece],
        materials=palette.materials,
        textures=palette.textures,
        parts=palette.parts,
        piece_names=palette.piece_names,
        scene_from_file=scene_from_file,
        weld_tolerance=whole.tolerance,
        cleaning=whole.cleaning,
        notes=list(dict.fromkeys(notes)),
        lamps=[placed_lamp(lamp, scene_from_file) for lamp in model.lamps],
        cameras=_usable(model.cameras),
        variants=palette.variants,
    )


def _usable(cameras: list[ViewEntry]) -> list[ViewEntry]:
    """Each under a name of its own."""
    named: dict[str, ViewEntry] = {}
    for view in cameras:
        if (np.abs([view.eye, view.look]) < _FURTHEST_CAMERA).all() and any(view.look):
            names = (f"{view.name} {n}" if n > 1 else view.name for n in count(1))
            name = next(name for name in names if name not in named)
            named[name] = replace(view, name=name)
    return [*named.values()]


def _see_through(pieces: list[Piece], palette: Palette, finishes: Finishes) -> Array:
    own = np.array([(each.has_alpha, each.transmission > 0) for each in palette.materials])
    has_alpha, transmits = own[palette.piece_material].T
    for pattern, values in finishes:
        named = [is_named(piece, [pattern]) for piece in pieces]
        if "opacity" in values:
            has_alpha[named] = values["opacity"] < 1
        if values.get("transmission"):
            transmits[named] = True
    return np.asarray(has_alpha | transmits)
