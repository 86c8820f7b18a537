"""Several files as one model, in the first one's coordinates."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from cavebake.maths.geometry import Array
from cavebake.pipeline.importers.common.model import Model, placed_lamp
from cavebake.pipeline.importers.common.texture_budget import read_within_budget
from cavebake.pipeline.importers.meshes import read_instanced
from cavebake.pipeline.project.units import scene_from_file, unit_name
from cavebake.shading.lamps import Lamp


def read_assembly(
    paths: Sequence[Path],
    metres_per_unit: float | None = None,
    up: str | None = None,
    read: Callable[[Path], Model] = read_instanced,
) -> tuple[Model, Array]:
    """Also returns scene_from_file. A unit that is given replaces the files' own; but where only
    some of them state one, it is for the others."""
    models = read_within_budget(read, paths)
    whole = Model()
    units = _units(paths, models, metres_per_unit, whole.notes)
    frames = [
        scene_from_file(metres, up or model.up or "y")
        for model, metres in zip(models, units, strict=True)
    ]
    for number, (path, model) in enumerate(zip(paths, models, strict=True)):
        whole.notes += model.notes
        whole.omissions += model.omissions
        whole.variants += [name for name in model.variants if name not in whole.variants]
        linear = np.linalg.inv(frames[0]) @ frames[number]
        whole.lamps += [placed_lamp(lamp, linear) for lamp in _lamps(model, units[number])]
        for view in model.cameras:
            eye, look = (linear @ view.eye).tolist(), (linear @ view.look).tolist()
            whole.cameras.append(replace(view, eye=eye, look=look))
        if whole.north is None and model.north is not None and up in (None, model.up):
            whole.north = linear @ model.north

        first_from_file = np.eye(4)
        first_from_file[:3, :3] = linear
        is_in_first_frame = np.array_equal(frames[0], frames[number])
        file_names = (path.stem, path.name) if len(paths) > 1 else ()
        for piece in model.pieces:
            piece = replace(piece, names=(*piece.names, *file_names), file=number)
            if not is_in_first_frame:
                piece = piece.placed(first_from_file, piece.names)
            whole.pieces.append(piece)
    return whole, frames[0]


def _units(
    paths: Sequence[Path], models: list[Model], given: float | None, notes: list[str]
) -> list[float]:
    """The metres in each file's unit."""
    all_stated = all(model.unit_is_stated for model in models)
    units = []
    for path, model in zip(paths, models, strict=True):
        metres = model.metres_per_unit or 1.0
        if given and (all_stated or not model.unit_is_stated):
            if model.unit_is_stated and not np.isclose(metres, given):
                notes.append(
                    f"{path.name} says that it is in {unit_name(metres)}, but the project file "
                    f"makes it {unit_name(given)}. Remove that key if the file is right."
                )
            metres = given
        units.append(metres)
    return units


def _lamps(model: Model, metres: float) -> list[Lamp]:
    """With their intensity for this unit, which may not be the file's."""
    gain = (metres / (model.metres_per_unit or 1.0)) ** 2 if model.lamps_are_areas else 1.0
    return [
        lamp if lamp.is_far else replace(lamp, intensity=[gain * value for value in lamp.intensity])
        for lamp in model.lamps
    ]
