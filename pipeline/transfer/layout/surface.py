"""The opaque triangles that are lit, and what the kernels trace against.

Side 2 f of face f is the one from which it looks counter-clockwise; side 2 f + 1 is the other.
"""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from cavebake.artifacts.formats import Mesh
from cavebake.kernels.embree import MISS, Bvh, Handle, first_hit
from cavebake.kernels.jit import Vec, compiled, cross, dot, inlined, minus, row
from cavebake.maths.geometry import Array
from cavebake.pipeline.mesh.surface.measure import triangle

from .splits import descend

# A ray starts this far above its face, relative to the face's largest coordinate:
# some twenty times float32's rounding.
_LIFT = 2.5e-6


@dataclass(frozen=True)
class Surface:
    positions: Array  # (V, 3) float32, metres from the scene's origin
    faces: Array  # (F, 3) int32
    attributes: Array  # (F, 3, 8) float32: each corner's NORMAL (on the front), UV and COLOUR
    material: Array  # (F,)


@dataclass(frozen=True)
class Refined:
    surface: Surface
    sizes: Array  # (V,) the spacing at each vertex
    parents: Array  # (F,) the original faces
    shares: Array  # (F,) of their areas
    tree: Array  # as in `splits.py`


def opaque_surface(mesh: Mesh, origin: Array) -> Surface:
    faces, corners = (
        indices.compress(~mesh.face_window, 0) for indices in (mesh.faces, mesh.corners)
    )
    attributes = np.column_stack([mesh.normals, mesh.uvs, mesh.colours]).astype(np.float32)
    attributes, positions = (
        attributes.take(corners, 0),
        (mesh.positions - origin).astype(np.float32),
    )
    _turn_normals_to_the_front(mesh.positions, faces, attributes)
    return Surface(positions, faces, attributes, mesh.face_material[~mesh.face_window])


@compiled
def _turn_normals_to_the_front(positions: Array, faces: Array, attributes: Array) -> None:
    for face in range(len(faces)):
        a, b, c = triangle(positions, faces, face)
        front = cross(minus(b, a), minus(c, a))
        for corner in range(3):
            if dot(front, row(attributes[face], corner)) < 0:
                for axis in range(3):
                    attributes[face, corner, axis] *= -1


class Geometry(NamedTuple):
    """A surface and its windows, as a kernel takes them."""

    opaque: Handle
    windows: Handle
    positions: Array
    faces: Array
    attributes: Array
    fronts: Array  # (F, 4): the unit normal, and how far above the face a ray starts
    tree: Array  # from the faces of `opaque` to these


class Stage:
    """Owns the BVHs that its `geometry` points to."""

    def __init__(self, surface: Surface, windows: Array) -> None:
        self.surface = surface
        self.opaque = Bvh(surface.positions, surface.faces)
        self.windows = Bvh(windows.reshape(-1, 3), np.arange(3 * len(windows)).reshape(-1, 3))
        fronts, self.areas = (
            np.empty((len(surface.faces), 4), np.float32),
            np.empty(len(surface.faces)),
        )
        _measure(surface.positions, surface.faces, fronts, self.areas)
        self._fronts, self._tree = fronts, ~np.arange(len(fronts), dtype=np.int32)

    @property
    def geometry(self) -> Geometry:
        arrays = self.surface.positions, self.surface.faces, self.surface.attributes
        return Geometry(self.opaque.handle, self.windows.handle, *arrays, self._fronts, self._tree)

    def __getstate__(self) -> dict[str, object]:
        """A worker traces, and needs the normals alone."""
        normals = np.ascontiguousarray(self.surface.attributes[..., :3])
        return vars(self) | {"surface": replace(self.surface, attributes=normals), "areas": None}

    def refined(self, refined: Refined) -> "Stage":
        stage = Stage.__new__(Stage)
        vars(stage).update(vars(self))
        stage.surface, stage.areas = refined.surface, self.areas[refined.parents] * refined.shares
        stage._fronts, stage._tree = self._fronts.take(refined.parents, 0), refined.tree
        return stage


@compiled
def _measure(positions: Array, faces: Array, fronts: Array, areas: Array) -> None:
    for face in range(len(faces)):
        a, b, c = triangle(positions, faces, face)
        normal, reach = cross(minus(b, a), minus(c, a)), 0.0
        length = math.sqrt(dot(normal, normal))
        for axis in range(3):
            fronts[face, axis] = normal[axis] / length if length > 0 else axis == 1
            reach = max(reach, abs(a[axis]), abs(b[axis]), abs(c[axis]))
        fronts[face, 3], areas[face] = _LIFT * reach, max(length / 2, 1e-20)


@inlined
def meet(geometry: Geometry, origin: Vec, direction: Vec) -> tuple[int, float, float, float]:
    """Like `first_hit`, on the opaque faces of this geometry."""
    face, distance, u, v = first_hit(geometry.opaque, origin, direction)
    if face != MISS:
        face, u, v = descend(geometry.tree, face, u, v)
    return face, distance, u, v
