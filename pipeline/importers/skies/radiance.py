"""Radiance HDR: flat or run-length encoded, in any of its eight orientations.

OpenCV's reader is not used: it takes one orientation, ignores EXPOSURE and reads the whole image.
"""

import os
import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from cavebake.images.strips import Strips, row_spans
from cavebake.maths.colour import RGB_FROM_XYZ, rgb_from_primaries
from cavebake.maths.geometry import Array
from cavebake.pipeline.kernels.jit import checked

_LONGEST_HEADER = 1 << 16
_FORWARDS = (b"-Y", b"+X")  # from the top, and from the left


def open_radiance(path: Path) -> Strips:
    with path.open("rb") as file:
        head = file.read(_LONGEST_HEADER)
    size = re.search(rb"\n([-+])([XY]) +(\d+) +([-+])([XY]) +(\d+) *\r?\n", head)
    if not size:
        raise ValueError("no size")
    header = head[: size.start()]
    row_axis = size[1] + size[2]
    column_axis = size[4] + size[5]
    height = int(size[3])
    width = int(size[6])
    exposure = _product(header, b"EXPOSURE", 1) * _product(header, b"COLORCORR", 3)
    with np.errstate(over="ignore"):
        powers = np.append(0, 2.0 ** (np.arange(1, 256) - 136))
        scales = (powers[:, None] / exposure).astype(np.float32)

    def strips() -> Iterator[Array]:
        with path.open("rb") as file:
            file.seek(size.end())
            for rows in row_spans(width, height):
                rgbe = np.empty((rows.stop - rows.start, width, 4), np.uint8)
                data = np.frombuffer(file.read(2 * rgbe.size + 4 * len(rgbe)), np.uint8)
                used = _decode(data, rgbe)
                file.seek(used - len(data), os.SEEK_CUR)
                with np.errstate(all="ignore"):
                    strip = rgbe[..., :3] * scales[rgbe[..., 3]]
                yield strip

    def upright(pixels: Array) -> Array:
        if row_axis not in _FORWARDS:
            pixels = pixels[::-1]
        if column_axis not in _FORWARDS:
            pixels = pixels[:, ::-1]
        return pixels if row_axis.endswith(b"Y") else pixels.swapaxes(0, 1)

    return Strips(
        width,
        height,
        strips(),
        upright,
        rgb_from_file=RGB_FROM_XYZ if b"_xyze" in header else _rgb_from_file(header),
        pixel_aspect=1 / float(_product(header, b"PIXASPECT", 1)[0]),
    )


def _product(header: bytes, key: bytes, count: int) -> Array:
    """Each program that scaled the picture has added a line."""
    lines = re.findall(rb"\n%s=(.*)" % key, header)
    product = np.ones(count)
    with np.errstate(all="ignore"):
        for line in lines:
            product *= np.array(line.split()[:count], float).reshape(count)
    if not ((product > 1e-20) & (product < 1e20)).all():
        raise ValueError("no factor")
    return product


def _rgb_from_file(header: bytes) -> Array | None:
    """Without the line, Radiance means its own primaries, but every other writer means ours."""
    lines = re.findall(rb"\nPRIMARIES=(.*)", header)
    try:
        return rgb_from_primaries([float(word) for word in lines[-1].split()]) if lines else None
    except ValueError:  # some writers fill it with zeros
        return None


@checked
def _decode(data: Array, rgbe: Array) -> int:
    """Returns the number of bytes used."""
    at = 0
    width = rgbe.shape[1]
    for line in range(len(rgbe)):
        if 8 <= width < 32768 and data[at] == 2 and data[at + 1] == 2 and data[at + 2] < 128:
            at = _decode_runs(data, at + 4, rgbe[line])
        else:
            at = _decode_flat(data, at, rgbe[line])
    return at


@checked
def _decode_runs(data: Array, at: int, line: Array) -> int:
    for channel in range(4):
        x = 0
        while x < len(line):
            repeats = data[at] > 128
            count = np.int64(data[at]) - 128 * repeats
            for step in range(count):
                line[x + step, channel] = data[at + 1 + (0 if repeats else step)]
            x += count
            at += 1 + (1 if repeats else count)
    return at


@checked
def _decode_flat(data: Array, at: int, line: Array) -> int:
    """In old files the pixel (1, 1, 1, n) repeats the one before it."""
    x = 0
    shift = 0
    while x < len(line):
        repeats = x > 0 and data[at] == 1 and data[at + 1] == 1 and data[at + 2] == 1
        for _ in range(np.int64(data[at + 3]) << min(shift, 24) if repeats else 1):
            for channel in range(4):
                line[x, channel] = line[x - 1, channel] if repeats else data[at + channel]
            x += 1
        at += 4
        shift = shift + 8 if repeats else 0
    return at
