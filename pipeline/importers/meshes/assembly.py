"""Several files as one model, in the first one's coordinates."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from cavebake.maths.geometry import Array
from cavebake.pipeline.importers.common.model import Model, placed_lamp
from cavebake.pipeline.importers.common.spill import Spill
from cavebake.pipeline.importers.common.texture_budget import read_within_budget
from cavebake.pipeline.importers.meshes import read_instanced
from cavebake.pipeline.project.units import scene_from_file, unit_name
from cavebake.shading.lamps import Lamp


def read_assembly(
    paths: Sequence[Path],
    metres_per_unit: float | None = None,
    up: str | None = None,
    tessellation: float | None = None,
    variant: str | None = None,
    spill: Spill | None = None,
) -> tuple[Model, Array]:
    """Also returns scene_from_file. A unit that is given replaces the files' own; but where only
    some of them state one, it is for the others."""

    def read(path: Path) -> Model:
        model = read_instanced(path, tessellation, variant)
        return replace(model, pieces=spill.of(model.pieces)) if spill else model

    models = read_within_budget(read, paths)
    all_stated = all(model.unit_is_stated for model in models)
    whole = Model()
    frames = list[Array]()
    for path, model in zip(paths, models, strict=True):
        metres = model.metres_per_unit or 1.0
        if metres_per_unit and (all_stated or not model.unit_is_stated):
            if model.unit_is_stated and not np.isclose(metres, metres_per_unit):
                whole.notes.append(
                    f"{path.name} says that it is in {unit_name(metres)}, but the project file "
                    f"makes it {unit_name(metres_per_unit)}. Remove that key if the file is right."
                )
            metres = metres_per_unit
        frames.append(scene_from_file(metres, up or model.up or "y"))
        whole.notes += model.notes
        whole.omissions += model.omissions
        whole.variants += [name for name in model.variants if name not in whole.variants]
        first_from_own = np.eye(4)
        first_from_own[:3, :3] = np.linalg.inv(frames[0]) @ frames[-1]
        whole.lamps += [placed_lamp(lamp, first_from_own[:3, :3]) for lamp in _lamps(model, metres)]
        if whole.north is None and model.north is not None and up in (None, model.up):
            whole.north = first_from_own[:3, :3] @ model.north
        alike = np.array_equal(frames[0], frames[-1])
        for piece in model.pieces:
            names = (*piece.names, path.stem, path.name) if len(paths) > 1 else piece.names
            own = replace(piece, names=names, file=len(frames) - 1)
            whole.pieces.append(own if alike else own.placed(first_from_own, names))
    return whole, frames[0]


def _lamps(model: Model, metres: float) -> list[Lamp]:
    """With their intensity for this unit, which may not be the file's."""
    gain = (metres / (model.metres_per_unit or 1.0)) ** 2 if model.lamps_are_areas else 1.0
    return [
        lamp if lamp.is_far else replace(lamp, intensity=[gain * own for own in lamp.intensity])
        for lamp in model.lamps
    ]
