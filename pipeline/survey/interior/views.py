"""A view of each room of a building."""

from collections.abc import Iterator, Sequence
from itertools import count

import numpy as np

from cavebake.maths.geometry import UP, Array, lengths, unit
from cavebake.pipeline.kernels.embree import MISS, Bvh
from cavebake.pipeline.survey.interior.body import Body, cast
from cavebake.pipeline.tracing.sampling import even_directions
from cavebake.pipeline.transfer.layout.floors import standing_places

Room = tuple[str, Array]  # its name, and the triangles around it

_MOST_ROOMS = 24  # the largest; the report draws each
_PLACES_A_ROOM = 96  # that are tried
_SMALLEST_ROOM = 0.02  # of all the places; without a name, a smaller one is a nook of another
_SAME_STOREY = 1.0  # metres
_IN_VIEW = 0.75  # a cosine
_RAYS = 512
_NEAR = 0.8  # metres: what is nearer fills the picture
_DAYLIGHT = 4.0  # a view of which a tenth is sky is worth one that is half as deep again
_ENOUGH_SKY = 0.1


def room_views(body: Body, walls: Bvh, rooms: Sequence[Room]) -> dict[str, tuple[Array, Array]]:
    """An eye and a level look by each one's name, in the mesh's frame, as are the `rooms` that its
    file names. Without those, a room is what can be seen from one place."""
    bounds = np.array([-body.size, body.size]) / 2
    places = standing_places(body.solid.distances, bounds)
    found = [*(_in_spaces(places, rooms, body.centre) if rooms else _by_sight(places, body.solid))]
    largest = sorted(range(len(found)), key=lambda number: -len(found[number][1]))[:_MOST_ROOMS]
    views: dict[str, tuple[Array, Array]] = {}
    for name, own in (found[number] for number in sorted(largest)):
        names = (f"{name} {n}" if n > 1 else name for n in count(1))
        eye, look = _best_view(own[:_PLACES_A_ROOM], walls)
        views[next(name for name in names if name not in views)] = eye + body.centre, look
    return views


def _in_spaces(places: Array, rooms: Sequence[Room], centre: Array) -> Iterator[Room]:
    for name, triangles in rooms:
        faces, _ = cast(Bvh.of_triangles(triangles - centre), places, np.array([UP, -UP]))
        if (is_within := (faces != MISS).all(axis=1)).any():
            yield name, places[is_within]


def _by_sight(places: Array, solid: Bvh) -> Iterator[Room]:
    ways = places - places[:, None]
    free = solid.distances(places.repeat(len(places), axis=0), unit(ways + 1e-9).reshape(-1, 3))
    sees = (free.reshape(ways.shape[:2]) > lengths(ways)) & (abs(ways[..., 1]) < _SAME_STOREY)
    while len(places) and sees.sum(axis=1).max() > _SMALLEST_ROOM * len(places):
        is_within = sees[sees.sum(axis=1).argmax()].copy()
        yield "room", places[is_within]
        sees[is_within] = sees[:, is_within] = False


def _best_view(places: Array, walls: Bvh) -> tuple[Array, Array]:
    """Towards the room's middle, from where it looks deepest and has a window."""
    looks = unit((places.mean(axis=0) - places) * [1, 0, 1] + [0, 0, 1e-6])
    directions = even_directions(_RAYS)
    faces, distances = cast(walls, places, directions)
    in_view = looks @ directions.T > _IN_VIEW
    is_sky = in_view & (faces == MISS)
    is_wall = in_view & ~is_sky
    logs = np.log(np.where(is_wall, distances, 1).clip(1e-3)) - (is_wall & (distances < _NEAR))
    depth = logs.sum(axis=1) / is_wall.sum(axis=1).clip(1)
    sky = np.minimum(is_sky.sum(axis=1) / in_view.sum(axis=1), _ENOUGH_SKY)
    best = (depth + _DAYLIGHT * sky).argmax()
    return places[best], looks[best]
