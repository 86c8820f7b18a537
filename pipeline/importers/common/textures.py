"""The images that materials name, and the textures that are taken from them."""

from functools import cache, cached_property
from pathlib import Path

import numpy as np

from cavebake.images.bitmaps import Bitmap, decode_bitmap
from cavebake.maths.geometry import Array

from .phong import is_normal_map, normals_of_heights

LARGEST_SIDE = 4096  # larger images are scaled down, to fit any GPU
RED, GREEN, BLUE, ALPHA = range(4)


class TextureImage:
    """Each array is made once, so that textures which are alike can be told by their pixels' id."""

    def __init__(self, bitmap: Bitmap) -> None:
        self._bitmap, self.channel, self.bumps = bitmap, cache(self._channel), cache(self._bumps)

    @cached_property
    def colours(self) -> Array:
        """(H, W, 3) uint8, sRGB."""
        return _fitted(self._bitmap.srgb_bytes)

    @cached_property
    def vectors(self) -> Array:
        """(H, W, 3) uint8, as stored."""
        return _fitted(np.dstack([self._bitmap.channel_bytes(n) for n in (RED, GREEN, BLUE)]))

    def _channel(self, number: int | None) -> Array:
        """(H, W, 1) uint8, as stored. None is the mean of red, green and blue."""
        if number is None:
            return (self.vectors.sum(axis=2, keepdims=True, dtype=np.uint16) // 3).astype(np.uint8)
        return _fitted(self._bitmap.channel_bytes(number))[..., None]

    def _bumps(self, channel: int | None, tiles: bool) -> Array:
        """A normal map, whether the image is one or holds heights."""
        if channel is None and is_normal_map(self.vectors):
            return self.vectors
        return normals_of_heights(self.channel(channel), tiles=tiles)


def load_image(source: Path | bytes | None, label: str, notes: list[str]) -> TextureImage | None:
    """None comes with a note: a scene is still worth baking without a texture."""
    if source is None or (isinstance(source, Path) and not source.is_file()):
        notes.append(f"The texture {label} is missing, so a plain colour stands in. Put it there.")
        return None
    try:
        data = source.read_bytes() if isinstance(source, Path) else source
        bitmap = decode_bitmap(data, f"pixels in the texture {label}")
    except (OSError, ValueError, RuntimeError):
        notes.append(
            f"The texture {label} cannot be read, so a plain colour stands in. "
            "Save it as PNG, or run `git lfs pull` if it is a pointer."
        )
        return None
    if max(bitmap.pixels.shape[:2]) > LARGEST_SIDE:
        notes.append(
            f"The texture {label} is scaled down to {LARGEST_SIDE} pixels, to fit any GPU."
        )
    return TextureImage(bitmap)


def _fitted(pixels: Array) -> Array:
    from PIL import Image

    if max(pixels.shape[:2]) <= LARGEST_SIDE:
        return np.ascontiguousarray(pixels)
    image = Image.fromarray(np.ascontiguousarray(pixels))
    image.thumbnail((LARGEST_SIDE, LARGEST_SIDE))
    return np.asarray(image)
