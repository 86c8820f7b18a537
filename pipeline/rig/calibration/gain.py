"""A screen's gain from a photograph of white."""

from pathlib import Path

import cv2
import numpy as np

from cavebake.errors import UserError
from cavebake.maths.colour import linear_from_srgb
from cavebake.maths.geometry import Array, dots, lengths
from cavebake.pipeline.rig.simulation.view import View

_BINS = 30
_FEWEST = 20  # pixels in a bin
_CLIPPED = 0.995


def gain_rows(view: View, name: str, photograph: Array, linear: bool, path: Path) -> Array:
    """(N, 2): degrees from the projector's ray, and relative luminance. The fall-off that distance
    and incidence explain is divided out, since levelling undoes that."""
    nits = view.illumination(name).nits
    border = 1 + 2 * (max(nits.shape) // 100)  # the camera's place is known only roughly
    lit = cv2.erode((nits > 0).astype(np.uint8), np.ones((border, border), np.uint8)) > 0
    if lit.sum() < _BINS * _FEWEST:
        raise UserError(
            f"From there the camera would not see '{name}'. Check --at, --look and --fov."
        )
    if (photograph[lit] > _CLIPPED).mean() > 0.005:
        raise UserError(f"{path} is overexposed, which hides the hot spot. Take it darker.")
    if (photograph[lit] <= 0.1 * photograph[lit].max()).mean() > 0.05:
        raise UserError(f"{path} is dark where '{name}' should be. Check --at, --look and --fov.")
    normals = view.normals()[lit]
    rays, to_camera = view.rays(name, view.points[lit, :3])
    chords = lengths(_folded(rays, normals) - _folded(to_camera, normals))
    angles = np.degrees(2 * np.arcsin(np.minimum(chords / 2, 1)))
    gains = (photograph[lit] if linear else linear_from_srgb(photograph[lit])) / nits[lit]
    bins = (angles / angles.max() * _BINS).astype(int)
    groups = [bins == n for n in np.flatnonzero(np.bincount(bins) >= _FEWEST)]
    rows = np.array([(np.median(angles[group]), np.median(gains[group])) for group in groups])
    return rows / [1, rows[:, 1].max()]


def _folded(directions: Array, normals: Array) -> Array:
    """Mirrored to the normals' side, so that front and rear screens are alike."""
    return directions - 2 * np.minimum(dots(directions, normals), 0)[:, None] * normals
