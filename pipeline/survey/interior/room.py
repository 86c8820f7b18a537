"""A place to stand in a building, with a roof or without, and a way to look."""

import numpy as np

from cavebake.maths.geometry import UP, Array, lengths
from cavebake.pipeline.kernels.embree import MISS, Bvh
from cavebake.pipeline.survey.interior.body import Body, cast, roominess
from cavebake.pipeline.tracing.sampling import even_directions, unit_cube

_CANDIDATES, _FIRST_RAYS, _RAYS = 2048, 128, 1 << 13
_ENCLOSED = 0.7  # of directions meet the model
_LEAST_ROOM = 0.15  # of the model's height
_OPEN_PLAN = 0.6  # of what a roofless model's walls enclose is open to the sky
_EYE_HEIGHT = 1.6  # metres
_IN_VIEW = 0.75  # a cosine
_DAYLIGHT = 6.0  # a view with a tenth more sky is worth one that is nearly twice as deep


def room_points(body: Body, count: int) -> Array:
    """Those with most room about them."""
    points, furthest = (unit_cube(_CANDIDATES, 3) - 0.5) * body.size, float(lengths(body.size))
    turns = np.linspace(0, 2 * np.pi, _FIRST_RAYS, endpoint=False)
    around = np.column_stack([np.cos(turns), 0 * turns, np.sin(turns)])
    level = cast(body.solid, middles := points * [1, 0, 1], np.vstack([UP, -UP, around]))[1]
    is_walled = np.isfinite(level[:, 1:]).mean(axis=1) > _ENCLOSED
    is_open = is_walled & np.isinf(level[:, 0]) & np.isfinite(level[:, 1])
    if is_open.sum() > _OPEN_PLAN * is_walled.sum():
        points, room = middles, is_open * roominess(level[:, 2:], furthest)
    else:
        distances = cast(body.solid, points, np.vstack([UP, -UP, even_directions(_FIRST_RAYS)]))[1]
        met = np.isfinite(distances)
        is_enclosed = met[:, 0] & met[:, 1] & (met.mean(axis=1) > _ENCLOSED)
        room = is_enclosed * roominess(distances, furthest)
    best = np.argsort(-room, kind="stable")[:count]
    return points[best[room[best] > max(_LEAST_ROOM * body.size[1], 0.6 * room.max())]]


def storey_height(body: Body, point: Array) -> float:
    above, below = body.headroom(point)
    return float(below + min(above, body.size[1] / 2 - point[1]))


def standpoint(body: Body, walls: Bvh, point: Array, metres: float) -> tuple[Array, Array]:
    """The eye, and the way along a wall in which it sees furthest and most daylight. One of the
    body's units is that many metres."""
    height = min(_EYE_HEIGHT / metres, 0.65 * storey_height(body, point))
    eye, directions = point + (height - body.headroom(point)[1]) * UP, even_directions(_RAYS)
    directions = directions[abs(directions[:, 1]) < 0.3]
    (faces,), (distances,) = cast(walls, eye, directions)

    def depth(way: Array) -> float:
        depths = distances[(directions @ way > _IN_VIEW) & (faces != MISS)]
        return float(np.median(depths)) if len(depths) else float(lengths(body.size))

    def worth(way: Array) -> float:
        sky = np.mean(faces[directions @ way > _IN_VIEW] == MISS)
        return float(np.log(depth(way) + depth(-way) / 2) + _DAYLIGHT * min(sky, 0.3))

    ahead = max((way for axis in body.wall_axes for way in (axis, -axis)), key=worth)
    # A step back shows the room, and not only its window.
    behind = min(cast(body.solid, eye, -ahead[None])[1][0, 0], depth(-ahead))
    back = eye - ahead * max(behind - depth(ahead), 0) * 0.6
    return back if np.isclose(body.headroom(back)[1], height, rtol=0.2) else eye, ahead
