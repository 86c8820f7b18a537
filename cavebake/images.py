"""Writing pictures."""

from pathlib import Path

from .colour import to_bytes
from .files import replacing
from .geometry import Array


def write_image(path: Path, pixels: Array) -> None:
    """(H, W, 3) float32: as it is to an .exr, or a signal in 0..1 to a .png."""
    with replacing(path) as temporary:
        temporary.touch()  # an unwritable place then fails as an OSError, whatever the library
        if path.suffix.lower() == ".exr":
            import OpenEXR

            header = {"compression": OpenEXR.ZIP_COMPRESSION, "type": OpenEXR.scanlineimage}
            OpenEXR.File(header, {"RGB": pixels}).write(str(temporary))
        else:
            from PIL import Image

            Image.fromarray(to_bytes(pixels)).save(temporary, "PNG", compress_level=3)
