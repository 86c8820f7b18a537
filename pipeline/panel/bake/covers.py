"""The see-through faces that may lie before a panel, and how far it can be lifted under them."""

import numpy as np

from cavebake.artifacts.formats import Mesh
from cavebake.maths.geometry import Array
from cavebake.pipeline.kernels.embree import Bvh
from cavebake.shading.material import Material

LIFT = 5e-4  # metres: a panel lies on the model, and must not sink into it

_FLUSH = 1e-5  # metres: a cover that is nearer counts as the face that the panel lies on
_CLEAR = 0.1  # of the light: a material that passes less is no cover
_PROBES = np.eye(4, 3) + 0.1  # barycentric: near each corner of a triangle, and its middle
_PROBES /= _PROBES.sum(axis=1, keepdims=True)


def is_cover(mesh: Mesh) -> Array:
    """For each face. One that glows is a display, however it is blended."""
    clear = [
        _passes(mesh, material) >= _CLEAR and not material.glows for material in mesh.materials
    ]
    return np.asarray(mesh.face_window | np.take(clear, mesh.face_material))


def lift_under_covers(mesh: Mesh, triangles: Array, normal: Array) -> float:
    """For a panel on these triangles: at most halfway to a cover that is bonded to it."""
    probes = (_PROBES @ triangles).reshape(-1, 3)
    middle = probes.mean(axis=0)
    covers = Bvh.of_triangles(mesh.positions[mesh.faces[is_cover(mesh)]] - middle)
    gaps = covers.distances(probes - middle + _FLUSH * normal, np.tile(normal, (len(probes), 1)))
    return min(LIFT, (float(gaps.min()) + _FLUSH) / 2)


def _passes(mesh: Mesh, material: Material) -> float:
    """Roughly, whatever its colour."""

    def mean_of(slot: str) -> float:
        pixels = mesh.textures[material.maps[slot]].pixels if slot in material.maps else 255
        return float(getattr(material, slot) * np.mean(pixels) / 255)

    opacity = 1.0 if material.cutoff else mean_of("opacity")
    return 1 - opacity * (1 - mean_of("transmission"))
