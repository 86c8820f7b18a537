"""Finding a model's inside by casting rays: a place for the eye, a way to look, and the windows."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from cavebake.artifacts.formats import Mesh
from cavebake.maths.geometry import Array
from cavebake.pipeline.kernels.embree import MISS
from cavebake.pipeline.survey.interior import room, vehicle
from cavebake.pipeline.survey.interior.body import Body, cast
from cavebake.pipeline.survey.interior.windows import find_windows
from cavebake.pipeline.tracing.sampling import even_directions

_TRIES, _RAYS = 200, 1 << 12
_EYES = 6  # from which windows are looked for
_DOWNWARDS = np.array([0, -0.25, 0])
_LEAST_SKY = 0.001  # of all directions
_LOWEST = 0.6  # metres: less is a slot in a part
# In metres: the least, the usual and the most. A car's is its length, and a room's its height.
_CAR, _STOREY = (2.3, 4.5, 13.0), (1.9, 2.7, 8.0)

Sizes = tuple[float, float, float]


@dataclass(frozen=True)
class Interior:
    eye: Array  # in the mesh's frame
    look: Array
    windows: list[str]
    rescale: float  # what the mesh's metres should be multiplied by


def find_interior(
    mesh: Mesh, stated_windows: list[str], rescaling: Callable[[float, Sizes], float]
) -> Interior | None:
    """`rescaling` may correct the unit, given a length that was found and what that should be."""
    body = Body(mesh)
    is_car = vehicle.is_vehicle(body) and len(points := vehicle.cabin_points(body, _EYES)) > 0
    if not len(points := points if is_car else room.room_points(body, _TRIES)):
        return None
    windows = dict.fromkeys(stated_windows, mesh.face_window) or find_windows(
        body, points[:: -(-len(points) // _EYES)]
    )
    walls = body.without(np.logical_or.reduce([np.zeros(len(mesh.faces), bool), *windows.values()]))
    directions = even_directions(_RAYS)
    sky = np.mean(cast(walls, points, directions)[0] == MISS, axis=1)
    if sky.max() < _LEAST_SKY:  # the hollow of a solid part
        return None
    point = points[np.argmax(sky > 0.4 * sky.max())]  # the roomiest that is not dim, as an attic is
    if is_car:
        rescale = rescaling(body.span(body.long_axes[0]), _CAR)
        eye, ahead = vehicle.drivers_seat(body, walls, point)
    else:
        rescale = rescaling(room.storey_height(body, point), _STOREY)
        eye, ahead = room.standpoint(body, walls, point, rescale)
    height = body.size[1] if is_car else room.storey_height(body, point)
    if not windows and height * rescale < _LOWEST:
        return None
    return Interior(eye + body.centre, ahead + _DOWNWARDS, [*windows], rescale)
