"""A lens from Gray codes on a chessboard (Moreno and Taubin 2012). The camera needs no
calibration: it only reads off which pixel lights each corner."""

from dataclasses import replace
from pathlib import Path

import cv2
import numpy as np
from scipy.linalg import null_space
from scipy.special import fdtrc

from cavebake.errors import UserError, warn
from cavebake.maths.colour import to_bytes
from cavebake.maths.geometry import Array, lengths
from cavebake.pipeline.rig.calibration.decoding.matches import Decoded
from cavebake.pipeline.rig.calibration.decoding.stripes import read_stripes
from cavebake.pipeline.rig.calibration.lens import starts
from cavebake.pipeline.rig.calibration.lens.fit import Fit, adjusted, fit_from
from cavebake.pipeline.rig.calibration.lens.model import FOCAL, LensModel, Sightings

_FEWEST_POSES, _FEWEST_CORNERS = 3, 8
_CHANCE = 1e-4
_MISREAD = 1.0  # pixels: a corner that misses by less was read rightly, and counts
_SEARCHED_SIDE = 1600  # pixels: OpenCV loses a board in a large photograph
_NEIGHBOURS = 150
_LEAST_TILT = 5.0  # degrees


def fit_boards(
    folders: list[Path],
    corners: tuple[int, int],
    square: float,
    size: tuple[int, int],
    fisheye: bool,
    bent: bool,
) -> Fit:
    boards = [board for folder in folders if (board := _board(folder, corners, square, size))]
    if len(boards) < _FEWEST_POSES:
        raise UserError(
            f"{len(boards)} usable poses of the board cannot fix a lens. Give {_FEWEST_POSES} or "
            "more folders, with the board tilted another way in each."
        )
    pixels, points, marks, turns = map(np.concatenate, zip(*boards, strict=True))
    seen = Sightings(
        pixels, points, np.repeat(range(len(boards)), [len(b[0]) for b in boards]), marks
    )
    fit = fit_from(
        starts.from_boards(seen, size, fisheye, bool(np.median(turns) < 0)), seen, size, _MISREAD
    )
    normals = fit.model.placed()[0][..., 2]
    if abs(normals @ normals.T).min() > np.cos(np.radians(_LEAST_TILT)):
        raise UserError("The boards are parallel, which cannot fix a lens. Tilt each another way.")
    curled, chance = _with_curl(fit)
    if bent:
        return fit_from([curled], seen, size, _MISREAD)
    if chance < _CHANCE:
        warn(
            "The board is not flat. Mount it on glass, or add --bent to fit its shape too, "
            f"which gives a focal length near {curled.values[FOCAL]:.0f}."
        )
    return fit


def _with_curl(flat: Fit) -> tuple[LensModel, float]:
    """With a height for each corner (Strobl and Hirzinger 2011), but no tilt of them all; and the
    chance that noise alone would fit so much better."""
    seen = flat.seen[flat.inliers]
    often = np.flatnonzero(np.bincount(seen.marks) >= _FEWEST_POSES)
    if len(often) < _FEWEST_CORNERS:
        return flat.model, 1.0
    points = seen.points[np.argmax(seen.marks == often[:, None], axis=1)]
    heights = null_space(np.add(points, [0, 0, 1]).T)
    bends = np.zeros((flat.seen.marks.max() + 1, 3, count := heights.shape[1]))
    bends[often, 2] = heights
    model = adjusted(
        replace(flat.model, values=np.pad(flat.model.values, (0, count)), bends=bends), seen
    )
    before, after = (np.sum(one.misses(seen) ** 2) for one in (flat.model, model))
    spare = 2 * len(seen) - len(model.free)
    return model, float(fdtrc(count, spare, (before - after) / count / (after / spare)))


def _board(
    folder: Path, corners: tuple[int, int], square: float, size: tuple[int, int]
) -> tuple[Array, ...] | None:
    """Pixels, points, their numbers and a mirror's sign. The board's z is towards the camera."""
    stripes = read_stripes(folder, size)
    if (places := _corners(stripes.white, corners)) is None:
        warn(
            f"{folder} is left out: its white photograph shows no board of {corners[0]} x "
            f"{corners[1]} inner corners. Count them again, and keep all of it in view."
        )
        return None
    matches = Decoded(stripes).at(places, _NEIGHBOURS)
    if matches.known.sum() < max(len(places) / 4, _FEWEST_CORNERS):
        warn(f"{folder} is left out: too few corners show stripes. Move the board into the light.")
        return None
    row, column = np.divmod(np.arange(len(places)), corners[0])
    upwards = -np.sign(np.linalg.det(places[[1, corners[0]]] - places[0]))
    points = square * np.column_stack([column, upwards * row, 0 * row])
    known = matches.known
    return (
        matches.projector[known],
        points[known],
        np.flatnonzero(known),
        np.linalg.det(matches.slopes[known]),
    )


def _corners(white: Array, corners: tuple[int, int]) -> Array | None:
    """Numbered alike in every pose, if one count is odd and the other even."""
    shrink = max(max(white.shape) / _SEARCHED_SIDE, 1)
    small = cv2.resize(white, None, fx=1 / shrink, fy=1 / shrink, interpolation=cv2.INTER_AREA)
    for search in (cv2.findChessboardCornersSB, cv2.findChessboardCorners):
        found, rough = search(to_bytes(small / small.max()), corners)
        if found:
            places = ((rough.reshape(-1, 2) + 0.5) * shrink - 0.5).astype(np.float32)
            reach = max(2, int(np.median(lengths(np.diff(places, axis=0))) / 5))
            until = cv2.TERM_CRITERIA_EPS | cv2.TERM_CRITERIA_COUNT, 50, 1e-3
            return (
                cv2.cornerSubPix(white, places, (reach, reach), (-1, -1), until)
                .reshape(-1, 2)
                .astype(float)
            )
    return None
