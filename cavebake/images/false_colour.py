"""Luminance in bands of colour, beside its logarithmic scale."""

import numpy as np
from matplotlib import colormaps
from PIL import Image, ImageDraw, ImageFont

from cavebake.maths.geometry import Array

Scale = tuple[float, float]  # cd/m2

_BANDS_A_DECADE = 6
_FEWEST_BANDS = 12
_MOST_DECADES = 6
_UNKNOWN = (60, 60, 60)


def scale_for(luminance: Array) -> Scale:
    """Whole decades that hold nearly all of it, but not the sun."""
    lit = luminance[luminance > 0]
    low, high = np.log10(np.percentile(lit, [2, 99.5])) if len(lit) else (0, 1)
    top = np.floor(high) + 1
    return 10 ** float(np.clip(np.floor(low), top - _MOST_DECADES, top - 1)), 10 ** float(top)


def false_colour(luminance: Array, scale: Scale) -> Array:
    """(H, W, 3) uint8, with the scale over its right edge. NaN is grey."""
    low, high = np.log10(scale)
    bands = max(round(_BANDS_A_DECADE * (high - low)), _FEWEST_BANDS)
    palette = colormaps["turbo"](np.linspace(0, 1, bands), bytes=True)[:, :3]
    places = (np.log10(np.fmax(luminance, scale[0])) - low) / (high - low)
    pixels = palette[np.minimum(places * bands, bands - 1).astype(int)]
    pixels[np.isnan(luminance)] = _UNKNOWN

    image = Image.fromarray(pixels)
    _draw_legend(image, palette, scale)
    return np.asarray(image)


def _draw_legend(image: Image.Image, palette: Array, scale: Scale) -> None:
    width, height = image.size
    low, high = np.log10(scale)
    em = max(min(height // 22, width // 40), 8)  # the letters' size
    draw = ImageDraw.Draw(image)
    font = ImageFont.load_default(em)
    left = width - 6.4 * em
    top = 2.6 * em
    bottom = max(height - em, top + 1)
    draw.rectangle((left, 0, width, height), "black")
    draw.text((left + em / 2, em / 2), "cd/m2", "white", font)
    for band, colour in enumerate(palette[::-1].tolist()):
        y = top + (bottom - top) * np.array([band, band + 1]) / len(palette)
        draw.rectangle((left + em / 2, y[0], left + 1.6 * em, y[1]), (*colour,))
    for value in _ticks(scale):
        y = bottom - (bottom - top) * (np.log10(value) - low) / (high - low)
        draw.line((left + em / 2, y, left + 1.9 * em, y), "white")
        label = f"{value:,.0f}" if 100 <= value < 1e6 else f"{value:.3g}"
        draw.text((left + 2.1 * em, y), label, "white", font, "lm")


def _ticks(scale: Scale) -> list[float]:
    low, high = np.log10(scale)
    steps = (1, 2, 5) if high - low <= 3 else (1,)
    values = [s * 10.0**n for n in range(int(np.floor(low)), int(high) + 1) for s in steps]
    room = (high - low) / 20
    return [*scale, *(value for value in values if low + room < np.log10(value) < high - room)]
