"""Base-colour images."""

import io
from pathlib import Path

import numpy as np

from cavebake.geometry import Array

LARGEST_SIDE = 4096  # larger images are scaled down, to fit any GPU


def load_pixels(source: Path | bytes, label: str, notes: list[str]) -> Array | None:
    """(H, W, 3) uint8, or None with a note: a scene is still worth baking without a texture."""
    from PIL import Image

    try:
        image = Image.open(source if isinstance(source, Path) else io.BytesIO(source))
        if image.mode.startswith("I"):  # 16-bit grey, which Pillow would clip
            eight_bit = Image.fromarray((np.asarray(image) // 257).astype(np.uint8))
        else:
            eight_bit = image
        rgb = eight_bit.convert("RGB")
    except FileNotFoundError:
        notes.append(f"The texture {label} is missing, so a plain colour stands in. Put it there.")
        return None
    except (OSError, ValueError, SyntaxError, Image.DecompressionBombError):
        notes.append(
            f"The texture {label} cannot be read, so a plain colour stands in. Save it as PNG."
        )
        return None
    rgb.thumbnail((LARGEST_SIDE, LARGEST_SIDE))
    return np.asarray(rgb)
