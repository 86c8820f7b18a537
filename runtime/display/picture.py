"""A fisheye master, a panorama or flat content, to show through a rig."""

from pathlib import Path

import numpy as np
from OpenGL import GL

from cavebake.artifacts.formats import RigEntry
from cavebake.errors import UserError, warn
from cavebake.images.bitmaps import decode_bitmap
from cavebake.images.exr import open_exr
from cavebake.images.strips import Strips
from cavebake.io.limits import LimitError
from cavebake.io.sniff import sniff
from cavebake.maths.canvas import LAYOUTS
from cavebake.maths.geometry import Array

from ..gl.storage import Texture2D, check_size

_BRIGHTEST = 65504.0  # where half floats overflow


class Picture:
    def __init__(self, path: Path) -> None:
        pixels, self._aspect = _read(path)
        layout = GL.GL_SRGB8_ALPHA8 if pixels.dtype == np.uint8 else GL.GL_RGBA32F
        self._image = Texture2D.holding(pixels, layout).with_mipmaps()

    def uniforms(self, rig: RigEntry, layout: str | None) -> dict[str, object]:
        by_shape = {1.0: "fisheye", 2.0: "panorama"}.get(round(self._aspect, 2))
        layout = layout or rig.layout or by_shape or "flat"
        canvas = next(canvas for canvas in rig.canvases if canvas.layout == layout)
        self._image.wrap(
            "repeat" if layout == "panorama" and canvas.angles[2] == 180 else "clamp", "clamp"
        )
        return {
            "picture": self._image,
            "kind": LAYOUTS.index(layout),
            "canvas_from_rig": canvas.axes.T,
            "viewer": rig.viewer,
            "window": canvas.window.ravel(),
        }


def _read(path: Path) -> tuple[Array, float]:
    """sRGB bytes or linear floats, and the picture's width over its height."""
    try:
        if sniff(path) == "exr":
            image = open_exr(path)
            check_size((image.width, image.height))
            pixels, notes, stretch = _whole(image), image.notes, image.pixel_aspect
        else:
            bitmap = decode_bitmap(path.read_bytes()).upright()
            pixels, notes, stretch = bitmap.srgb_bytes, bitmap.doubts(path.name), 1.0
    except (LimitError, RuntimeError, LookupError, ValueError, TypeError, ArithmeticError):
        raise UserError(
            f"{path} is damaged, too large or no picture. Use PNG, JPEG or EXR."
        ) from None
    for note in notes:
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
