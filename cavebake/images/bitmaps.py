"""Ordinary pictures, such as PNG, JPEG, TIFF and WebP."""

import io
import struct
from typing import Any, NamedTuple

import numpy as np

from cavebake.images.strips import Strips, row_spans
from cavebake.io import limits
from cavebake.io.isolation import isolated
from cavebake.maths.colour import linear_from_srgb, srgb_from_linear, to_bytes
from cavebake.maths.geometry import Array

_ORIENTATION = 0x0112  # EXIF's tag
_DAMAGE = OSError, SyntaxError, EOFError, LookupError, TypeError, struct.error  # Pillow's words


class Bitmap(NamedTuple):
    pixels: Array  # (H, W, C) uint8, uint16 or float32: grey, RGB or RGBA, as stored
    orientation: int  # EXIF's; 1 is upright
    profile: str  # the name of an ICC profile that is not sRGB, or empty

    def upright(self) -> "Bitmap":
        turned = self.pixels.swapaxes(0, 1) if self.orientation > 4 else self.pixels
        flips = {2: (1,), 3: (0, 1), 4: (0,), 6: (1,), 7: (0, 1), 8: (0,)}
        return Bitmap(np.flip(turned, flips.get(self.orientation, ())), 1, self.profile)

    @property
    def srgb_bytes(self) -> Array:
        """(H, W, 3) uint8."""
        colour = self.pixels[..., :3]
        if colour.dtype.kind == "f":
            colour = to_bytes(srgb_from_linear(np.nan_to_num(colour)))
        elif colour.dtype == np.uint16:
            colour = (colour // 257).astype(np.uint8)
        return np.ascontiguousarray(np.broadcast_to(colour, (*colour.shape[:2], 3)))

    def channel_bytes(self, number: int) -> Array:
        """(H, W) uint8: red, green, blue or alpha, with no curve applied."""
        count = self.pixels.shape[2]
        if number == 3 and count < 4:
            return np.full(self.pixels.shape[:2], 255, np.uint8)
        values = self.pixels[..., min(number, count - 1)]
        if values.dtype.kind == "f":
            return to_bytes(np.nan_to_num(values).clip(0, 1))
        return (values // 257).astype(np.uint8) if values.dtype == np.uint16 else values

    def diagnostics(self, name: str) -> list[str]:
        if not self.profile or self.pixels.dtype.kind == "f":
            return []
        return [f"{name} has the colour profile '{self.profile}', and is read as sRGB. Convert it."]


class NotAPictureError(ValueError):
    """In no format that is known, as opposed to damaged."""


def decode_bitmap(data: bytes, what: str = "pixels", keeps_16_bits: bool = True) -> Bitmap:
    """Damage raises ValueError or RuntimeError. `what` is for the message of a limit. Colours of
    16 bits take OpenCV to keep, which a render node lacks."""
    return isolated(_decode, data, what, keeps_16_bits)


def bitmap_size(data: bytes, what: str = "pixels") -> tuple[int, int]:
    """The width and height, from the header alone. It fails as `decode_bitmap` does."""
    return isolated(_size, data, what)


def open_bitmap(data: bytes, name: str) -> Strips:
    """For a picture that is shown: upright, and taken to be sRGB unless it holds floats."""
    bitmap = decode_bitmap(data)
    pixels = bitmap.upright().pixels[..., :3]
    is_linear = pixels.dtype.kind == "f"
    height, width = pixels.shape[:2]
    codes = np.linspace(0, 1, 2 ** (8 * min(pixels.itemsize, 2)))
    linear = linear_from_srgb(codes).astype(np.float32)
    strips = (
        pixels[rows] if is_linear else linear[pixels[rows]] for rows in row_spans(width, height)
    )
    rgb = (np.broadcast_to(strip, (*strip.shape[:2], 3)) for strip in strips)
    return Strips(width, height, rgb, high_range=is_linear, notes=bitmap.diagnostics(name))


# The rest runs in the child.


def _size(data: bytes, what: str) -> tuple[int, int]:
    from PIL import Image, UnidentifiedImageError

    Image.MAX_IMAGE_PIXELS = None  # our own limit follows, with a remedy
    try:
        with Image.open(io.BytesIO(data)) as image:
            width, height = image.size
    except UnidentifiedImageError:
        width, height = _size_of_tiff(data)
    except _DAMAGE as error:
        raise ValueError(str(error)) from None
    limits.check(width * height, limits.TEXTURE_PIXELS, what, "Scale it down.")
    return width, height


def _size_of_tiff(data: bytes) -> tuple[int, int]:
    """Pillow opens none with colours in floats, but it reads the tags."""
    from PIL.TiffImagePlugin import IMAGELENGTH, IMAGEWIDTH, ImageFileDirectory_v2

    if not data.startswith((b"II*\0", b"MM\0*")):
        raise NotAPictureError
    try:
        tags = ImageFileDirectory_v2(data[:8])
        file = io.BytesIO(data)
        file.seek(tags.next)
        tags.load(file)
        return int(tags[IMAGEWIDTH]), int(tags[IMAGELENGTH])
    except _DAMAGE as error:
        raise ValueError(str(error)) from None


def _decode(data: bytes, what: str, keeps_16_bits: bool) -> Bitmap:
    from PIL import Image, UnidentifiedImageError

    _size(data, what)
    try:
        with Image.open(io.BytesIO(data)) as image:
            is_deep = keeps_16_bits and _has_16_bits(image)
            image.verify()  # a PNG's checksums
        with Image.open(io.BytesIO(data)) as image:
            pixels = _by_opencv(data) if is_deep else _by_pillow(image)
            # Both libraries turn a TIFF upright themselves.
            tag = 1 if image.format == "TIFF" else image.getexif().get(_ORIENTATION, 1)
            return Bitmap(pixels, tag if tag in range(1, 9) else 1, _foreign_profile(image))
    except UnidentifiedImageError:
        return Bitmap(_by_opencv(data), 1, "")  # a TIFF with colours in floats
    except _DAMAGE as error:
        raise ValueError(str(error)) from None


def _has_16_bits(image: Any) -> bool:
    """Pillow would keep only 8 of a colour's 16 bits."""
    layout = str(image.tile[0][3]) if image.tile else ""
    return image.format in ("PNG", "TIFF", "PPM") and (";16" in layout or "65535" in layout)


def _by_pillow(image: Any) -> Array:
    if image.mode == "F":
        return np.asarray(image)[..., None]
    if image.mode.startswith("I"):
        return np.asarray(image).clip(0, 65535).astype(np.uint16)[..., None]
    opaque_mode = "L" if image.mode in ("1", "L") else "RGB"
    mode = "RGBA" if image.has_transparency_data else opaque_mode
    return np.atleast_3d(np.asarray(image.convert(mode)))


def _by_opencv(data: bytes) -> Array:
    import cv2

    pixels: Any = cv2.imdecode(np.frombuffer(data, np.uint8), cv2.IMREAD_UNCHANGED)
    if pixels is None or pixels.dtype not in (np.uint8, np.uint16, np.float32):
        raise ValueError("no pixels")
    return pixels[..., None] if pixels.ndim == 2 else pixels[..., [2, 1, 0, 3][: pixels.shape[2]]]


def _foreign_profile(image: Any) -> str:
    from PIL import ImageCms

    stored = image.info.get("icc_profile")
    if not stored or image.mode in ("1", "L"):
        return ""
    try:
        name = ImageCms.getProfileDescription(io.BytesIO(stored)).strip()
    except ImageCms.PyCMSError:
        return ""
    return "" if "srgb" in name.lower() else name[:80]
