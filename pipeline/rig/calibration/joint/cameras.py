"""The cameras of a bundle, as their calibration or a guess has them, and how far to trust that."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from cavebake.maths.geometry import Array, lengths
from cavebake.pipeline.project.calibration_schema import Photographs
from cavebake.pipeline.project.projector_schema import Optics
from cavebake.pipeline.project.units import METRES_PER_UNIT
from cavebake.pipeline.rig.calibration.decoding.cameras import read_camera, read_pair
from cavebake.pipeline.rig.calibration.lens.model import (
    FIXED,
    IDENTITY,
    LensModel,
    Pose,
    Prior,
    distortion_sigmas,
    most_terms,
)
from cavebake.pipeline.rig.optics.lens import Lens, directions_of, make_lens


class _CameraSigmas(NamedTuple):
    """The standard errors of a camera's prior."""

    focal: float  # as a fraction of the focal length
    centre: float  # likewise
    radial: float
    tangential: float
    aspect: float = 3e-4
    radians: float = FIXED  # of its pose against the left camera's
    metres: float = FIXED


# A chessboard calibration, after the cameras were carried about and refocused.
_CALIBRATED = _CameraSigmas(focal=0.004, centre=0.002, radial=0.003, tangential=2e-4)
_PAIR_RADIANS = np.radians(0.15)
_PAIR_SHIFT = 0.002  # of the baseline

_UNKNOWN = _CameraSigmas(focal=0.3, centre=0.02, radial=0.1, tangential=1e-3)
_STATED_FOV = _UNKNOWN._replace(focal=0.03)  # makers round it, and a phone crops
_USUAL_FOV = {"pinhole": 70.0, "fisheye": 180.0}


@dataclass(frozen=True)
class StatedCamera:
    """The model starts without distortion. Pixels are undistorted by the stated lens, so that the
    model need only correct it."""

    lens: Lens
    model: LensModel

    def undistorted(self, pixels: Array) -> Array:
        return self.model.project(directions_of(self.lens, pixels))


def stated_cameras(keys: Photographs, sizes: list[tuple[int, int]]) -> list[StatedCamera]:
    if len(sizes) == 2:
        pair = read_pair(keys.cameras, keys.camera_lens, METRES_PER_UNIT[keys.units], sizes)
        pose = Pose(pair.rotation, -pair.rotation.T @ pair.translation)
        baseline = float(lengths(pair.translation))
        sigmas = _CALIBRATED._replace(radians=_PAIR_RADIANS, metres=_PAIR_SHIFT * baseline)
        return [_stated(pair.left, _CALIBRATED), _stated(pair.right, sigmas, pose)]
    if keys.cameras:
        return [_stated(read_camera(keys.cameras, keys.camera_lens, sizes[0]), _CALIBRATED)]
    kind = keys.camera_lens or "pinhole"
    guess = {
        "lens": kind,
        "fov": keys.camera_fov or _USUAL_FOV[kind],
        "size": [*sizes[0]],
        "position": [0, 0, 0],
        "look": [0, 0, -1],
    }
    lens = make_lens(Optics.model_validate(guess))
    return [_stated(lens, _STATED_FOV if keys.camera_fov else _UNKNOWN)]


def _stated(lens: Lens, sigmas: _CameraSigmas, pose: Pose = IDENTITY) -> StatedCamera:
    model = LensModel.of(lens.fisheye, lens.fx, np.array([lens.cx, lens.cy]), [pose])
    errors = np.r_[
        lens.fx * sigmas.focal,
        sigmas.aspect,
        [lens.fx * sigmas.centre] * 2,
        distortion_sigmas(lens.fisheye, sigmas.radial, sigmas.tangential),
        [sigmas.radians] * 3,
        [sigmas.metres] * 3,
    ]
    model = replace(model, prior=Prior(model.values, errors))
    return StatedCamera(lens, model.with_terms(most_terms(lens.fisheye), True))
