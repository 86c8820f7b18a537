"""From an image file to a latitude-longitude map, strip by strip, in bounded memory."""

from pathlib import Path
from typing import NamedTuple

import cv2
import numpy as np

from cavebake.errors import UserError
from cavebake.images.strips import Strips
from cavebake.io import limits
from cavebake.io.sniff import naming_other_formats
from cavebake.maths.geometry import Array
from cavebake.pipeline.importers.skies.images import OPENERS, open_image
from cavebake.pipeline.importers.skies.layouts import guess_layout, to_latlong

WIDEST_SKY = 4096
_BRIGHTEST = 1e20
_NOTICEABLE = 0.01  # of the light, clipped at the edge of our gamut
_DAMAGE = (
    ValueError,
    LookupError,
    RuntimeError,
    ArithmeticError,
    SystemError,
    TypeError,
    cv2.error,
)


class LatLongMap(NamedTuple):
    pixels: Array  # (H, W, 3) float32
    notes: list[str]
    nits_per_unit: float | None  # if the file states it


def read_map(path: Path, layout: str | None = None) -> LatLongMap:
    with naming_other_formats(path, OPENERS, "a sky. Save it as HDR, EXR or PFM."):
        return _read_map(path, layout)


def _read_map(path: Path, layout: str | None) -> LatLongMap:
    try:
        image = open_image(path)
        limits.check(image.width * image.height, limits.MAP_PIXELS, "pixels", "Scale it down.")
        pixels, broken = _downsampled(image)
    except limits.LimitError as error:
        raise UserError(f"{path}: {error}") from error
    except _DAMAGE as error:
        raise UserError(f"{path} is cut off or damaged. Download or save it again.") from error
    notes = [*image.notes]
    pixels = _with_square_pixels(image.upright(pixels), image)
    pixels = _in_rec_709(pixels, image, path, notes)
    if not image.high_range:
        notes.append(
            f"{path.name} is an ordinary 8-bit or 16-bit image: its sun and sky are clipped, so "
            "the light will look flat. Use an HDR or EXR map."
        )
    if broken:
        notes.append(
            f"{broken:,} pixels of {path.name} are negative, infinite or not a number. Infinite "
            "ones take the brightest value near them, and the others count as 0."
        )
    layout = layout or image.envmap
    if not layout:
        layout, reason = guess_layout(pixels)
        if reason:
            notes.append(
                f'{path.name} {reason}. It is read with layout = "{layout}"; set that key.'
            )
    # Once it is averaged down, where its outermost pixels lay no longer matters.
    on_edges = layout == image.envmap and pixels.shape[:2] == (image.height, image.width)
    try:
        latlong = to_latlong(pixels, layout, WIDEST_SKY, on_edges)
    except ValueError as error:
        raise UserError(f"{path}: {error}. Change or remove `layout`.") from error
    return LatLongMap(latlong, notes, image.nits_per_unit)


def _with_square_pixels(pixels: Array, image: Strips) -> Array:
    if image.envmap or abs(image.pixel_aspect - 1) < 0.01:
        return pixels
    shape = np.array([pixels.shape[1] * image.pixel_aspect, len(pixels)])
    shape *= min(max(1, 1 / image.pixel_aspect), WIDEST_SKY / shape.max())
    width, height = np.maximum(np.rint(shape), 1).astype(int).tolist()
    return cv2.resize(np.ascontiguousarray(pixels), (width, height), interpolation=cv2.INTER_AREA)


def _in_rec_709(pixels: Array, image: Strips, path: Path, notes: list[str]) -> Array:
    if image.rgb_from_file is None:
        return pixels
    pixels = pixels @ image.rgb_from_file.T.astype(np.float32)
    clipped = -np.minimum(pixels, 0).sum(dtype=float)
    if clipped > _NOTICEABLE * abs(pixels).sum(dtype=float):
        notes.append(f"{path.name} has colours beyond Rec. 709, which are shown less saturated.")
    return np.clip(pixels, 0, _BRIGHTEST)


def _downsampled(image: Strips) -> tuple[Array, int]:
    """Averaged by area to at most WIDEST_SKY a side; and the number of pixels mended."""
    scale = min(1.0, WIDEST_SKY / max(image.width, image.height))
    width, height = (max(1, round(side * scale)) for side in (image.width, image.height))
    pixels = np.zeros((height + 1, width, 3), np.float32)
    step = height / image.height
    broken = 0
    top = 0  # the image's row
    for strip in image.strips:
        strip, count = _mended(strip)
        strip = cv2.resize(strip, (width, len(strip)), interpolation=cv2.INTER_AREA)
        for line in strip:  # each covers `step` of a row, and may straddle two
            row, part = divmod(top * height, image.height)
            share = min(step, 1 - part / image.height)
            pixels[row] += share * line
            pixels[row + 1] += (step - share) * line
            top += 1
        broken += count
    return pixels[:height], broken


def _mended(strip: Array) -> tuple[Array, int]:
    strip = np.ascontiguousarray(strip, np.float32)
    if strip.min() >= 0 and strip.max() < _BRIGHTEST:
        return strip, 0
    usable = (strip >= 0) & (strip < _BRIGHTEST)
    mended = np.where(usable, strip, 0)
    # A sun overflows half floats first; its rim says how bright it is at least.
    near = cv2.dilate(mended, np.ones((3, 3), np.uint8))
    mended = np.where(strip >= _BRIGHTEST, np.where(near > 0, near, mended.max()), mended)
    return mended, int(np.count_nonzero(~usable.all(axis=2)))
