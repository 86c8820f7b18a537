"""The lit surface as vertex and index buffers."""

from typing import NamedTuple

import numpy as np

from cavebake.geometry import Array

from ..grouping import distinct_rows
from ..mesh.soup import COLOUR, UV
from .surface import Surface


class Drawable(NamedTuple):
    """These fields of `Transfer`."""

    positions: Array
    uvs: Array
    colours: Array
    sides: Array
    faces: Array
    material_starts: Array


def make_drawable(surface: Surface, vectors: Array, textured: Array) -> Drawable:
    """`textured` (M,) says which materials need their UVs; the others' seams are closed."""
    order = np.argsort(surface.material, kind="stable")
    material, attributes = surface.material[order], surface.attributes[order]
    vertices = surface.faces[order].ravel()
    sides = vectors.reshape(-1, 2, 3)[order].transpose(0, 2, 1).reshape(-1, 2)
    uvs = np.where(textured[material, None, None], attributes[..., UV], 0).reshape(-1, 2)
    colours = attributes[..., COLOUR].reshape(-1, 3).astype(np.float16)
    keys = np.column_stack([vertices, sides, uvs.view(np.int32), colours.view(np.int16)])
    first, faces = distinct_rows(keys)
    return Drawable(
        surface.positions[vertices[first]],
        uvs[first],
        colours[first],
        sides[first],
        faces.astype(np.int32).reshape(-1, 3),
        np.searchsorted(material, np.arange(len(textured) + 1)),
    )
