"""Random walks from where people look: they find the sides that matter, whatever the winding."""

import numpy as np

from cavebake.kernels.embree import MISS
from cavebake.kernels.jit import WHITE, compiled, row, scaled
from cavebake.maths.geometry import Array
from cavebake.threads import for_spans
from cavebake.tracing.material import diffuse, sample
from cavebake.tracing.sampling import (
    uniform,
)
from cavebake.tracing.scene import (
    HostScene,
    RayScene,
    flat_point,
    intersect,
    spawn_ray,
)
from cavebake.tracing.window_mask import (
    passes_window,
)

from .. import tuning

_WALKS_A_SPAN = 1 << 13


def walk(scene: HostScene, origins: Array, directions: Array, visits: Array) -> None:
    """Adds to `visits` (2 F, 2) how often a side is met per walk: without a window on the way, and
    after passing one."""
    steps = np.full((len(origins), tuning.WALK_STEPS), MISS, np.int32)
    for_spans(
        lambda s: _walk(scene.rays, origins, directions, s.start, s.stop, steps),
        len(origins),
        _WALKS_A_SPAN,
    )
    weights = np.broadcast_to(
        [1, *[tuning.REFLECTED_IMPORTANCE] * (tuning.WALK_STEPS - 1)], steps.shape
    )[steps != MISS]
    met, places = np.unique(steps[steps != MISS], return_inverse=True)
    visits[met >> 1, met & 1] += np.bincount(places, weights / len(origins))


@compiled
def _walk(
    scene: RayScene, origins: Array, directions: Array, start: int, stop: int, steps: Array
) -> None:
    """Each step is recorded as 2 * side, plus 1 once a window has been passed."""
    for number in range(start, stop):
        origin, direction, glazed = row(origins, number), row(directions, number), False
        for step in range(tuning.WALK_STEPS):
            hit = intersect(scene, origin, direction)
            if hit.face == MISS:
                break
            glazed = glazed or passes_window(scene, origin, direction, hit.distance)
            steps[number, step] = 2 * hit.side + glazed
            bsdf = diffuse(flat_point(spawn_ray(scene, hit.side, hit.u, hit.v)), WHITE)
            a, b = uniform(number, 2 * step), uniform(number, 2 * step + 1)
            origin, direction = bsdf.point.origin, sample(bsdf, scaled(direction, -1.0), a, b).wi
