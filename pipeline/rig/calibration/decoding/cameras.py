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
    rotation: Array  # (3, 3); with `translation`, from the left camera's axes to the right one's
    translation: Array  # (3,) metres


def read_pair(
    paths: list[Path], lens: str | None, metres_per_unit: float, sizes: list[tuple[int, int]]
) -> CameraPair:
    """The files are taken together. Where each camera has its own, the left one's comes first."""
    files = [_read(path) for path in paths]
    source = ", ".join(map(str, paths))
    merged = {key: value for file in files for key, value in file.items()}
    of_one_camera = [file for file in files if "cameramatrix" in file]
    lenses = []
    for side, size in enumerate(sizes):
        keys, ending = (
            (of_one_camera[side], "") if len(of_one_camera) == 2 else (merged, _SIDES[side])
        )
        matrix = _find(keys, _MATRICES + ending, (9,), f"3 x 3 camera matrix M{side + 1}", source)
        terms = _find(keys, _DISTORTIONS + ending, _TERM_COUNTS, f"distortion D{side + 1}", source)
        lenses.append(_lens(matrix, terms, keys, lens, size, source))

    rotation = _find(merged, "r|rotation", (3, 9), "rotation R", source)
    rotation = cv2.Rodrigues(rotation)[0] if len(rotation) == 3 else rotation.reshape(3, 3)
    translation = metres_per_unit * _find(merged, "t|translation", (3,), "translation T", source)
    if not np.allclose(rotation @ rotation.T, np.eye(3), atol=1e-3) or np.linalg.det(rotation) < 0:
        raise UserError(f"{source}: R is no rotation. Save what stereoCalibrate returns.")
    baseline = lengths(translation)
    if not 0.005 < baseline < 15:
        raise UserError(
            f"{source}: the cameras would be {baseline:.3g} m apart. Give the units of T."
        )
    return CameraPair(lenses[0], lenses[1], rotation, translation)


def read_camera(paths: list[Path], lens: str | None, size: tuple[int, int]) -> Lens:
    """Of a pair's files, the left one."""
    keys = _read(paths[0])
    source = str(paths[0])
    matrix = _find(keys, f"{_MATRICES}{_SIDES[0]}?", (9,), "3 x 3 camera matrix", source)
    terms = _find(keys, f"{_DISTORTIONS}{_SIDES[0]}?", _TERM_COUNTS, "distortion", source)
    return _lens(matrix, terms, keys, lens, size, source)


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
    names = file.root().keys()
    return {re.sub(r"[\W_]", "", name.lower()): _numbers(file.getNode(name)) for name in names}


def _numbers(node: cv2.FileNode) -> Array:
    if node.isMap():
        return _numbers(node.getNode("data"))
    if node.isSeq():
        return np.concatenate([[], *(_numbers(node.at(i)) for i in range(node.size()))])
    return np.array([node.real()] if node.isReal() or node.isInt() else [])


def _find(keys: Keys, pattern: str, counts: tuple[int, ...], what: str, source: str) -> Array:
    for key, values in keys.items():
        if re.fullmatch(pattern, key) and len(values) in counts and np.isfinite(values).all():
            return values
    raise UserError(
        f"{source} has no {what}. A camera pair needs M1, D1, M2, D2, R and T, and a lone camera "
        "camera_matrix and distortion_coefficients."
    )


def _lens(
    matrix: Array, terms: Array, keys: Keys, kind: str | None, size: tuple[int, int], source: str
) -> Lens:
    is_fisheye = keys.get("fisheyemodel", np.zeros(0))
    if kind is None and len(is_fisheye):
        kind = "fisheye" if is_fisheye[0] else "pinhole"
    if kind is None and len(terms) == 4:
        raise UserError(
            f"{source}: four coefficients could be a pinhole's or a fisheye's. "
            "Say which, with --camera-lens or the key camera_lens."
        )
    fx, skew, cx, _, fy, cy = matrix[:6].tolist()
    stated_size = (*keys.get("imagewidth", ()), *keys.get("imageheight", ())) or size
    if stated_size != size or not (0 < cx < size[0] and 0 < cy < size[1]):
        raise UserError(
            f"{source} is not for photographs of {size[0]} x {size[1]} pixels. "
            "Take them at the size at which the cameras were calibrated."
        )
    most_terms = 4 if kind == "fisheye" else 8
    if terms[most_terms:].any() or min(fx, fy) <= 0 or skew:
        raise UserError(
            f"{source} has skew, prism or tilt terms, or is of another lens. "
            "Calibrate without them."
        )
    optics = {
        "size": [*size],
        "lens": kind or "pinhole",
        "focal": [fx, fy],
        "principal_point": [cx, cy],
        "distortion": terms[:most_terms].tolist(),
        "position": [0, 0, 0],
        "look": [0, 0, -1],
    }
    return make_lens(Optics.model_validate(optics))
