"""From a model's pieces to its cleaned mesh."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from cavebake.artifacts.formats import Mesh
from cavebake.maths.geometry import Array
from cavebake.pipeline.importers.common.model import Model, placed_lamp
from cavebake.pipeline.importers.common.names import is_named
from cavebake.pipeline.mesh.diagnostics import diagnose_materials, diagnose_welding
from cavebake.pipeline.mesh.large import repaired_in_batches
from cavebake.pipeline.mesh.repairs import Traits
from cavebake.pipeline.mesh.surface.palette import make_palette
from cavebake.pipeline.tracing.attributes import fields_of


def clean(
    model: Model,
    scene_from_file: Array,
    windows: Sequence[str] = (),
    weld_tolerance: float | None = None,
    kept: Path | None = None,
) -> Mesh:
    """`kept` is this scene's folder for the cleaned batches of a large model."""
    pieces, palette = model.pieces, make_palette(model.pieces)
    is_window = np.array([is_named(piece, windows) for piece in pieces])
    see_through = np.array([material.is_see_through for material in palette.materials])
    traits = Traits(
        palette.piece_material,
        is_window,
        see_through[palette.piece_material] & ~is_window,
        np.array([piece.material.single_sided for piece in pieces]) & ~is_window,
        np.array([piece.faceted for piece in pieces]),
    )
    whole = repaired_in_batches(pieces, scene_from_file, traits, weld_tolerance, kept)
    opaque = (piece for piece, glazed in zip(pieces, is_window, strict=True) if not glazed)
    doubts = *diagnose_materials(opaque), *diagnose_welding(whole.tolerance, whole.size)
    return Mesh(
        positions=whole.positions,
        faces=whole.faces,
        corners=whole.corners,
        **fields_of(whole.attributes),
        face_material=palette.piece_material[whole.piece],
        face_part=palette.piece_part[whole.piece],
        face_window=is_window[whole.piece],
        materials=palette.materials,
        textures=palette.textures,
        parts=palette.parts,
        scene_from_file=scene_from_file,
        weld_tolerance=whole.tolerance,
        cleaning=whole.cleaning,
        notes=list(dict.fromkeys([*model.omissions, *model.notes, *doubts])),
        lamps=[placed_lamp(lamp, scene_from_file) for lamp in model.lamps],
    )
