"""Colour images."""

import io
from pathlib import Path

import numpy as np

from cavebake.geometry import Array

from ... import limits

LARGEST_SIDE = 4096  # larger images are scaled down, to fit any GPU


def load_pixels(source: Path | bytes | None, label: str, notes: list[str]) -> Array | None:
    """(H, W, 3) uint8, or None with a note: a scene is still worth baking without a texture."""
    from PIL import Image

    if source is None or (isinstance(source, Path) and not source.is_file()):
        notes.append(f"The texture {label} is missing, so a plain colour stands in. Put it there.")
        return None
    Image.MAX_IMAGE_PIXELS = None  # our own limit follows, with a remedy
    try:
        with Image.open(source if isinstance(source, Path) else io.BytesIO(source)) as image:
            what, remedy = f"pixels in the texture {label}", "Scale the image down."
            limits.check(image.width * image.height, limits.TEXTURE_PIXELS, what, remedy)
            deep = image.mode.startswith("I")  # 16-bit grey, which Pillow would clip
            rgb = (
                Image.fromarray((np.asarray(image) // 257).astype("u1")) if deep else image
            ).convert("RGB")
    except (OSError, ValueError, SyntaxError):
        notes.append(
            f"The texture {label} cannot be read, so a plain colour stands in. "
            "Save it as PNG, or run `git lfs pull` if it is a pointer."
        )
        return None
    rgb.thumbnail((LARGEST_SIDE, LARGEST_SIDE))
    return np.asarray(rgb)
