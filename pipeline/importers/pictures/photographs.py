"""Reading photographs and painted masks."""

from pathlib import Path

import numpy as np

from cavebake.errors import UserError
from cavebake.images.bitmaps import decode_bitmap
from cavebake.io.limits import LimitError
from cavebake.io.sniff import check_not_placeholder
from cavebake.maths.geometry import Array
from cavebake.pipeline.project.paths import matching

_SUFFIXES = (".png", ".jpg", ".jpeg", ".tif", ".tiff", ".bmp", ".pgm", ".ppm", ".webp")


def photographs_in(folder: Path) -> list[Path]:
    """In the order of their names, where 2 comes before 10."""
    return [path for path in matching(folder, "*") if path.suffix.lower() in _SUFFIXES]


def read_signal(path: Path, grey: bool = True) -> Array:
    check_not_placeholder(path)
    return decode_signal(path.read_bytes(), str(path), grey)


def decode_signal(data: bytes, name: str, grey: bool = True) -> Array:
    """(H, W) float32 from 0 to 1, as stored; unless `grey`, (H, W, 3) where it has colour.
    What is transparent is black. A camera's note of how it was held is ignored."""
    try:
        pixels = decode_bitmap(data).pixels
    except LimitError as error:
        raise UserError(f"{name}: {error}") from None
    except (ValueError, RuntimeError):
        pixels = None
    if pixels is None or pixels.dtype.kind != "u":
        raise UserError(f"{name} is cut off, or no 8- or 16-bit picture. Save it again as PNG.")
    values: Array = pixels.astype(np.float32) / np.float32(2 ** (8 * pixels.itemsize) - 1)
    if values.shape[2] == 1:
        return values[..., 0]
    colour = values[..., :3] * values[..., 3:] if values.shape[2] == 4 else values
    if grey:
        return colour @ np.array([0.3, 0.59, 0.11], np.float32)
    return colour if np.ptp(colour, axis=2).any() else colour[..., 0]


def as_stored(path: Path, pixels: Array) -> Array:
    """(N, 2) places in a photograph as a viewer shows it, upright, to those in `read_signal`'s."""
    bitmap = decode_bitmap(path.read_bytes())
    stored = np.indices(bitmap.pixels.shape[:2], np.int32)[::-1].transpose(1, 2, 0)
    shown = bitmap._replace(pixels=stored).upright().pixels
    if not ((pixels >= -1) & (pixels <= shown.shape[1::-1])).all():
        raise UserError(
            f"A mark lies outside {path}, which has {shown.shape[1]} x {len(shown)} pixels. "
            "Give its column and its row, from the top left."
        )
    origin = shown[0, 0]
    rightwards = shown[0, 1] - origin
    downwards = shown[1, 0] - origin
    return origin + pixels @ [rightwards, downwards]
