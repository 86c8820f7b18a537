"""Reading a scene's textures without OpenGL."""

import numpy as np

from ..maths.colour import linear_from_srgb
from ..maths.geometry import Array
from .material import Texture


def texels(texture: Texture, uvs: Array) -> Array:
    """(N, 3) linear, from the nearest pixels."""
    (height, width), (u, v) = texture.pixels.shape[:2], uvs.T
    linear = linear_from_srgb(np.arange(256) / 255).astype(np.float32)
    return linear[
        texture.pixels[_texel(v, height, texture.wrap_v), _texel(u, width, texture.wrap_u)]
    ]


def _texel(coordinate: Array, size: int, wrap: str) -> Array:
    if wrap == "repeat":
        coordinate = coordinate % 1
    elif wrap == "mirror":
        coordinate = 1 - abs(coordinate % 2 - 1)
    return np.asarray(np.clip(coordinate, 0, 1 - 0.5 / size) * size, np.int64)
