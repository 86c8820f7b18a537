"""A still picture, as the GPU takes it."""

from pathlib import Path

import numpy as np

from cavebake.errors import UserError, warn
from cavebake.images.bitmaps import decode_bitmap
from cavebake.images.exr import open_exr
from cavebake.images.strips import row_spans
from cavebake.io.limits import LimitError
from cavebake.io.sniff import extension_of, naming_other_formats
from cavebake.maths.geometry import Array

_BITMAPS = "png", "jpg", "jpeg", "jfif", "tif", "tiff", "tga", "bmp", "webp", "gif", "ppm", "pgm"
PICTURES = {"exr": open_exr, **dict.fromkeys(_BITMAPS, decode_bitmap)}  # by extension

_BRIGHTEST = 65504.0  # where half floats overflow
_LARGEST_SIDE = 32768  # no GPU takes more


def read_picture(path: Path, warns: bool = True) -> tuple[Array, float]:
    """sRGB bytes or linear floats, and the picture's width over its height."""
    with naming_other_formats(path, PICTURES, "a picture that is shown. Use PNG, JPEG or EXR."):
        try:
            read = _read_exr if extension_of(path) == "exr" else _read_bitmap
            pixels, pixel_aspect, notes = read(path)
        except (LimitError, RuntimeError, LookupError, ValueError, TypeError, ArithmeticError):
            raise UserError(
                f"{path} is damaged, too large or no picture. Use PNG, JPEG or EXR."
            ) from None
    for note in notes if warns else ():
        warn(note)
    return pixels, pixel_aspect * pixels.shape[1] / len(pixels)


def _read_bitmap(path: Path) -> tuple[Array, float, list[str]]:
    bitmap = decode_bitmap(path.read_bytes(), keeps_16_bits=False).upright()
    return bitmap.srgb_bytes, 1.0, bitmap.diagnostics(path.name)


def _read_exr(path: Path) -> tuple[Array, float, list[str]]:
    image = open_exr(path)
    if max(image.width, image.height) > _LARGEST_SIDE:
        raise LimitError
    pixels = np.empty((image.height, image.width, 3), np.float32)
    for rows, strip in zip(row_spans(image.width, image.height), image.strips, strict=True):
        pixels[rows] = np.nan_to_num(strip, posinf=_BRIGHTEST, neginf=0)
        if image.rgb_from_file is not None:
            pixels[rows] = np.maximum(pixels[rows] @ image.rgb_from_file.T, 0)
    return pixels, image.pixel_aspect, image.notes
