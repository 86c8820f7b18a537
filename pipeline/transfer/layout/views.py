"""Where people look from: lines of sight from about the seats, or from all around outside."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from cavebake.artifacts.formats import Mesh
from cavebake.maths.geometry import TINY, Array, lengths, unit
from cavebake.tracing.sampling import (
    even_directions,
    sphere_directions,
    unit_cube,
)

from .. import tuning
from ..settings import Settings

Distances = Callable[[Array, Array], Array]  # as `Bvh.distances`

_RAYS_A_HEAD = 64
_MARGIN = 0.02  # so that no line starts on a corner of the box


@dataclass(frozen=True)
class Views:
    bounds: Array  # (2, 3) of the bulk of the model
    seats: Array  # (S, 3); none for a model that is seen from outside
    heads: Array  # (N, 3), or none
    distance: float  # the median distance to what is seen
    unglazed_sky: float  # the fraction of directions from the seats that escape through no window

    def sight_lines(self, count: int) -> tuple[Array, Array]:
        if not len(self.heads):
            return self.from_outside(count)
        return np.repeat(self.heads, count // tuning.HEADS, axis=0), even_directions(count)

    def from_outside(self, count: int) -> tuple[Array, Array]:
        """Uniform lines through the bounding sphere."""
        cube = unit_cube(count, 4)
        start, end = sphere_directions(cube[:, :2]), sphere_directions(cube[:, 2:])
        radius = (1 + _MARGIN) * lengths(self.bounds[1] - self.bounds[0]) / 2
        return self.bounds.mean(axis=0) + radius * start, unit(end - start + TINY)


def places_in(mesh: Mesh, settings: Settings, bounds: Array) -> tuple[Array, Array, Array]:
    """The scene's origin; and from there the seats, and a corner of the walkable box with its three
    neighbours. The box follows the file's axes, which north may have turned."""
    box = np.reshape(settings.walkable, (-1, 3))
    if len(box):
        box = np.vstack([box[0], box[0] + np.diag(box[1] - box[0])])
    seats = np.reshape(settings.seats, (-1, 3)) @ mesh.scene_from_file.T
    walkable = box @ mesh.scene_from_file.T
    origin = np.clip(seats[0], *bounds) if len(seats) else bounds.mean(axis=0)
    return origin, seats - origin, walkable - origin


def make_views(
    opaque: Distances, windows: Distances, bounds: Array, seats: Array, walkable: Array
) -> Views:
    """Heads are spread about the seats and over the walkable box, but never through a surface."""
    cube, size = unit_cube(tuning.HEADS, 4), float(lengths(bounds[1] - bounds[0]))
    if len(walkable):
        places = walkable[0] + cube[:, 1:] @ (walkable[1:] - walkable[0])
        if len(seats):
            places[: tuning.HEADS // 4] = np.resize(seats, (tuning.HEADS // 4, 3))
    elif len(seats):
        places = np.resize(seats, (tuning.HEADS, 3))
    else:
        return Views(bounds, seats, seats, size / 3, 0.0)
    # The last rays are each head's own way from its place.
    moves, count = sphere_directions(cube[:, :2]), _RAYS_A_HEAD * tuning.HEADS
    origins = np.concatenate([np.repeat(places, _RAYS_A_HEAD, axis=0), places])
    directions = np.concatenate([even_directions(count), moves])
    to_face, to_window = opaque(origins, directions), windows(origins, directions)
    distances, free = to_face[:count], np.minimum(to_face, to_window)[count:]
    seen = np.isfinite(distances)
    distance = (
        max(float(np.median(distances[seen])), tuning.NEAREST_VIEW * size) if seen.any() else size
    )
    reach = (
        np.minimum(tuning.HEAD_CLEARANCE * free, tuning.HEAD_ROOM * distance) * cube[:, 2] ** 2
    )  # mostly near the seat
    heads = places + moves * reach[:, None]
    seats = seats if len(seats) else places[:1]
    return Views(
        bounds, seats, heads, distance, float(np.mean(~seen & np.isinf(to_window[:count])))
    )
