"""From an image to what UsdUVTexture gives: its colour space undone, times `scale`, plus `bias`.

Our textures have a factor and no bias, so whatever the factor cannot do is done to the pixels.
"""

import io
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from cavebake.maths.colour import linear_from_srgb, srgb_from_linear, to_bytes
from cavebake.maths.geometry import TINY, Array
from cavebake.pipeline.importers.common.textures import ALPHA, TextureImage
from cavebake.pipeline.importers.meshes.usd.shaders import COLOUR_SLOTS

_CHANNELS = {"r": [0], "g": [1], "b": [2], "a": [ALPHA]}
_GAMMA_SLACK = 0.1  # around a PNG's gamma of 1 or 1/2.2, as in USD's plane reader
_UNSIGNED = (2.0, 2.0, 2.0), (-1.0, -1.0, -1.0)  # the scale and bias of a usual normal map


class Decoding(NamedTuple):
    slot: str
    output: str  # r, g, b, a or rgb
    is_srgb: bool | None
    scale: tuple[float, ...]
    bias: tuple[float, ...]

    @property
    def channels(self) -> list[int]:
        return _CHANNELS.get(self.output, [0, 1, 2])

    @property
    def of_black(self) -> Array:
        """The output where the image is black."""
        return np.array(self.bias)[self.channels]


def is_srgb_automatically(image: TextureImage, content: Path | bytes) -> bool:
    """The rule for `auto`: by its metadata, or else if it has 8 bits and three or four channels."""
    from PIL import Image

    if image.stored.dtype.kind == "f":
        return False
    Image.MAX_IMAGE_PIXELS = None  # only its header is read
    with Image.open(io.BytesIO(content) if isinstance(content, bytes) else content) as header:
        gamma = header.info.get("gamma", 0)
        if abs(gamma - 1) < _GAMMA_SLACK:
            return False
        is_marked = "srgb" in header.info or b"sRGB" in (header.info.get("icc_profile") or b"")
        if is_marked or abs(gamma - 1 / 2.2) < _GAMMA_SLACK:
            return True
        is_grey = Image.getmodebase(header.mode) == "L"
        return not is_grey and ";16" not in str(header.tile)


def decoded(image: TextureImage, decoding: Decoding) -> tuple[Any, Array]:
    """A factor, and the pixels of a `Texture` for the slot."""
    if decoding.slot == "normal":
        return 1.0, _normals(image, decoding)
    channels = decoding.channels
    scale = np.array(decoding.scale)[channels]
    ceiling = np.inf if decoding.slot == "emission" else 1.0
    has_curve = decoding.is_srgb and channels != [ALPHA]
    is_colour = decoding.slot in COLOUR_SLOTS
    is_scaled_only = not decoding.of_black.any() and ((scale >= 0) & (scale <= ceiling)).all()
    if is_scaled_only and image.stored.dtype.kind != "f":
        if is_colour and has_curve and len(channels) == 3:
            return scale, image.colours
        if not (is_colour or has_curve) and len(channels) == 1:
            return scale, image.channel(channels[0])
    return _requantised(image, decoding, ceiling)


def _requantised(image: TextureImage, decoding: Decoding, ceiling: float) -> tuple[Array, Array]:
    """Each channel's peak, and its outputs over that as bytes."""
    is_colour = decoding.slot in COLOUR_SLOTS
    peaks = []
    planes = []
    for channel in decoding.channels:
        levels = _levels(image, channel, decoding).clip(0, ceiling)
        peak = max(float(levels.max()), TINY)
        codes = to_bytes(srgb_from_linear(levels / peak) if is_colour else levels / peak)
        peaks.append(peak)
        planes.append(_looked_up(image, channel, codes))
    if is_colour:
        return np.array(peaks), np.dstack(planes if len(planes) == 3 else planes * 3)
    grey = np.dstack(planes).mean(axis=2, dtype=np.float32, keepdims=True)
    return np.array(peaks), np.asarray(grey.round(), np.uint8)


def _normals(image: TextureImage, decoding: Decoding) -> Array:
    given = decoding.scale[:3], decoding.bias[:3]
    is_float = image.stored.dtype.kind == "f"
    # Bytes cannot be negative, so an exporter that gives neither has left out the usual ones.
    if given == ((1, 1, 1), (0, 0, 0)) and not is_float:
        given = _UNSIGNED
    if given == _UNSIGNED and not (decoding.is_srgb or is_float):
        return image.vectors
    decoding = decoding._replace(scale=given[0], bias=given[1])
    levels = [_levels(image, channel, decoding) for channel in range(3)]
    longest = max(TINY, *(float(abs(plane).max()) for plane in levels))
    codes = [to_bytes(0.5 + 0.5 * plane / longest) for plane in levels]
    return np.dstack([_looked_up(image, channel, codes[channel]) for channel in range(3)])


def _levels(image: TextureImage, channel: int, decoding: Decoding) -> Array:
    """The output for each code that the image could hold; for one of floats, for each pixel."""
    plane = _plane(image, channel)
    if plane.dtype.kind == "f":
        values = np.nan_to_num(plane)
    else:
        values = np.linspace(0, 1, np.iinfo(plane.dtype).max + 1)
    if decoding.is_srgb and channel != ALPHA:
        values = linear_from_srgb(values)
    return np.nan_to_num(values * decoding.scale[channel] + decoding.bias[channel])


def _looked_up(image: TextureImage, channel: int, levels: Array) -> Array:
    """(H, W), from something in the shape of `_levels`."""
    plane = _plane(image, channel)
    return levels if plane.dtype.kind == "f" else levels[plane]


def _plane(image: TextureImage, channel: int) -> Array:
    count = image.stored.shape[2]
    if channel == ALPHA and count <= ALPHA:
        return image.channel(ALPHA)[..., 0]
    return image.stored[..., min(channel, count - 1)]
