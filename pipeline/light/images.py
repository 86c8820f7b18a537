"""Image files as strips of linear RGB. Damage raises ValueError, or a library's own error."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import cv2
import numpy as np
import OpenEXR

from cavebake.colour import linear_from_srgb
from cavebake.errors import UserError
from cavebake.geometry import Array
from cavebake.sniff import sniff
from cavebake.threads import spans

from .. import limits, pfm

STRIP_PIXELS = 1 << 21


@dataclass(frozen=True)
class Strips:
    width: int
    height: int
    strips: Iterator[
        Array
    ]  # (rows, width, 3), in the file's order; nothing is read before it is asked for
    upright: Callable[[Array], Array] = lambda pixels: pixels  # from that order to top row first
    high_range: bool = True


def row_spans(width: int, height: int) -> list[slice]:
    if min(width, height) < 1:
        raise ValueError("no pixels")
    return spans(height, max(1, STRIP_PIXELS // width))


def open_image(path: Path) -> Strips:
    """By what the file holds rather than its name."""
    from .radiance import open_radiance

    openers = {"hdr": open_radiance, "exr": _open_exr, "pfm": _open_pfm}
    return openers.get(sniff(path) or "", _open_photograph)(path)


def _open_exr(path: Path) -> Strips:
    try:
        file = OpenEXR.InputFile(str(path))  # unlike OpenEXR.File, it reads a part of an image
    except OSError as error:
        raise ValueError("no header") from error
    header = file.header()
    window, names = header["dataWindow"], _colour_channels(path, list(header["channels"]))
    width, height = window.max.x - window.min.x + 1, window.max.y - window.min.y + 1

    def strips() -> Iterator[Array]:
        import Imath

        single = Imath.PixelType(Imath.PixelType.FLOAT)
        for rows in row_spans(width, height):
            try:
                planes = file.channels(
                    names, single, window.min.y + rows.start, window.min.y + rows.stop - 1
                )
            except (OSError, TypeError) as error:
                raise ValueError("no pixels") from error
            strip = np.dstack([np.frombuffer(p, np.float32).reshape(-1, width) for p in planes])
            yield np.broadcast_to(strip, (*strip.shape[:2], 3))

    return Strips(width, height, strips())


def _colour_channels(path: Path, names: list[str]) -> list[str]:
    """The plain R, G and B, or those of a renderer's main layer."""
    by_lower = {name.lower(): name for name in names}
    layers = sorted(
        {name[:-1] for name in by_lower}, key=lambda n: (n != "", "combined" not in n, n)
    )
    for layer in layers:
        if all(layer + channel in by_lower for channel in "rgb"):
            return [by_lower[layer + channel] for channel in "rgb"]
    if "Y" in names and "RY" not in names:
        return ["Y"]
    raise UserError(f"{path} has the channels {', '.join(names)}. Save it with R, G and B.")


def _open_pfm(path: Path) -> Strips:
    with path.open("rb") as file:
        header = pfm.header_of(file.read(256))
    if not header:
        raise ValueError("no header")
    (height, width, channels), kind, start = header

    def strips() -> Iterator[Array]:
        with path.open("rb") as file:
            file.seek(start)
            for rows in row_spans(width, height):
                shape = rows.stop - rows.start, width, channels
                strip = np.frombuffer(file.read(4 * int(np.prod(shape))), kind).reshape(shape)
                yield np.broadcast_to(strip, (*shape[:2], 3))

    return Strips(width, height, strips(), np.flipud)


def _open_photograph(path: Path) -> Strips:
    from PIL import Image

    Image.MAX_IMAGE_PIXELS = None  # our own limit follows, with a remedy
    try:
        with Image.open(path) as image:
            width, height = image.size
    except OSError:
        raise UserError(
            f"{path} is not an image that cavebake reads. Save it as HDR, EXR or PFM."
        ) from None
    limits.check(width * height, limits.TEXTURE_PIXELS, "pixels", "Scale it down, or use HDR.")
    cv2.utils.logging.setLogLevel(cv2.utils.logging.LOG_LEVEL_SILENT)
    pixels: Any = cv2.imdecode(np.fromfile(path, np.uint8), cv2.IMREAD_ANYDEPTH | cv2.IMREAD_COLOR)
    if pixels is None or pixels.dtype not in (np.uint8, np.uint16):
        raise ValueError("no pixels")
    linear = linear_from_srgb(np.linspace(0, 1, np.iinfo(pixels.dtype).max + 1)).astype(np.float32)
    height, width = pixels.shape[:2]
    strips = (linear[pixels[rows, :, ::-1]] for rows in row_spans(width, height))
    return Strips(width, height, strips, high_range=False)
