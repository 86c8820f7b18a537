"""The triangles that rays are traced against, and their attributes."""

from dataclasses import dataclass

import numpy as np

from cavebake.artifacts.formats import Mesh
from cavebake.maths.geometry import Array
from cavebake.pipeline.kernels.jit import compiled, cross, dot, minus, row
from cavebake.pipeline.tracing.attributes import TANGENT, rows_of
from cavebake.pipeline.tracing.scene import triangle_of

_TANGENT = TANGENT.start


@dataclass(frozen=True)
class Surface:
    positions: Array  # (V, 3) float32, metres from the scene's origin
    faces: Array  # (F, 3) int32
    attributes: Array  # (F, 3, n) float32, as in `tracing/attributes.py`; normals on the front
    material: Array  # (F,) int32
    corners: Array | None = None  # (F, 3) int32, if the attributes are rows that they share


def surface_of(mesh: Mesh, origin: Array, is_wanted: Array) -> Surface:
    """The mesh's wanted faces, in metres from `origin`."""
    faces = mesh.faces.compress(is_wanted, 0)
    corners = mesh.corners.compress(is_wanted, 0)
    attributes = rows_of(mesh).take(corners, 0)
    positions = (mesh.positions - origin).astype(np.float32)
    _turn_normals_to_the_front(mesh.positions, faces, attributes)
    return Surface(positions, faces, attributes, mesh.face_material[is_wanted])


@compiled
def _turn_normals_to_the_front(positions: Array, faces: Array, attributes: Array) -> None:
    for face in range(len(faces)):
        a, b, c = triangle_of(positions, faces, face)
        front = cross(minus(b, a), minus(c, a))
        for corner in range(3):
            if dot(front, row(attributes[face], corner)) < 0:
                for column in range(attributes.shape[2]):
                    if column < 3 or column >= _TANGENT:  # the normal, and the tangent with it
                        attributes[face, corner, column] *= -1
