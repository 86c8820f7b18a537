"""All that can be learnt of a mesh file without a project."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from cavebake.artifacts.formats import Mesh
from cavebake.maths.geometry import Array

from ..importers.common.model import Model
from ..importers.meshes import read_model
from ..mesh.clean import clean
from ..mesh.surface.measure import bulk_bounds
from ..project.units import METRES_PER_UNIT, is_absurd, likely_unit, scene_from_file
from .interior import Interior, find_interior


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
    model = read_model(path)
    points = np.concatenate([piece.positions[np.unique(piece.faces)] for piece in model.pieces])
    points = points[(abs(points) < 1e15).all(axis=1)]
    extent = np.ptp(bulk_bounds(points), axis=0) if len(points) else np.zeros(3)
    metres, length = model.metres_per_unit or 1.0, float(extent.max())
    doubtful = length and is_absurd(length * metres) and not model.unit_is_stated
    units = likely_unit(length) if doubtful else None
    # Cars and rooms are lower than they are wide or long.
    up = "z" if model.up is None and extent[2] < 0.95 * extent[:2].min() else None
    mesh = clean(
        model, scene_from_file(METRES_PER_UNIT[units] if units else metres, up or model.up or "y")
    )
    return Findings(model, mesh, extent, units, up, find_interior(mesh))
