"""Pictures as data URIs, so that the page is one file."""

import base64
import io
from pathlib import Path

from PIL import Image

from cavebake.maths.colour import to_bytes
from cavebake.maths.geometry import Array

WIDTH = 960

_JPEG_QUALITY = 88


def text_chunks(path: Path) -> dict[str, str]:
    """The figures that a picture's task stored in its PNG, for the page."""
    with Image.open(path) as image:
        return {str(key): value for key, value in image.info.items() if isinstance(value, str)}


def from_file(path: Path, width: int = WIDTH) -> str:
    with Image.open(path) as image:
        return _uri(image, "jpeg", width)


def from_png(data: bytes) -> str:
    return uri_of(data, "png")


def uri_of(data: bytes, kind: str) -> str:
    return f"data:image/{kind};base64,{base64.b64encode(data).decode()}"


def jpeg_of(image: Image.Image) -> bytes:
    return _encoded(image, "jpeg")


def from_signal(values: Array, kind: str = "png") -> str:
    """(H, W) or (H, W, 3) in 0..1."""
    return _uri(Image.fromarray(to_bytes(values)), kind)


def _uri(image: Image.Image, kind: str, width: int = WIDTH) -> str:
    image.thumbnail((width, width))
    return uri_of(_encoded(image, kind), kind)


def _encoded(image: Image.Image, kind: str) -> bytes:
    image = image.convert("RGB") if image.mode == "RGBA" else image
    data = io.BytesIO()
    image.save(data, kind, quality=_JPEG_QUALITY)
    return data.getvalue()
