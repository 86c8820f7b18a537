"""Random walks from where people look: they find the sides that matter, whatever the winding."""

from dataclasses import dataclass

import numpy as np

from cavebake.kernels.embree import MISS, any_hit
from cavebake.kernels.jit import compiled, row
from cavebake.maths.geometry import Array
from cavebake.threads import for_spans

from .sampling import cosine_direction, helper_for, leave, side_met, uniform
from .surface import Geometry, Stage, meet

_STEPS = 3
_WALKS_A_SPAN = 1 << 13


@dataclass(frozen=True)
class Visits:
    """(2 F,) each: how often a side was met, per walk."""

    open: Array  # without a window on the way
    glazed: Array  # after passing one


def walk(stage: Stage, origins: Array, directions: Array, later_weight: float) -> Visits:
    """`later_weight` is for what is seen only by the light that it reflects."""
    steps = np.full((len(origins), _STEPS), MISS, np.int32)
    for_spans(
        lambda s: _walk(stage.geometry, origins, directions, s.start, s.stop, steps),
        len(origins),
        _WALKS_A_SPAN,
    )
    weights = np.broadcast_to([1, *[later_weight] * (_STEPS - 1)], steps.shape)[steps != MISS]
    counts = np.bincount(steps[steps != MISS], weights / len(origins), 4 * len(stage.areas))
    return Visits(open=counts[0::2], glazed=counts[1::2])


@compiled
def _walk(
    geometry: Geometry, origins: Array, directions: Array, start: int, stop: int, steps: Array
) -> None:
    """Each step is recorded as 2 * side, plus 1 once a window has been passed."""
    for number in range(start, stop):
        origin, direction, glazed = row(origins, number), row(directions, number), False
        for step in range(_STEPS):
            face, distance, u, v = meet(geometry, origin, direction)
            if face == MISS:
                break
            glazed = glazed or any_hit(geometry.windows, origin, direction, distance)
            side = side_met(geometry, face, direction)
            steps[number, step] = 2 * side + glazed
            # Drawn a little towards the face's middle, so as not to start behind a neighbour.
            origin, normal = leave(geometry, side, 0.97 * u + 0.01, 0.97 * v + 0.01)
            a, b = uniform(number, 2 * step), uniform(number, 2 * step + 1)
            direction = cosine_direction(normal, helper_for(normal), a, b)
