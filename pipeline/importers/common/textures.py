"""Colour images."""

from pathlib import Path

import numpy as np

from cavebake.images.bitmaps import decode_bitmap
from cavebake.maths.geometry import Array

LARGEST_SIDE = 4096  # larger images are scaled down, to fit any GPU


def load_pixels(source: Path | bytes | None, label: str, notes: list[str]) -> Array | None:
    """(H, W, 3) uint8, or None with a note: a scene is still worth baking without a texture."""
    from PIL import Image

    if source is None or (isinstance(source, Path) and not source.is_file()):
        notes.append(f"The texture {label} is missing, so a plain colour stands in. Put it there.")
        return None
    try:
        data = source.read_bytes() if isinstance(source, Path) else source
        pixels = decode_bitmap(data, f"pixels in the texture {label}").srgb_bytes
    except (OSError, ValueError, RuntimeError):
        notes.append(
            f"The texture {label} cannot be read, so a plain colour stands in. "
            "Save it as PNG, or run `git lfs pull` if it is a pointer."
        )
        return None
    rgb = Image.fromarray(pixels)
    if max(rgb.size) > LARGEST_SIDE:
        notes.append(
            f"The texture {label} is scaled down to {LARGEST_SIDE} pixels, to fit any GPU."
        )
        rgb.thumbnail((LARGEST_SIDE, LARGEST_SIDE))
    return np.asarray(rgb)
