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
from cavebake.pipeline.mesh.surface.measure import bulk_bounds, is_usable
from cavebake.pipeline.project.units import (
    METRES_PER_UNIT,
    is_absurd,
    likely_unit,
    scene_from_file,
    unit_name,
)
from cavebake.pipeline.survey.interior import Interior, SizeRange, find_interior

_CLEARLY_LOWER = 0.95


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
    extent = _extent_of(model)
    metres = model.metres_per_unit or 1.0
    length = float(extent.max())
    is_unit_doubtful = bool(length and is_absurd(length * metres) and not model.unit_is_stated)
    units = likely_unit(length) if is_unit_doubtful else None
    if units:
        metres = METRES_PER_UNIT[units]
    up = None if model.up else _likely_up(extent)
    frame = scene_from_file(metres, up or model.up or "y")
    mesh = clean(model, frame, model.windows)

    def rescaling(found: float, expected: SizeRange) -> float:
        """A storey or a car says more of the unit than the whole model's size does."""
        may_guess = is_unit_doubtful or model.metres_per_unit is None
        if not may_guess or expected.holds(found):
            return 1.0
        factors = (each / metres for each in METRES_PER_UNIT.values())
        best = min(factors, key=lambda factor: abs(np.log(found * factor / expected.usual)))
        return best if expected.holds(found * best) else 1.0

    rooms = [(name, triangles @ frame.T) for name, triangles in model.rooms]
    interior = find_interior(mesh, model.windows, rooms, rescaling)
    if interior and interior.rescale != 1:
        factor = interior.rescale
        units = unit_name(metres * factor)
        mesh = replace(mesh, positions=mesh.positions * factor, scene_from_file=frame * factor)
        interior = replace(interior, eye=interior.eye * factor)
    return Findings(model, mesh, extent, units, up, interior)


def _extent_of(model: Model) -> Array:
    with np.errstate(all="ignore"):  # stray NaNs are counted and dropped in cleaning
        used = [piece.in_file(piece.positions[np.unique(piece.faces)]) for piece in model.pieces]
    points = np.concatenate(used)
    points = points[is_usable(points).all(axis=1)]
    return np.ptp(bulk_bounds(points), axis=0) if len(points) else np.zeros(3)


def _likely_up(extent: Array) -> str | None:
    """Cars and rooms are lower than they are wide or long. None leaves it at Y."""
    shortest, middle, _ = np.sort(extent)
    axis = "xyz"[extent.argmin()]
    return axis if axis != "y" and shortest < _CLEARLY_LOWER * middle else None
