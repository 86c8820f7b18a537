"""Where people look from: lines of sight from about the seats, or from all around outside."""

from dataclasses import dataclass

import numpy as np

from cavebake.kernels.embree import MISS
from cavebake.maths.geometry import Array, lengths, unit

from .sampling import even_directions, sphere_directions, unit_cube
from .surface import Stage

_HEADS = 256
_HEAD_ROOM = 0.4  # how far a head roams from its seat, relative to the typical distance seen
_NEAR_THE_SEAT = 2  # it stays near the seat far more often than not


@dataclass(frozen=True)
class Views:
    bounds: Array  # (2, 3) of the bulk of the model
    seats: Array  # (S, 3); none for a model that is seen from outside
    heads: Array  # (_HEADS, 3), or none
    distance: float  # the median distance to what is seen
    unglazed_sky: float  # the fraction of directions from the seats that escape through no window

    def sight_lines(self, count: int) -> tuple[Array, Array]:
        if not len(self.heads):
            return self.from_outside(count)
        return np.repeat(self.heads, count // _HEADS, axis=0), even_directions(count)

    def from_outside(self, count: int) -> tuple[Array, Array]:
        """Uniform lines through the bounding sphere."""
        cube = unit_cube(count, 4)
        start, end = sphere_directions(cube[:, :2]), sphere_directions(cube[:, 2:])
        radius = 0.51 * lengths(self.bounds[1] - self.bounds[0])
        return self.bounds.mean(axis=0) + radius * start, unit(end - start + 1e-9)


def make_views(stage: Stage, bounds: Array, seats: Array, walkable: Array) -> Views:
    """Heads are spread about the seats and over the walkable box, but never through a surface."""
    cube, size = unit_cube(_HEADS, 4), float(lengths(bounds[1] - bounds[0]))
    if len(walkable):
        places = walkable[0] + (walkable[1] - walkable[0]) * cube[:, 1:]
        if len(seats):
            places[: _HEADS // 4] = np.resize(seats, (_HEADS // 4, 3))
    elif len(seats):
        places = np.resize(seats, (_HEADS, 3))
    else:
        return Views(bounds, seats, seats, size / 3, 0.0)
    origins, directions = np.repeat(places, 64, axis=0), even_directions(64 * _HEADS)
    distances, window = (
        stage.opaque.cast(origins, directions)[1],
        stage.windows.cast(origins, directions)[0],
    )
    seen = np.isfinite(distances)
    distance = max(float(np.median(distances[seen])), 1e-3 * size) if seen.any() else size
    ways = sphere_directions(cube[:, :2])
    free = np.minimum(stage.opaque.cast(places, ways)[1], stage.windows.cast(places, ways)[1])
    reach = np.minimum(0.8 * free, _HEAD_ROOM * distance) * cube[:, 2] ** _NEAR_THE_SEAT
    heads = places + ways * reach[:, None]
    seats = seats if len(seats) else places[:1]
    return Views(bounds, seats, heads, distance, float(np.mean(~seen & (window == MISS))))
