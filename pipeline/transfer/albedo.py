"""The colour that bounced light takes on."""

import numpy as np

from cavebake.artifacts.formats import Material, Texture
from cavebake.colour import linear_from_srgb
from cavebake.geometry import Array

from ..grouping import sum_by
from ..mesh.soup import COLOUR, UV
from .sampling import sobol_bits
from .surface import Surface

_TEXELS_A_FACE = 16


def vector_albedo(
    surface: Surface, vectors: Array, materials: list[Material], textures: list[Texture]
) -> Array:
    """(T, 3): the mean albedo of the sides that meet at each vector."""
    albedo = np.repeat(face_albedo(surface, materials, textures), 2, axis=0)
    weighted = np.column_stack([albedo, np.ones(len(albedo))]) * surface.side_areas[:, None]
    sums = np.sum([sum_by(corner, weighted, int(vectors.max()) + 1) for corner in vectors.T], 0)
    return np.asarray(sums[:, :3] / np.maximum(sums[:, 3:], 1e-30), np.float32)


def face_albedo(surface: Surface, materials: list[Material], textures: list[Texture]) -> Array:
    albedo = np.array([material.colour for material in materials])[surface.material]
    albedo *= surface.attributes[..., COLOUR].mean(axis=1)
    texture_of_face = np.array([material.texture for material in materials])[surface.material]
    for number, texture in enumerate(textures):
        faces = texture_of_face == number
        albedo[faces] *= _mean_texel(texture, surface.attributes[faces][..., UV])
    return np.asarray(albedo)


def _mean_texel(texture: Texture, uvs: Array) -> Array:
    height, width = texture.pixels.shape[:2]
    linear = linear_from_srgb(np.arange(256) / 255)
    total = np.zeros((len(uvs), 3))
    for a, b in sobol_bits(_TEXELS_A_FACE, 2) / 2.0**32 + 0.5 / _TEXELS_A_FACE:
        u, v = np.einsum("k,fkc->cf", [1 - a**0.5, a**0.5 * (1 - b), a**0.5 * b], uvs)
        rows, columns = _texel(v, height, texture.wrap_v), _texel(u, width, texture.wrap_u)
        total += linear[texture.pixels[rows, columns]]
    return total / _TEXELS_A_FACE


def _texel(coordinate: Array, size: int, wrap: str) -> Array:
    if wrap == "repeat":
        coordinate = coordinate % 1
    elif wrap == "mirror":
        coordinate = 1 - abs(coordinate % 2 - 1)
    return np.asarray(np.clip(coordinate * size, 0, size - 1), np.int64)
