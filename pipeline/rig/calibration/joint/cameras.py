"""The cameras of a bundle, as their calibration or a guess has them, and how far to trust that."""

from dataclasses import dataclass, replace

import numpy as np

from cavebake.maths.geometry import Array, lengths
from cavebake.pipeline.project.calibration_schema import Photographs
from cavebake.pipeline.project.projector_schema import Optics
from cavebake.pipeline.project.units import METRES_PER_UNIT
from cavebake.pipeline.rig.calibration.decoding.cameras import read_camera, read_pair
from cavebake.pipeline.rig.calibration.joint.bundle import FIXED
from cavebake.pipeline.rig.calibration.lens.model import LensModel, distortion_doubts
from cavebake.pipeline.rig.optics.lens import Lens, directions_of, make_lens

# Standard errors of a chessboard calibration, after the cameras were carried about and refocused.
# Those of the focal length and the principal point are fractions of the focal length.
_CALIBRATED = {"focal": 0.004, "aspect": 3e-4, "centre": 0.002, "radial": 0.003, "skewed": 2e-4}
_TURN, _SHIFT = np.radians(0.15), 0.002  # of the right camera; the shift is of the baseline
_UNKNOWN = {"focal": 0.3, "aspect": 3e-4, "centre": 0.02, "radial": 0.1, "skewed": 1e-3}
_STATED_FOV = 0.03  # makers round it, and a phone crops
_USUAL_FOV = {"pinhole": 70.0, "fisheye": 180.0}


@dataclass(frozen=True)
class StatedCamera:
    """The model starts without distortion. Photographs are straightened by the stated lens, so
    that the model need only correct it."""

    lens: Lens
    model: LensModel

    def straightened(self, pixels: Array) -> Array:
        return self.model.image_of(directions_of(self.lens, pixels))


def stated_cameras(keys: Photographs, sizes: list[tuple[int, int]]) -> list[StatedCamera]:
    if len(sizes) == 2:
        pair = read_pair(keys.cameras, keys.camera_lens, METRES_PER_UNIT[keys.units], sizes)
        doubts = _TURN, _SHIFT * float(lengths(pair.shift))
        right = _stated(pair.right, _CALIBRATED, pair.turn, -pair.turn.T @ pair.shift, doubts)
        return [_stated(pair.left, _CALIBRATED), right]
    if keys.cameras:
        return [_stated(read_camera(keys.cameras, keys.camera_lens, sizes[0]), _CALIBRATED)]
    kind = keys.camera_lens or "pinhole"
    guess = {"lens": kind, "fov": keys.camera_fov or _USUAL_FOV[kind], "size": [*sizes[0]]}
    lens = make_lens(Optics.model_validate(guess | {"position": [0, 0, 0], "look": [0, 0, -1]}))
    return [_stated(lens, _UNKNOWN | ({"focal": _STATED_FOV} if keys.camera_fov else {}))]


def _stated(
    lens: Lens,
    doubts: dict[str, float],
    axes: Array | None = None,
    position: Array | None = None,
    pose_doubts: tuple[float, float] = (FIXED, FIXED),
) -> StatedCamera:
    pose = np.eye(3) if axes is None else axes, np.zeros(3) if position is None else position
    model = LensModel.of(
        lens.fisheye, lens.fx, np.array([lens.cx, lens.cy]), pose[0][None], pose[1][None]
    )
    terms = distortion_doubts(lens.fisheye, doubts["radial"], doubts["skewed"])
    errors = np.r_[
        lens.fx * doubts["focal"], doubts["aspect"], [lens.fx * doubts["centre"]] * 2,
        terms, np.repeat(pose_doubts, 3),
    ]  # fmt: skip
    model = replace(model, prior=np.array([model.values, errors]))
    return StatedCamera(lens, model.freed(4 if lens.fisheye else 5, True))
