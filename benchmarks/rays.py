"""The trace of the car, beside bare Embree casting the same rays into the same scene."""

from pathlib import Path

import numpy as np

from benchmarks.cases import SCENES
from benchmarks.harness import side_by_side
from cavebake import threads
from cavebake.artifacts import formats, store
from cavebake.artifacts.folder import BuildFolder
from cavebake.maths.geometry import Array
from cavebake.pipeline.engine.stages import StageCache
from cavebake.pipeline.kernels.jit import compiled
from cavebake.pipeline.tracing.sampling import cosine_direction, shifted, sobol_bits
from cavebake.pipeline.tracing.scene import RayScene, spawn_ray
from cavebake.pipeline.transfer.dressing import dress
from cavebake.pipeline.transfer.laying_out import lay_out
from cavebake.pipeline.transfer.layout.sample_layout import SampleLayout
from cavebake.pipeline.transfer.settings import Settings
from cavebake.pipeline.transfer.solve.points import directions_of, sample_point
from cavebake.pipeline.transfer.solve.trace import trace
from cavebake.pipeline.transfer.tuning import QUALITIES, RAYS_A_POINT, RAYS_A_VECTOR


def rays(car: Path) -> None:
    mesh = store.read(BuildFolder(car / "build").mesh("car"), formats.Mesh)
    settings = Settings(QUALITIES["standard"], seats=(SCENES["car"].eye,), albedo=(0.5, 0.5, 0.5))
    bare = dress(mesh, settings, StageCache(None, "transfer")).bare
    laid_out, scene = lay_out(bare, ())
    layout = laid_out.samples
    assert not len(laid_out.portals)  # so every ray is a plain one
    origins, directions = np.empty((2, layout.first_ray[-1], 3), np.float32)
    _list_rays(scene.rays, layout, sobol_bits(RAYS_A_VECTOR, 4), origins, directions)
    ours, embree = side_by_side(
        lambda: trace(scene, layout, laid_out.portals, laid_out.palette),
        lambda: scene.opaque.cast(origins, directions),
    )
    threads.set_jobs(1)
    (alone,) = side_by_side(lambda: scene.opaque.cast(origins, directions), turns=2)
    threads.set_jobs(2)
    print(f"Bare Embree on two cores: {alone / embree:.2f} times as fast as on one")
    count = len(origins) / 1e6
    print(
        f"Tracing: {count / ours:.1f} M rays/s, {embree / ours:.0%} of bare Embree's {count / embree:.1f} M"
    )


@compiled
def _list_rays(
    scene: RayScene, layout: SampleLayout, sobol: Array, origins: Array, directions: Array
) -> None:
    for vector in range(len(layout.region)):
        shift_a, shift_b, helper = directions_of(scene, layout, vector)
        for ray in range(layout.first_ray[vector], layout.first_ray[vector + 1]):
            number = ray - layout.first_ray[vector]
            side, u, v = sample_point(layout, sobol, vector, number // RAYS_A_POINT)
            origin, _, normal = spawn_ray(scene, side, u, v)
            u1 = shifted(sobol[number, 0], shift_a)
            u2 = shifted(sobol[number, 1], shift_b)
            direction = cosine_direction(normal, helper, u1, u2)
            for axis in range(3):
                origins[ray, axis] = origin[axis]
                directions[ray, axis] = direction[axis]
