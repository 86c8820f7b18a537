"""The colour that bounced light takes on, and the light that surfaces give."""

import numpy as np

from cavebake.kernels.jit import BLACK, add_to_row, along, compiled
from cavebake.maths.geometry import Array
from cavebake.tracing.material import baked_colours
from cavebake.tracing.sampling import (
    unit_cube,
)
from cavebake.tracing.scene import HostScene, RayScene

from .. import tuning
from ..layout.sample_layout import SampleLayout


def vector_colours(scene: HostScene, layout: SampleLayout) -> tuple[Array, Array]:
    """(T, 3) each: the mean albedo and emission around each vector, for rays that stop."""
    a, b = unit_cube(tuning.SAMPLES_A_TEXTURED_FACE, 2).T
    places = np.column_stack([a**0.5 * (1 - b), a**0.5 * b])
    sums, solid = np.zeros((2, len(layout.areas), 3)), np.zeros(len(layout.areas))
    _sum_corners(scene.rays, layout.corner_vector, scene.areas, places, sums[0], sums[1], solid)
    albedo, emission = (sums / solid[:, None]).astype(np.float32)
    return albedo, emission


@compiled
def _sum_corners(
    scene: RayScene, vectors: Array, areas: Array, places: Array, albedos: Array,
    emissions: Array, solid: Array,
) -> None:  # fmt: skip
    """`solid` is the area that stops rays."""
    for face in range(len(areas)):
        material = scene.materials.materials[scene.face_material[face]]
        count = len(places) if material.is_patterned else 1
        albedo, emission, stopping = BLACK, BLACK, 0.0
        for place in range(count):
            u, v = (places[place, 0], places[place, 1]) if count > 1 else (1 / 3, 1 / 3)
            own, weight = baked_colours(scene, face, u, v), areas[face] / (3 * count)
            albedo, emission = along(albedo, own[0], weight), along(emission, own[1], weight)
            stopping += own[2] * weight
        for corner in range(6):
            solid[vectors[2 * face + corner // 3, corner % 3]] += stopping
            add_to_row(albedos, vectors[2 * face + corner // 3, corner % 3], albedo)
            add_to_row(emissions, vectors[2 * face + corner // 3, corner % 3], emission)
