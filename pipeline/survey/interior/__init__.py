"""Finding a model's inside by casting rays: a place for the eye, a way to look, and the windows."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from cavebake.artifacts.formats import Mesh
from cavebake.maths.geometry import Array
from cavebake.pipeline.kernels.embree import MISS, Bvh
from cavebake.pipeline.survey.interior import room, vehicle
from cavebake.pipeline.survey.interior.body import Body, cast
from cavebake.pipeline.survey.interior.views import Room, room_views
from cavebake.pipeline.survey.interior.windows import find_windows
from cavebake.pipeline.tracing.sampling import even_directions


class SizeRange(NamedTuple):
    """In metres."""

    least: float
    usual: float
    most: float

    def holds(self, length: float) -> bool:
        return self.least < length < self.most


_CAR_LENGTH = SizeRange(2.3, 4.5, 13.0)
_STOREY_HEIGHT = SizeRange(1.9, 2.7, 8.0)
_LOWEST = 0.6  # metres: less is a slot in a part

_ROOM_POINTS = 200
_EYES = 6  # from which windows are looked for
_RAYS = 1 << 12
_LEAST_SKY = 0.001  # of all directions; less is the hollow of a solid part
_DIM = 0.4  # of the most sky that any point sees: less is an attic, or the like
_DOWNWARDS = np.array([0, -0.25, 0])


@dataclass(frozen=True)
class Interior:
    eye: Array  # in the mesh's frame
    look: Array
    windows: list[str]
    rescale: float  # what the mesh's metres should be multiplied by
    is_building: bool
    views: dict[str, tuple[Array, Array]]  # an eye, in true metres, and a look for each room


def find_interior(
    mesh: Mesh,
    stated_windows: list[str],
    rooms: Sequence[Room],
    rescaling: Callable[[float, SizeRange], float],
) -> Interior | None:
    """`rescaling` may correct the unit, given a length that was found and what that should be."""
    body = Body(mesh)
    points = vehicle.cabin_points(body, _EYES) if vehicle.is_vehicle(body) else np.empty((0, 3))
    is_car = len(points) > 0
    if not is_car:
        points = room.room_points(body, _ROOM_POINTS)
    if not len(points):
        return None

    if stated_windows:
        windows = dict.fromkeys(stated_windows, mesh.face_window)
    else:
        windows = find_windows(body, points[:: math.ceil(len(points) / _EYES)])
    walls = body.without(*windows.values())
    point = _first_daylit(points, walls)
    if point is None:
        return None

    if is_car:
        height = body.height
        rescale = rescaling(body.span(body.long_axes[0]), _CAR_LENGTH)
        eye, ahead = vehicle.drivers_seat(body, walls, point)
    else:
        height = room.storey_height(body, point)
        rescale = rescaling(height, _STOREY_HEIGHT)
        eye, ahead = room.standpoint(body, walls, point, rescale)
    if not windows and height * rescale < _LOWEST:
        return None
    views = {}
    if not is_car:
        in_metres = Body(replace(mesh, positions=mesh.positions * rescale))
        named = [(name, triangles * rescale) for name, triangles in rooms]
        found = room_views(in_metres, in_metres.without(*windows.values()), named)
        views = {name: (place, look + _DOWNWARDS / 2) for name, (place, look) in found.items()}
    return Interior(eye + body.centre, ahead + _DOWNWARDS, [*windows], rescale, not is_car, views)


def _first_daylit(points: Array, walls: Bvh) -> Array | None:
    faces, _ = cast(walls, points, even_directions(_RAYS))
    sky = np.mean(faces == MISS, axis=1)
    if sky.max() < _LEAST_SKY:
        return None
    return np.asarray(points[np.argmax(sky > _DIM * sky.max())])
