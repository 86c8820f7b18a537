"""Where people look from: lines of sight from about the seats, or from all around outside."""

from dataclasses import dataclass, replace

import numpy as np

from cavebake.artifacts.formats import Mesh
from cavebake.maths.geometry import TINY, Array, lengths, unit
from cavebake.pipeline.tracing.sampling import (
    even_directions,
    sphere_directions,
    unit_cube,
)
from cavebake.pipeline.transfer import tuning
from cavebake.pipeline.transfer.layout.floors import Distances, standing_places
from cavebake.pipeline.transfer.settings import Settings

_RAYS_A_HEAD = 64
_MARGIN = 0.02  # so that no line starts on a corner of the box


@dataclass(frozen=True)
class Views:
    bounds: Array  # (2, 3) of the bulk of the model
    seats: Array  # (S, 3); none for a model that is seen from outside
    heads: Array  # (N, 3), or none
    distance: float  # the median distance to what is seen
    elsewhere: Array  # (E, 3): where else a person could stand

    @property
    def spread(self) -> float:
        """How many times the work of one seat the heads call for. Those that are near each other
        see the same things."""
        if not len(self.heads):
            return 1.0
        apart = lengths(self.heads[:, None] - self.heads) / (tuning.SHARED_VIEW * self.distance)
        separate_views = 1 / np.exp(-(apart**2)).mean()
        return float(min(separate_views**tuning.SPREAD_EXPONENT, tuning.MOST_SPREAD))

    @property
    def unseen_distance(self) -> float:
        """What is out of sight gets the detail that it would need from this far away."""
        return tuning.UNSEEN * float(np.sqrt(2 * self.radius * self.distance))

    @property
    def radius(self) -> float:
        """Of the bounding sphere."""
        return (1 + _MARGIN) * float(lengths(self.bounds[1] - self.bounds[0])) / 2

    def gathered_at(self, places: Array) -> "Views":
        """With every other head moved to one of these (N, 3) places."""
        heads = self.heads.copy()
        heads[1::2] = np.resize(places, heads[1::2].shape)
        return replace(self, heads=heads)

    def sight_lines(self, count: int) -> tuple[Array, Array]:
        if not len(self.heads):
            return self.from_outside(count)
        return np.repeat(self.heads, count // tuning.HEADS, axis=0), even_directions(count)

    def from_elsewhere(self, count: int) -> tuple[Array, Array]:
        places = self.elsewhere[np.arange(count) * len(self.elsewhere) // count]
        return places, even_directions(count)

    def from_outside(self, count: int) -> tuple[Array, Array]:
        """Uniform lines through the bounding sphere."""
        cube = unit_cube(count, 4)
        start, end = sphere_directions(cube[:, :2]), sphere_directions(cube[:, 2:])
        return self.bounds.mean(axis=0) + self.radius * start, unit(end - start + TINY)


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
    seen: Distances,
    clearances: Distances,
    bounds: Array,
    seats: Array,
    walkable: Array,
    walks_everywhere: bool,
) -> Views:
    """Heads are spread about the seats, and over the walkable box or all floors, but never through
    a surface.
    `seen` is how far one sees, and `clearances` how far one can move: clear faces stop that too."""
    cube, size = unit_cube(tuning.HEADS, 4), float(lengths(bounds[1] - bounds[0]))
    standing = standing_places(clearances, bounds)
    if len(walkable):
        places = walkable[0] + cube[:, 1:] @ (walkable[1:] - walkable[0])
    elif walks_everywhere and len(standing):
        places = np.resize(standing, (tuning.HEADS, 3))
    elif len(seats):
        places = np.resize(seats, (tuning.HEADS, 3))
    else:
        return Views(bounds, seats, seats, size / 3, standing)
    if len(seats):
        places[-tuning.SEATED_HEADS :] = np.resize(seats, (tuning.SEATED_HEADS, 3))
    sights = even_directions(_RAYS_A_HEAD * tuning.HEADS)
    distances = seen(np.repeat(places, _RAYS_A_HEAD, axis=0), sights)
    distances = distances[np.isfinite(distances)]
    nearest = tuning.NEAREST_VIEW * min(size, tuning.LARGEST_SIZE)
    distance = max(float(np.median(distances)), nearest) if len(distances) else size
    moves = sphere_directions(cube[:, :2])
    free = clearances(places, moves)
    room = np.minimum(tuning.HEAD_CLEARANCE * free, tuning.HEAD_ROOM * distance)
    heads = places + moves * (room * cube[:, 2] ** 2)[:, None]  # mostly near the seat
    return Views(bounds, seats if len(seats) else places[:1], heads, distance, standing)
