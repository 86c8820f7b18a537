"""Random walks from where people look: they find the sides that matter, whatever the winding."""

from dataclasses import dataclass

import numpy as np

from cavebake.geometry import Array, lengths, unit
from cavebake.rays.embree import MISS, any_hit, first_hit
from cavebake.rays.jit import compiled, row
from cavebake.threads import for_spans

from .sampling import cosine_direction, leave, side_met, sobol_bits, sphere_directions, uniform
from .surface import Geometry, Stage

_STEPS = 4
_WALKS_A_SPAN = 1 << 13
_LATER_STEP_WEIGHT = 0.25  # what is seen only by the light that it reflects matters less
_SEATS = 256
_HEAD_ROOM = 0.4  # how far the head roams from the eye, relative to the typical distance seen


@dataclass(frozen=True)
class Visits:
    """(2 F,) each: how often a side was met, per walk."""

    open: Array  # without a window on the way
    glazed: Array  # after passing one


@dataclass(frozen=True)
class Outlook:
    """What surrounds the eye."""

    distance: float  # the median distance to what it sees
    unglazed_sky: float  # the fraction of directions that escape without passing a window


def look_around(stage: Stage, eye: Array) -> Outlook:
    directions = sphere_directions(_sobol(1 << 14)[:, :2])
    origins = np.broadcast_to(eye, directions.shape)
    _, distances = stage.opaque.cast(origins, directions)
    window, _ = stage.windows.cast(origins, directions)
    seen = np.isfinite(distances)
    farthest = float(lengths(stage.surface.positions - eye).max())
    distance = float(np.median(distances[seen])) if seen.any() else farthest
    return Outlook(max(distance, 1e-3 * farthest), float(np.mean(~seen & (window == MISS))))


def walk_from_eye(stage: Stage, eye: Array, distance: float, walks: int) -> Visits:
    """Starts are spread about the eye, but never beyond a surface or a window."""
    cube = _sobol(_SEATS)
    ways = sphere_directions(cube[:, :2])
    origins = np.broadcast_to(eye, ways.shape)
    free = np.minimum(stage.opaque.cast(origins, ways)[1], stage.windows.cast(origins, ways)[1])
    seats = eye + ways * (np.minimum(0.8 * free, _HEAD_ROOM * distance) * cube[:, 2])[:, None]
    starts = np.repeat(seats, walks // _SEATS, axis=0)
    return _visits(stage, starts, sphere_directions(_sobol(walks)[:, :2]))


def walk_from_outside(stage: Stage, bounds: Array, walks: int) -> Visits:
    """Uniform lines through the bounding sphere: the views from all around."""
    cube = _sobol(walks)
    start, end = sphere_directions(cube[:, :2]), sphere_directions(cube[:, 2:])
    radius = 0.51 * lengths(bounds[1] - bounds[0])
    return _visits(stage, bounds.mean(axis=0) + radius * start, unit(end - start + 1e-9))


def _sobol(count: int) -> Array:
    return np.asarray(sobol_bits(count, 4) / 2.0**32 + 0.5 / count)


def _visits(stage: Stage, origins: Array, directions: Array) -> Visits:
    steps = np.full((len(origins), _STEPS), MISS, np.int32)
    for_spans(
        lambda span: _walk(stage.geometry, origins, directions, span.start, span.stop, steps),
        len(origins),
        _WALKS_A_SPAN,
    )
    slots = 4 * len(stage.surface.faces)
    first, later = (np.bincount(s[s != MISS], minlength=slots) for s in (steps[:, 0], steps[:, 1:]))
    counts = (first + _LATER_STEP_WEIGHT * later).reshape(-1, 2) / len(origins)
    return Visits(open=counts[:, 0], glazed=counts[:, 1])


@compiled
def _walk(
    geometry: Geometry, origins: Array, directions: Array, start: int, stop: int, steps: Array
) -> None:
    """Each step is recorded as 2 * side, plus 1 once a window has been passed."""
    for walk in range(start, stop):
        origin, direction, glazed = row(origins, walk), row(directions, walk), False
        for step in range(_STEPS):
            face, distance, u, v = first_hit(geometry.opaque, origin, direction)
            if face == MISS:
                break
            glazed = glazed or any_hit(geometry.windows, origin, direction, distance)
            side = side_met(geometry, face, direction)
            steps[walk, step] = 2 * side + glazed
            # Drawn a little towards the face's middle, so as not to start behind a neighbour.
            origin, normal = leave(geometry, side, 0.97 * u + 0.01, 0.97 * v + 0.01)
            direction = cosine_direction(
                normal, uniform(walk, 2 * step), uniform(walk, 2 * step + 1)
            )
