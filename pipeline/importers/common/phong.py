"""The highlights and bump maps of the older formats, in glTF's terms."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from cavebake.maths.colour import to_bytes
from cavebake.maths.geometry import Array, unit
from cavebake.pipeline.importers.common.model import SourceMaterial

# A Phong colour is a brightness that an artist chose, not a reflectance: read as one, most files
# would be half chrome. Exporters write this for ordinary plastic.
_USUAL_HIGHLIGHT = 0.5

# No format says how high white lies above black. In widths of the image: a leather's grain or a
# tile's joint, and slopes that 8 bits can hold.
_BUMP_DEPTH = 0.004


def with_highlight(material: SourceMaterial, colour: Sequence[float]) -> SourceMaterial:
    """Black leaves it matte."""
    strength = np.array(colour, float).clip(0, 1) / _USUAL_HIGHLIGHT
    specular = min(float(strength.max(initial=0)), 1.0)
    if not specular > 0:
        return material
    tint = tuple((np.resize(strength, 3) / specular).tolist())
    return replace(material, specular=specular, specular_colour=tint)


def roughness_of_exponent(exponent: Array | float) -> Array:
    """alpha^2 = 2 / (n + 2), from Walter et al. 2007; and glTF's roughness is the root of alpha."""
    return np.asarray((2 / (np.maximum(exponent, 0) + 2)) ** 0.25)


def is_normal_map(pixels: Array) -> bool:
    """Exporters put normal maps where heights belong. Those are lavender on average."""
    red, green, blue = pixels[:: 1 + len(pixels) // 64].mean(axis=(0, 1)) / 127.5 - 1
    return bool(blue > 0.5 and max(abs(red), abs(green)) < 0.7 * blue)


def normals_of_heights(heights: Array, *, tiles: bool) -> Array:
    """(H, W, 3) uint8 from (H, W, 1) uint8."""
    scale = np.float32(_BUMP_DEPTH * heights.shape[1] / 255)
    padded = np.pad(heights[..., 0] * scale, 1, "wrap" if tiles else "edge")
    rightwards = (padded[1:-1, 2:] - padded[1:-1, :-2]) / 2
    upwards = (padded[:-2, 1:-1] - padded[2:, 1:-1]) / 2
    normals = unit(np.dstack([-rightwards, -upwards, np.ones_like(upwards)]))
    return to_bytes((normals + 1) / 2)
