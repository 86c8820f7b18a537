"""All that can be learnt of a mesh file without a project."""

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from cavebake.artifacts.formats import Mesh
from cavebake.maths.geometry import Array
from cavebake.pipeline.importers.common.model import Model
from cavebake.pipeline.importers.common.texture_budget import read_within_budget
from cavebake.pipeline.importers.meshes import read_instanced
from cavebake.pipeline.mesh.clean import clean
from cavebake.pipeline.mesh.surface.measure import bulk_bounds
from cavebake.pipeline.project.units import (
    METRES_PER_UNIT,
    is_absurd,
    likely_unit,
    scene_from_file,
    unit_name,
)
from cavebake.pipeline.survey.interior import Interior, Sizes, find_interior


@dataclass(frozen=True)
class Findings:
    model: Model
    mesh: Mesh  # cleaned, in the proposed unit and up axis
    extent: Array  # (3,) in the file's own coordinates
    proposed_units: str | None  # where the file's own give an absurd size
    proposed_up: str | None  # where the file does not say, and Y looks wrong
    interior: Interior | None

    def in_file(self, vector: Array) -> Array:
        return np.linalg.solve(self.mesh.scene_from_file, vector)


def examine(path: Path) -> Findings:
    (model,) = read_within_budget(read_instanced, [path])
    return findings_of(model)


def findings_of(model: Model) -> Findings:
    with np.errstate(all="ignore"):  # stray NaNs are counted and dropped in cleaning
        points = np.concatenate([p.in_file(p.positions[np.unique(p.faces)]) for p in model.pieces])
    points = points[(abs(points) < 1e15).all(axis=1)]
    extent = np.ptp(bulk_bounds(points), axis=0) if len(points) else np.zeros(3)
    metres, length = model.metres_per_unit or 1.0, float(extent.max())
    doubtful = length and is_absurd(length * metres) and not model.unit_is_stated
    units = likely_unit(length) if doubtful else None
    # Cars and rooms are lower than they are wide or long.
    lowest, others = int(extent.argmin()), np.sort(extent)[1]
    up = (
        {0: "x", 2: "z"}.get(lowest)
        if model.up is None and extent[lowest] < 0.95 * others
        else None
    )
    metres = METRES_PER_UNIT[units] if units else metres
    frame = scene_from_file(metres, up or model.up or "y")
    mesh = clean(model, frame, (*model.windows,))

    def rescaling(length: float, sizes: Sizes) -> float:
        """A storey or a car says more of the unit than the whole model's size does."""
        (least, usual, most), may_guess = sizes, doubtful or model.metres_per_unit is None
        factors = (each / metres for each in METRES_PER_UNIT.values())
        best = min(factors, key=lambda factor: abs(np.log(length * factor / usual)))
        return (
            best
            if may_guess and not least < length < most and least < length * best < most
            else 1.0
        )

    interior = find_interior(mesh, model.windows, rescaling)
    if interior and interior.rescale != 1:
        units = unit_name(metres * (factor := interior.rescale))
        mesh = replace(mesh, positions=mesh.positions * factor, scene_from_file=frame * factor)
        interior = replace(interior, eye=interior.eye * factor)
    return Findings(model, mesh, extent, units, up, interior)
