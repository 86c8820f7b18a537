"""A lens from Gray codes on a chessboard (Moreno and Taubin 2012). The camera needs no
calibration: it only reads off which pixel lights each corner."""

from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import cv2
import numpy as np
from scipy.linalg import null_space
from scipy.special import fdtrc

from cavebake.errors import UserError, warn
from cavebake.maths.colour import to_bytes
from cavebake.maths.geometry import Array, lengths
from cavebake.pipeline.rig.calibration.decoding.matches import Matcher
from cavebake.pipeline.rig.calibration.decoding.stripes import read_stripes
from cavebake.pipeline.rig.calibration.lens import estimates
from cavebake.pipeline.rig.calibration.lens.fit import Fit, fit_from, refine
from cavebake.pipeline.rig.calibration.lens.model import FOCAL, LensModel, Observations, Prior

_FEWEST_POSES = 3
_FEWEST_CORNERS = 8
_SIGNIFICANCE = 1e-4  # at which a board is called bent
_MISREAD = 1.0  # pixels: a corner that misses by less was read rightly, and counts
_SEARCHED_SIDE = 1600  # pixels: OpenCV loses a board in a large photograph
_NEIGHBOURS = 150  # edges around a corner, half of which lie on black squares
_LEAST_TILT = 5.0  # degrees


class Chessboard(NamedTuple):
    corners: tuple[int, int]  # the inner ones, across and down
    square: float  # metres
    is_bent: bool = False  # whether its shape is fitted too


class _BoardCorners(NamedTuple):
    """Those that show stripes, in one pose. The board's z is towards the camera."""

    pixels: Array
    points: Array
    ids: Array
    handedness: Array  # negative if the projector's image is mirrored


def fit_boards(folders: list[Path], board: Chessboard, size: tuple[int, int], fisheye: bool) -> Fit:
    poses = [found for folder in folders if (found := _read_corners(folder, board, size))]
    if len(poses) < _FEWEST_POSES:
        raise UserError(
            f"{len(poses)} usable poses of the board cannot fix a lens. Give {_FEWEST_POSES} or "
            "more folders, with the board tilted another way in each."
        )
    corners = _BoardCorners(*map(np.concatenate, zip(*poses, strict=True)))
    pose_numbers = np.repeat(range(len(poses)), [len(pose.ids) for pose in poses])
    observed = Observations(corners.pixels, corners.points, pose_numbers, corners.ids)
    mirrored = bool(np.median(corners.handedness) < 0)
    starts = estimates.from_boards(observed, size, fisheye, mirrored)
    fit = fit_from(starts, observed, size, _MISREAD)

    normals = fit.model.poses()[0][..., 2]
    if abs(normals @ normals.T).min() > np.cos(np.radians(_LEAST_TILT)):
        raise UserError("The boards are parallel, which cannot fix a lens. Tilt each another way.")
    curled, p_value = _with_curl(fit)
    if board.is_bent:
        return fit_from([curled], observed, size, _MISREAD)
    if p_value < _SIGNIFICANCE:
        warn(
            "The board is not flat. Mount it on glass, or add --bent to fit its shape too, "
            f"which gives a focal length near {curled.values[FOCAL]:.0f}."
        )
    return fit


def _with_curl(flat: Fit) -> tuple[LensModel, float]:
    """With a height for each corner (Strobl and Hirzinger 2011), but no tilt of them all; and the
    chance that noise alone would fit so much better, by an F-test."""
    inliers = flat.observed[flat.inliers]
    often_seen = np.flatnonzero(np.bincount(inliers.point_ids) >= _FEWEST_POSES)
    if len(often_seen) < _FEWEST_CORNERS:
        return flat.model, 1.0
    points = inliers.points[np.argmax(inliers.point_ids == often_seen[:, None], axis=1)]
    heights = null_space(np.add(points, [0, 0, 1]).T)
    count = heights.shape[1]
    deformation = np.zeros((flat.observed.point_ids.max() + 1, 3, count))
    deformation[often_seen, 2] = heights

    values = np.pad(flat.model.values, (0, count))
    start = replace(flat.model, values=values, prior=Prior.flat(values), deformation=deformation)
    curled = refine(start, inliers)
    before = np.sum(flat.model.residuals(inliers) ** 2)
    after = np.sum(curled.residuals(inliers) ** 2)
    freedom = 2 * len(inliers) - len(curled.free)
    return curled, float(fdtrc(count, freedom, (before - after) / count / (after / freedom)))


def _read_corners(folder: Path, board: Chessboard, size: tuple[int, int]) -> _BoardCorners | None:
    across, down = board.corners
    stripes = read_stripes(folder, size)
    in_camera = _find_corners(stripes.white, board.corners)
    if in_camera is None:
        warn(
            f"{folder} is left out: its white photograph shows no board of {across} x "
            f"{down} inner corners. Count them again, and keep all of it in view."
        )
        return None
    matches = Matcher(stripes).at(in_camera, _NEIGHBOURS)
    known = matches.known
    if known.sum() < max(len(in_camera) / 4, _FEWEST_CORNERS):
        warn(f"{folder} is left out: too few corners show stripes. Move the board into the light.")
        return None
    row, column = np.divmod(np.arange(len(in_camera)), across)
    upwards = -np.sign(np.linalg.det(in_camera[[1, across]] - in_camera[0]))
    points = board.square * np.column_stack([column, upwards * row, np.zeros(len(row))])
    handedness = np.linalg.det(matches.jacobians[known])
    return _BoardCorners(matches.projector[known], points[known], np.flatnonzero(known), handedness)


def _find_corners(white: Array, corners: tuple[int, int]) -> Array | None:
    """Numbered alike in every pose, if one count is odd and the other even."""
    shrink = max(max(white.shape) / _SEARCHED_SIDE, 1)
    small = cv2.resize(white, None, fx=1 / shrink, fy=1 / shrink, interpolation=cv2.INTER_AREA)
    for search in (cv2.findChessboardCornersSB, cv2.findChessboardCorners):
        is_found, rough = search(to_bytes(small / small.max()), corners)
        if is_found:
            start = ((rough.reshape(-1, 2) + 0.5) * shrink - 0.5).astype(np.float32)
            reach = max(2, int(np.median(lengths(np.diff(start, axis=0))) / 5))
            until = cv2.TERM_CRITERIA_EPS | cv2.TERM_CRITERIA_COUNT, 50, 1e-3
            refined = cv2.cornerSubPix(white, start, (reach, reach), (-1, -1), until)
            return refined.reshape(-1, 2).astype(float)
    return None
