"""A fisheye master, a panorama or flat content, to show through a rig."""

from pathlib import Path

import numpy as np
from OpenGL import GL

from cavebake.artifacts.formats import RigEntry
from cavebake.canvas import LAYOUTS
from cavebake.errors import UserError
from cavebake.geometry import Array

from .gl.storage import Image


class Picture:
    def __init__(self, path: Path) -> None:
        pixels = _read(path)
        layout = GL.GL_SRGB8_ALPHA8 if pixels.dtype == np.uint8 else GL.GL_RGBA32F
        self._image = Image.holding(pixels, layout).with_mipmaps()

    def uniforms(self, rig: RigEntry, layout: str | None) -> dict[str, object]:
        by_shape = {1.0: "fisheye", 2.0: "panorama"}.get(round(np.divide(*self._image.size), 2))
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


def _read(path: Path) -> Array:
    import PIL.Image

    try:
        if path.suffix.lower() == ".exr":
            import OpenEXR

            with OpenEXR.File(str(path)) as file:
                channels = file.channels()
                pixels = channels["RGB" if "RGB" in channels else "RGBA"].pixels
                return np.nan_to_num(pixels[..., :3].astype(np.float32))
        PIL.Image.MAX_IMAGE_PIXELS = 1 << 28
        with PIL.Image.open(path) as image:
            if image.mode.startswith("I"):  # 16 bits of grey, which `convert` would clip
                return np.dstack([np.asarray(image) >> 8] * 3).astype(np.uint8)
            return np.asarray(image.convert("RGB"))
    except (OSError, RuntimeError, LookupError, ValueError, PIL.Image.DecompressionBombError):
        raise UserError(
            f"{path} is damaged, too large or no picture. Use PNG, JPEG or EXR."
        ) from None
