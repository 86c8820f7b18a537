"""Writing pictures."""

import io
from pathlib import Path

import numpy as np

from cavebake.io.files import replacing
from cavebake.maths.colour import to_bytes
from cavebake.maths.geometry import Array


def write_image(path: Path, pixels: Array) -> None:
    """(H, W, 3): float32 as it is to an .exr; bytes, or a signal in 0..1, to a .png."""
    with replacing(path) as temporary:
        temporary.touch()  # an unwritable place then fails as an OSError, whatever the library
        if path.suffix.lower() == ".exr":
            import OpenEXR

            header = {"compression": OpenEXR.ZIP_COMPRESSION, "type": OpenEXR.scanlineimage}
            OpenEXR.File(header, {"RGB": pixels}).write(str(temporary))
        else:
            from PIL import Image

            codes = pixels if pixels.dtype == np.uint8 else to_bytes(pixels)
            Image.fromarray(codes).save(temporary, "PNG", compress_level=3)


def png_of(pixels: Array, **texts: str) -> bytes:
    """(H, W) or (H, W, 3) uint8, with texts that a reader finds in the file."""
    from PIL import Image, PngImagePlugin

    notes = PngImagePlugin.PngInfo()
    for key, text in texts.items():
        notes.add_text(key, text)
    data = io.BytesIO()
    Image.fromarray(pixels).save(data, "png", pnginfo=notes)
    return data.getvalue()
