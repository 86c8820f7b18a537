"""Random walks from where people look: they find the sides that matter, whatever the winding."""

from typing import NamedTuple

import numpy as np

from cavebake.maths.geometry import Array
from cavebake.pipeline.kernels.embree import MISS
from cavebake.pipeline.kernels.jit import WHITE, compiled, row, scaled
from cavebake.pipeline.tracing.host_scene import HostScene
from cavebake.pipeline.tracing.material import diffuse, sample
from cavebake.pipeline.tracing.sampling import uniform
from cavebake.pipeline.tracing.scene import RayScene, flat_point, intersect, spawn_ray
from cavebake.pipeline.tracing.window_mask import passes_opening, passes_window
from cavebake.pipeline.transfer import tuning
from cavebake.threads import for_spans

_WALKS_A_SPAN = 1 << 13


class Walks(NamedTuple):
    """(walks, WALK_STEPS) each."""

    sides: Array  # or MISS
    is_past_window: Array
    is_past_opening: Array

    @property
    def is_in_own_space(self) -> Array:
        return ~(self.is_past_window | self.is_past_opening)

    def tally(self, is_wanted: Array, visits: Array, weight: float = 1.0) -> None:
        """Adds to `visits` (2 F,) how often a walk meets each side in these steps."""
        walks, steps = np.nonzero(is_wanted & (self.sides != MISS))
        weights = weight * np.where(steps == 0, 1, tuning.REFLECTED_IMPORTANCE) / len(self.sides)
        np.add.at(visits, self.sides[walks, steps], weights.astype(visits.dtype))


def walk(scene: HostScene, origins: Array, directions: Array) -> Walks:
    shape = len(origins), tuning.WALK_STEPS
    walks = Walks(np.full(shape, MISS, np.int32), np.zeros(shape, bool), np.zeros(shape, bool))
    for_spans(
        lambda s: _walk(scene.rays, origins, directions, s.start, s.stop, walks),
        len(origins),
        _WALKS_A_SPAN,
    )
    return walks


@compiled
def _walk(
    scene: RayScene, origins: Array, directions: Array, start: int, stop: int, walks: Walks
) -> None:
    for number in range(start, stop):
        origin, direction = row(origins, number), row(directions, number)
        glazed = opened = False
        for step in range(tuning.WALK_STEPS):
            hit = intersect(scene, origin, direction)
            if hit.face == MISS:
                break
            glazed = glazed or passes_window(scene, origin, direction, hit.distance)
            opened = opened or passes_opening(scene, origin, direction, hit.distance)
            walks.sides[number, step] = hit.side
            walks.is_past_window[number, step] = glazed
            walks.is_past_opening[number, step] = opened
            bsdf = diffuse(flat_point(spawn_ray(scene, hit.side, hit.u, hit.v)), WHITE)
            a, b = uniform(number, 2 * step), uniform(number, 2 * step + 1)
            origin, direction = bsdf.point.origin, sample(bsdf, scaled(direction, -1.0), a, b).wi
