"""The trace of the car, beside bare Embree casting the same rays into the same scene."""

from pathlib import Path

import numpy as np

from cavebake.artifacts import formats, store
from cavebake.artifacts.folder import BuildFolder
from cavebake.kernels.jit import compiled
from cavebake.maths.geometry import Array
from cavebake.pipeline.transfer.bake import lay_out, set_up
from cavebake.pipeline.transfer.layout.sample_layout import MOST_RAYS, RAYS_A_POINT, SampleLayout
from cavebake.pipeline.transfer.layout.sampling import cosine_direction, shifted, sobol_bits
from cavebake.pipeline.transfer.layout.surface import Geometry
from cavebake.pipeline.transfer.solve.trace import sample_point, sampling_of, trace
from cavebake.pipeline.transfer.tuning import QUALITIES, Settings

from .cases import SCENES
from .harness import side_by_side


def rays(car: Path) -> None:
    mesh, quality = (
        store.read(BuildFolder(car / "build").mesh("car"), formats.Mesh),
        QUALITIES["standard"],
    )
    setup = set_up(mesh, Settings(quality, seats=(SCENES["car"].eye,), window_mask=True))
    stage, layout = lay_out(setup, quality)
    assert not len(setup.glazing.portals)  # so every ray is a plain one
    origins, directions = np.empty((2, layout.first_ray[-1], 3), np.float32)
    _list_rays(stage.geometry, layout, sobol_bits(MOST_RAYS, 4), origins, directions)
    ours, bare = side_by_side(
        lambda: trace(stage, layout, setup.glazing), lambda: stage.opaque.cast(origins, directions)
    )
    count = len(origins) / 1e6
    print(
        f"Tracing: {count / ours:.1f} M rays/s, {bare / ours:.0%} of bare Embree's {count / bare:.1f} M"
    )


@compiled
def _list_rays(
    geometry: Geometry, layout: SampleLayout, sobol: Array, origins: Array, directions: Array
) -> None:
    for vector in range(len(layout.region)):
        shifts, helper = sampling_of(geometry, layout, vector)
        for ray in range(layout.first_ray[vector], layout.first_ray[vector + 1]):
            number = ray - layout.first_ray[vector]
            origin, normal, _ = sample_point(
                geometry, layout, sobol, vector, shifts, number // RAYS_A_POINT
            )
            a, b = shifted(sobol[number, 0], shifts[0]), shifted(sobol[number, 1], shifts[1])
            direction = cosine_direction(normal, helper, a, b)
            for axis in range(3):
                origins[ray, axis], directions[ray, axis] = origin[axis], direction[axis]
