"""Reading photographs and painted masks."""

from pathlib import Path

import numpy as np

from cavebake.errors import UserError
from cavebake.geometry import Array
from cavebake.sniff import sniff

from . import limits
from .paths import matching

_SUFFIXES = (".png", ".jpg", ".jpeg", ".tif", ".tiff", ".bmp", ".pgm", ".ppm", ".webp")


def photographs_in(folder: Path) -> list[Path]:
    """In the order of their names, where 2 comes before 10."""
    return [path for path in matching(folder, "*") if path.suffix.lower() in _SUFFIXES]


def read_signal(path: Path, grey: bool = True) -> Array:
    sniff(path)
    return decode_signal(path.read_bytes(), str(path), grey)


def decode_signal(data: bytes, name: str, grey: bool = True) -> Array:
    """(H, W) float32 from 0 to 1, as stored; unless `grey`, (H, W, 3) where it has colour.
    What is transparent is black. A camera's note of how it was held is ignored."""
    import io

    import cv2
    from PIL import Image

    Image.MAX_IMAGE_PIXELS = None  # our own limit follows, with a remedy
    cv2.utils.logging.setLogLevel(cv2.utils.logging.LOG_LEVEL_SILENT)
    try:
        with Image.open(io.BytesIO(data)) as image:
            limits.check(
                image.width * image.height, limits.TEXTURE_PIXELS, "pixels", "Scale it down."
            )
            image.verify()
        pixels = cv2.imdecode(np.frombuffer(data, np.uint8), cv2.IMREAD_UNCHANGED)
    except limits.LimitError as error:
        raise UserError(f"{name}: {error}") from None
    except (OSError, SyntaxError, ValueError, cv2.error):
        pixels = None
    if pixels is None or pixels.dtype.kind != "u":
        raise UserError(f"{name} is cut off, or no 8- or 16-bit picture. Save it again as PNG.")
    values: Array = pixels.astype(np.float32) / np.float32(2 ** (8 * pixels.itemsize) - 1)
    if values.ndim == 2:
        return values
    colour = values[..., 2::-1] * values[..., 3:] if values.shape[2] == 4 else values[..., ::-1]
    if grey:
        return colour @ np.array([0.3, 0.59, 0.11], np.float32)
    return colour if np.ptp(colour, axis=2).any() else colour[..., 0]
