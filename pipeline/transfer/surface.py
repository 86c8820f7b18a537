"""The opaque triangles that are lit, and what the kernels trace against.

Side 2 f of face f is the one from which it looks counter-clockwise; side 2 f + 1 is the other.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from cavebake.artifacts.formats import Mesh
from cavebake.geometry import Array, area_normals, dots, lengths, unit
from cavebake.rays.embree import Bvh, Handle

from ..mesh.soup import NORMAL

# A ray starts this far above its face, relative to the face's largest coordinate:
# some twenty times float32's rounding.
_LIFT = 2.5e-6


@dataclass(frozen=True)
class Surface:
    positions: Array  # (V, 3) float32, metres from the scene's origin
    faces: Array  # (F, 3) int32
    attributes: Array  # (F, 3, 8) float32: each corner's NORMAL (on the front), UV and COLOUR
    material: Array  # (F,)

    @cached_property
    def area_normals(self) -> Array:
        return area_normals(self.positions.astype(float), self.faces)

    @cached_property
    def side_areas(self) -> Array:
        """(2 F,)"""
        return np.repeat(lengths(self.area_normals), 2)


def opaque_surface(mesh: Mesh, origin: Array) -> Surface:
    faces, corners = mesh.faces[~mesh.face_window], mesh.corners[~mesh.face_window]
    attributes = np.column_stack([mesh.normals, mesh.uvs, mesh.colours]).astype(np.float32)[corners]
    front = area_normals(mesh.positions, faces)[:, None]
    attributes[..., NORMAL] *= np.where(dots(attributes[..., NORMAL], front) < 0, -1, 1)[..., None]
    positions = (mesh.positions - origin).astype(np.float32)
    return Surface(positions, faces, attributes, mesh.face_material[~mesh.face_window])


class Geometry(NamedTuple):
    """A surface and its windows, as a kernel takes them."""

    opaque: Handle
    windows: Handle
    positions: Array
    faces: Array
    attributes: Array
    fronts: Array  # (F, 3) unit normals
    lifts: Array  # (F,)


class Stage:
    """Owns the BVHs that its `geometry` points to."""

    def __init__(self, surface: Surface, windows: Array) -> None:
        self.surface = surface
        self.opaque = Bvh(surface.positions, surface.faces)
        self.windows = Bvh(windows.reshape(-1, 3), np.arange(3 * len(windows)).reshape(-1, 3))
        reach = abs(surface.positions).max(axis=1)[surface.faces].max(axis=1)
        self.geometry = Geometry(
            self.opaque.handle,
            self.windows.handle,
            surface.positions,
            surface.faces,
            surface.attributes,
            unit(surface.area_normals).astype(np.float32),
            (_LIFT * reach).astype(np.float32),
        )
