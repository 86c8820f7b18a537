"""The images that materials name, and the textures that are taken from them."""

import math
from functools import cache, cached_property
from pathlib import Path

import numpy as np
import xxhash

from cavebake.images.bitmaps import Bitmap, bitmap_size, decode_bitmap
from cavebake.io.placeholders import refuse_placeholder
from cavebake.io.sources import declare
from cavebake.maths.geometry import Array
from cavebake.pipeline.importers.common.phong import is_normal_map, normals_of_heights
from cavebake.pipeline.importers.common.texture_budget import PixelCount, current_budget

LARGEST_SIDE = 4096  # larger images are scaled down, to fit any GPU
RED, GREEN, BLUE, ALPHA = range(4)


class TextureImage:
    """Each array is made once, so that textures which are alike can be told by their pixels' id."""

    def __init__(self, bitmap: Bitmap) -> None:
        self._bitmap = bitmap
        self.channel = cache(self._channel)
        self.bumps = cache(self._bumps)

    @property
    def stored(self) -> Array:
        """(H, W, C), as a `Bitmap` has them."""
        return self._bitmap.pixels

    @cached_property
    def colours(self) -> Array:
        """(H, W, 3) uint8, sRGB."""
        return self._bitmap.srgb_bytes

    @cached_property
    def vectors(self) -> Array:
        """(H, W, 3) uint8, as stored."""
        return np.dstack([self._bitmap.channel_bytes(n) for n in (RED, GREEN, BLUE)])

    def _channel(self, number: int | None) -> Array:
        """(H, W, 1) uint8, as stored. None is the mean of red, green and blue."""
        if number is None:
            return (self.vectors.sum(axis=2, keepdims=True, dtype=np.uint16) // 3).astype(np.uint8)
        return np.ascontiguousarray(self._bitmap.channel_bytes(number))[..., None]

    def _bumps(self, channel: int | None, tiles: bool) -> Array:
        """A normal map, whether the image is one or holds heights."""
        if channel is None and is_normal_map(self.vectors):
            return self.vectors
        return normals_of_heights(self.channel(channel), tiles=tiles)


def load_image(source: Path | bytes | None, label: str, notes: list[str]) -> TextureImage | None:
    """None for a missing or damaged image, with a note: the scene is still worth baking. Also
    None for one that the texture budget puts off; its file is then read again."""
    if source is None or (isinstance(source, Path) and not declare(source).is_file()):
        notes.append(f"The texture {label} is missing, so a plain colour stands in. Put it there.")
        return None
    try:
        data = source.read_bytes() if isinstance(source, Path) else source
        name = source if isinstance(source, Path) else f"The texture {label}, as it was exported,"
        refuse_placeholder(data, name)
        return _decoded(data, label, notes)
    except (OSError, ValueError, RuntimeError):
        notes.append(
            f"The texture {label} cannot be read, so a plain colour stands in. Save it as PNG."
        )
        return None


def _decoded(data: bytes, label: str, notes: list[str]) -> TextureImage | None:
    """Once for all the files of a scene."""
    size = bitmap_size(data, f"pixels in the texture {label}")
    if max(size) > LARGEST_SIDE:
        notes.append(
            f"The texture {label} is scaled down to {LARGEST_SIDE} pixels, to fit any GPU."
        )
    budget = current_budget()
    digest = xxhash.xxh3_128_digest(data)
    count = PixelCount(math.prod(size), math.prod(_fitted_size(*size)))
    if digest not in budget.decoded and budget.admits(digest, count):
        budget.decoded.setdefault(digest, TextureImage(_fitted(decode_bitmap(data))))
    return budget.decoded.get(digest)


def _fitted_size(width: int, height: int) -> tuple[int, int]:
    scale = min(LARGEST_SIDE / max(width, height, 1), 1)
    return max(round(width * scale), 1), max(round(height * scale), 1)


def _fitted(bitmap: Bitmap) -> Bitmap:
    from PIL import Image

    height, width, count = bitmap.pixels.shape
    if max(width, height) <= LARGEST_SIDE:
        return bitmap
    is_float = bitmap.pixels.dtype.kind == "f"
    channels = (
        np.nan_to_num(bitmap.pixels[..., n]) if is_float else bitmap.channel_bytes(n)
        for n in range(count)
    )
    size = _fitted_size(width, height)
    smaller = [np.asarray(Image.fromarray(channel).resize(size)) for channel in channels]
    return bitmap._replace(pixels=np.dstack(smaller))
