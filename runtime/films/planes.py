"""From a frame that FFmpeg decoded to planes for the GPU, and the matrix that makes them RGB."""

import re
from typing import Any

import numpy as np

from cavebake.maths.geometry import Array
from cavebake.runtime.films.frames import FilmFrame

# The numbers are those of ITU-T H.273. Red's and blue's part in luma, for each matrix:
_LUMA = {
    1: (0.2126, 0.0722),
    4: (0.3, 0.11),
    5: (0.299, 0.114),
    6: (0.299, 0.114),
    7: (0.212, 0.087),
    9: (0.2627, 0.0593),
    10: (0.2627, 0.0593),
}
BT_709 = 1
_BT_601 = 5
LIMITED_RANGE = 1
_FULL_RANGE = 2
_PLANAR = re.compile(r"(yuv[ja]?4[0-4]{2}p|gray)(\d+le)?")
_NO_LUMA = "xyz", "mono", "ya", "grayf"  # formats of still pictures, which FFmpeg makes RGB
_SUBSAMPLINGS = {(2, 2): "420", (2, 1): "422"}  # by the pixels across and down to a chroma sample


def as_planes(frame: Any, time: float) -> FilmFrame:
    layout = frame.format
    if layout.is_rgb or layout.has_palette or layout.name.startswith(_NO_LUMA):
        return FilmFrame(time, [frame.to_ndarray(format="rgb24")])
    is_jpeg = layout.name.startswith("yuvj")
    is_grey = len(layout.components) == 1
    # Grey that states no range has the full one, as a still picture does.
    stated_range = frame.color_range or (_FULL_RANGE if is_grey else LIMITED_RANGE)
    is_full = is_jpeg or stated_range == _FULL_RANGE
    luma = _LUMA.get(frame.colorspace) or _LUMA[_usual_matrix(frame, is_jpeg)]
    is_centred = is_grey or (is_jpeg and frame.colorspace == _BT_601)

    if not _PLANAR.fullmatch(layout.name):
        frame = frame.reformat(format=_planar_twin(layout))
    bits = frame.format.components[0].bits
    kind = "<u2" if bits > 8 else "u1"
    planes = [
        np.frombuffer(plane, kind).reshape(plane.height, -1)[:, : plane.width]
        for plane in frame.planes[:3]
    ]
    if is_grey:
        planes += [np.full((1, 1), 2 ** (bits - 1), kind)] * 2
    shift = 0.0 if is_centred else (round(frame.width / planes[1].shape[1]) - 1) / 2
    return FilmFrame(time, planes, _signal_from_planes(*luma, bits, is_full), shift)


def _usual_matrix(frame: Any, is_jpeg: bool) -> int:
    """What players take it for, where a film is silent."""
    is_large = frame.width >= 1280 or frame.height > 576
    return BT_709 if is_large and not is_jpeg else _BT_601


def _planar_twin(layout: Any) -> str:
    """For a packed or big-endian format. FFmpeg only rearranges it, and so chooses no matrix."""
    depth = "16le" if layout.components[0].bits > 8 else ""
    if len(layout.components) == 1:
        return f"gray{depth}"
    block = 4 // layout.chroma_width(4), 4 // layout.chroma_height(4)
    return f"yuv{_SUBSAMPLINGS.get(block, '444')}p{depth}"


def _signal_from_planes(red: float, blue: float, bits: int, is_full: bool) -> Array:
    green = 1 - red - blue
    step = 2 ** (bits - 8)
    from_differences = np.array(
        [
            [1, 0, 2 * (1 - red)],
            [1, -2 * blue * (1 - blue) / green, -2 * red * (1 - red) / green],
            [1, 2 * (1 - blue), 0],
        ]
    )
    zeros = np.multiply([0 if is_full else 16, 128, 128], step)
    spans = np.full(3, 2**bits - 1) if is_full else np.multiply([219, 224, 224], step)
    largest = 255 if bits == 8 else 65535  # which a texture gives as 1
    return from_differences @ np.column_stack([np.diag(largest / spans), -zeros / spans])
