"""The colour that bounced light takes on, and the light that surfaces give."""

import numpy as np

from cavebake.maths.geometry import Array
from cavebake.pipeline.kernels.jit import compiled
from cavebake.pipeline.tracing.host_scene import HostScene
from cavebake.pipeline.tracing.material import baked_colours
from cavebake.pipeline.tracing.sampling import unit_cube
from cavebake.pipeline.tracing.scene import RayScene
from cavebake.pipeline.transfer import tuning
from cavebake.pipeline.transfer.layout.sample_layout import SampleLayout
from cavebake.threads import for_spans

_FACES_A_PIECE = 1 << 14
_ALBEDO, _EMISSION, _SOLID = slice(0, 3), slice(3, 6), 6  # the last is the area that stops rays


class Colours:
    """Means around each vector, for rays that stop."""

    def __init__(self, scene: HostScene, layout: SampleLayout) -> None:
        a, b = unit_cube(tuning.SAMPLES_A_TEXTURED_FACE, 2).T
        places = np.column_stack([a**0.5 * (1 - b), a**0.5 * b])
        self._vectors, self._count = layout.corner_vector, len(layout.areas)
        found = np.zeros((len(scene.areas), 7), np.float32)
        for_spans(
            lambda span: _integrate(scene.rays, span.start, scene.areas[span], places, found[span]),
            len(found),
            _FACES_A_PIECE,
        )
        sums = self._around(np.arange(len(found)), found)
        self._solid = sums[:, _SOLID, None]
        self.albedo = (sums[:, _ALBEDO] / self._solid).astype(np.float32)
        self._glowing = np.flatnonzero(found[:, _EMISSION].any(axis=1))
        self._found = found[self._glowing]
        self._group = scene.materials.materials["lamp_group"][scene.surface.material[self._glowing]]

    def emission(self, group: int) -> Array:
        own = self._group == group
        return self._around(self._glowing[own], self._found[own])[:, _EMISSION] / self._solid

    def _around(self, faces: Array, values: Array) -> Array:
        _sum_corners(faces, values, self._vectors, sums := np.zeros((self._count, 7)))
        return sums


@compiled
def _integrate(scene: RayScene, first: int, areas: Array, places: Array, found: Array) -> None:
    """Over each face."""
    for face in range(len(areas)):
        material = scene.materials.materials[scene.face_material[first + face]]
        count = len(places) if material.is_patterned else 1
        for place in range(count):
            u, v = (places[place, 0], places[place, 1]) if count > 1 else (1 / 3, 1 / 3)
            albedo, emission, stopping = baked_colours(scene, first + face, u, v)
            for column, value in enumerate((*albedo, *emission, stopping)):
                found[face, column] += value * areas[face] / count


@compiled
def _sum_corners(faces: Array, values: Array, vectors: Array, sums: Array) -> None:
    for place in range(len(faces)):
        for corner in range(6):
            own = sums[vectors[2 * faces[place] + corner // 3, corner % 3]]
            for column in range(len(own)):
                own[column] += values[place, column]
