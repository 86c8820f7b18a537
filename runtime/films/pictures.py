"""A still picture, as the GPU takes it."""

from pathlib import Path

import numpy as np

from cavebake.errors import UserError, warn
from cavebake.images.bitmaps import decode_bitmap
from cavebake.images.exr import open_exr
from cavebake.images.strips import Strips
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
        return _read_picture(path, warns)


def _read_picture(path: Path, warns: bool) -> tuple[Array, float]:
    try:
        if extension_of(path) == "exr":
            image = open_exr(path)
            if max(image.width, image.height) > _LARGEST_SIDE:
                raise LimitError
            pixels, notes, stretch = _whole(image), image.notes, image.pixel_aspect
        else:
            bitmap = decode_bitmap(path.read_bytes()).upright()
            pixels, notes, stretch = bitmap.srgb_bytes, bitmap.doubts(path.name), 1.0
    except (LimitError, RuntimeError, LookupError, ValueError, TypeError, ArithmeticError):
        raise UserError(
            f"{path} is damaged, too large or no picture. Use PNG, JPEG or EXR."
        ) from None
    for note in notes if warns else ():
        warn(note)
    return pixels, stretch * pixels.shape[1] / len(pixels)


def _whole(image: Strips) -> Array:
    pixels, top = np.empty((image.height, image.width, 3), np.float32), 0
    for strip in image.strips:
        strip = np.nan_to_num(strip, posinf=_BRIGHTEST, neginf=0)
        if image.rgb_from_file is not None:
            strip = np.maximum(strip @ image.rgb_from_file.T, 0)
        pixels[top : (top := top + len(strip))] = strip
    return pixels
