"""Calibrated cameras, alone or as a pair, from OpenCV's FileStorage in YAML, XML or JSON."""

import re
from dataclasses import dataclass
from pathlib import Path

import cv2
import numpy as np

from cavebake.errors import UserError
from cavebake.io.isolation import isolated
from cavebake.io.sniff import check_not_placeholder
from cavebake.io.text import read_text
from cavebake.maths.geometry import Array, lengths
from cavebake.pipeline.project.projector_schema import Optics
from cavebake.pipeline.rig.optics.lens import Lens, make_lens

_MATRICES = r"(m|k|cameramatrix)"
_DISTORTIONS = r"(d|dist|distcoeffs|distortion|distortioncoefficients)"
_SIDES = ("(1|l|left)", "(2|r|right)")
_TERM_COUNTS = 4, 5, 8, 12, 14

Keys = dict[str, Array]


@dataclass(frozen=True)
class CameraPair:
    """In the left camera's axes: x right, y down, z forward."""

    left: Lens
    right: Lens
    turn: Array  # (3, 3); with `shift`, from the left camera's axes to the right one's
    shift: Array  # (3,) metres


def read_pair(
    paths: list[Path], lens: str | None, metres_per_unit: float, sizes: list[tuple[int, int]]
) -> CameraPair:
    """The files are taken together. Where each camera has its own, the left one's comes first."""
    files, named = [_read(path) for path in paths], ", ".join(map(str, paths))
    merged = {key: value for file in files for key, value in file.items()}
    singles = [file for file in files if "cameramatrix" in file]
    lenses = []
    for side, (ending, size) in enumerate(zip(_SIDES, sizes, strict=True)):
        own, ending = (singles[side], "") if len(singles) == 2 else (merged, ending)
        matrix = _find(own, _MATRICES + ending, (9,), f"3 x 3 camera matrix M{side + 1}", named)
        terms = _find(own, _DISTORTIONS + ending, _TERM_COUNTS, f"distortion D{side + 1}", named)
        lenses.append(_lens(matrix, terms, own, lens, size, named))
    turn = _find(merged, "r|rotation", (3, 9), "rotation R", named)
    turn = cv2.Rodrigues(turn)[0] if len(turn) == 3 else turn.reshape(3, 3)
    shift = metres_per_unit * _find(merged, "t|translation", (3,), "translation T", named)
    if not np.allclose(turn @ turn.T, np.eye(3), atol=1e-3) or np.linalg.det(turn) < 0:
        raise UserError(f"{named}: R is no rotation. Save what stereoCalibrate returns.")
    if not 0.005 < lengths(shift) < 15:
        raise UserError(
            f"{named}: the cameras would be {lengths(shift):.3g} m apart. Give the units of T."
        )
    return CameraPair(lenses[0], lenses[1], turn, shift)


def read_camera(paths: list[Path], lens: str | None, size: tuple[int, int]) -> Lens:
    """Of a pair's files, the left one."""
    keys, named = _read(paths[0]), str(paths[0])
    matrix = _find(keys, f"{_MATRICES}{_SIDES[0]}?", (9,), "3 x 3 camera matrix", named)
    terms = _find(keys, f"{_DISTORTIONS}{_SIDES[0]}?", _TERM_COUNTS, "distortion", named)
    return _lens(matrix, terms, keys, lens, size, named)


def _read(path: Path) -> Keys:
    check_not_placeholder(path)
    text = read_text(path).strip()
    if text.startswith("<") and not text.startswith("<?xml"):
        text = f'<?xml version="1.0"?>\n{text}'
    elif not text.startswith(("<", "{")):
        text = "%YAML:1.0\n---\n" + re.sub(r"(?m)^(%YAML.*|---\s*)$", "", text).expandtabs(3)
    try:
        return isolated(_parse, text)
    except (RuntimeError, SystemError, ValueError):
        raise UserError(
            f"{path} is cut off, or no file of OpenCV's. Save it with FileStorage."
        ) from None


def _parse(text: str) -> Keys:
    if "\0" in text:
        raise ValueError("OpenCV would stop reading there")
    file = cv2.FileStorage(text + "\n", cv2.FILE_STORAGE_READ | cv2.FILE_STORAGE_MEMORY)
    keys = {re.sub(r"[\W_]", "", key.lower()): file.getNode(key) for key in file.root().keys()}  # noqa: SIM118
    return {key: _numbers(node) for key, node in keys.items()}


def _numbers(node: cv2.FileNode) -> Array:
    if node.isMap():
        return _numbers(node.getNode("data"))
    if node.isSeq():
        return np.concatenate([[], *(_numbers(node.at(i)) for i in range(node.size()))])
    return np.array([node.real()] if node.isReal() or node.isInt() else [])


def _find(keys: Keys, pattern: str, counts: tuple[int, ...], what: str, named: str) -> Array:
    for key, values in keys.items():
        if re.fullmatch(pattern, key) and len(values) in counts and np.isfinite(values).all():
            return values
    raise UserError(
        f"{named} has no {what}. A camera pair needs M1, D1, M2, D2, R and T, and a lone camera "
        "camera_matrix and distortion_coefficients."
    )


def _lens(
    matrix: Array, terms: Array, keys: Keys, kind: str | None, size: tuple[int, int], named: str
) -> Lens:
    if len(flag := keys.get("fisheyemodel", np.zeros(0))):
        kind = kind or ("fisheye" if flag[0] else "pinhole")
    if kind is None and len(terms) == 4:
        raise UserError(
            f"{named}: four coefficients could be a pinhole's or a fisheye's. "
            "Say which, with --camera-lens or the key camera_lens."
        )
    stated = [*keys.get("imagewidth", ()), *keys.get("imageheight", ())] or size
    if tuple(stated) != size or not (0 < matrix[2] < size[0] and 0 < matrix[5] < size[1]):
        raise UserError(
            f"{named} is not for photographs of {size[0]} x {size[1]} pixels. "
            "Take them at the size at which the cameras were calibrated."
        )
    if terms[4 if kind == "fisheye" else 8 :].any() or min(matrix[[0, 4]]) <= 0 or matrix[1]:
        raise UserError(
            f"{named} has skew, prism or tilt terms, or is of another lens. Calibrate without them."
        )
    return make_lens(Optics.model_validate({
        "size": [*size], "lens": kind or "pinhole", "focal": matrix[[0, 4]].tolist(),
        "principal_point": matrix[[2, 5]].tolist(),
        "distortion": terms[: 4 if kind == "fisheye" else 8].tolist(),
        "position": [0, 0, 0], "look": [0, 0, -1],
    }))  # fmt: skip
