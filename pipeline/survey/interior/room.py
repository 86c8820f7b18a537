"""A place to stand in a building, with a roof or without, and a way to look."""

import numpy as np

from cavebake.maths.geometry import UP, Array
from cavebake.pipeline.kernels.embree import MISS, Bvh
from cavebake.pipeline.survey.interior.body import Body, cast, roominess
from cavebake.pipeline.tracing.sampling import even_directions, unit_cube

_CANDIDATES = 2048
_RAYS_A_CANDIDATE = 128
_ENCLOSED = 0.7  # of directions meet the model
_OPEN_PLAN = 0.6  # of what a roofless model's walls enclose is open to the sky
_LEAST_ROOM = 0.15  # of the model's height
_ROOMY_ENOUGH = 0.6  # of the most room that any candidate has

_RAYS_OF_THE_EYE = 1 << 13
_EYE_HEIGHT = 1.6  # metres
_HIGHEST_EYE = 0.65  # of the storey
_NEAR_LEVEL = 0.3  # a sine: only such rays judge a view
_IN_VIEW = 0.75  # a cosine
_DAYLIGHT = 6.0  # a view with a tenth more sky is worth one that is nearly twice as deep
_ENOUGH_SKY = 0.3  # of a view: more adds nothing to it
_STEP_BACK = 0.6  # of how much deeper the room is behind the eye than before it
_SAME_FLOOR = 0.2  # of the eye's height


def room_points(body: Body, count: int) -> Array:
    """Those with most room about them, the best first."""
    points = (unit_cube(_CANDIDATES, 3) - 0.5) * body.size
    halfway_up = points * [1, 0, 1]
    room = _room_without_a_roof(body, halfway_up)
    if room is None:
        room = _room_under_a_roof(body, points)
    else:
        points = halfway_up
    best = np.argsort(-room, kind="stable")[:count]
    least = max(_LEAST_ROOM * body.height, _ROOMY_ENOUGH * room.max())
    return points[best[room[best] > least]]


def _room_without_a_roof(body: Body, points: Array) -> Array | None:
    """None if the model has one."""
    angles = np.linspace(0, 2 * np.pi, _RAYS_A_CANDIDATE, endpoint=False)
    around = np.column_stack([np.cos(angles), np.zeros_like(angles), np.sin(angles)])
    _, distances = cast(body.solid, points, np.vstack([UP, -UP, around]))
    is_hit = np.isfinite(distances)
    has_roof, has_floor = is_hit[:, :2].T
    is_walled = is_hit[:, 1:].mean(axis=1) > _ENCLOSED
    is_open = is_walled & has_floor & ~has_roof
    if is_open.sum() <= _OPEN_PLAN * is_walled.sum():
        return None
    return np.asarray(is_open * roominess(distances[:, 2:], body.diagonal))


def _room_under_a_roof(body: Body, points: Array) -> Array:
    directions = np.vstack([UP, -UP, even_directions(_RAYS_A_CANDIDATE)])
    _, distances = cast(body.solid, points, directions)
    is_hit = np.isfinite(distances)
    has_roof, has_floor = is_hit[:, :2].T
    is_enclosed = has_roof & has_floor & (is_hit.mean(axis=1) > _ENCLOSED)
    return np.asarray(is_enclosed * roominess(distances, body.diagonal))


def storey_height(body: Body, point: Array) -> float:
    to_the_top = body.height / 2 - point[1]
    return float(body.below(point) + min(body.above(point), to_the_top))


def standpoint(body: Body, walls: Bvh, point: Array, metres: float) -> tuple[Array, Array]:
    """The eye, and the way along a wall in which it sees furthest and most daylight. One of the
    body's units is that many metres."""
    eye_height = min(_EYE_HEIGHT / metres, _HIGHEST_EYE * storey_height(body, point))
    eye = point + (eye_height - body.below(point)) * UP
    directions = even_directions(_RAYS_OF_THE_EYE)
    directions = directions[abs(directions[:, 1]) < _NEAR_LEVEL]
    (faces,), (distances,) = cast(walls, eye, directions)

    def depth(look: Array) -> float:
        depths = distances[(directions @ look > _IN_VIEW) & (faces != MISS)]
        return float(np.median(depths)) if len(depths) else body.diagonal

    def score(look: Array) -> float:
        sky = np.mean(faces[directions @ look > _IN_VIEW] == MISS)
        return float(np.log(depth(look) + depth(-look) / 2) + _DAYLIGHT * min(sky, _ENOUGH_SKY))

    ahead = max((look for axis in body.wall_axes for look in (axis, -axis)), key=score)
    # A step back shows the room, and not only its window.
    behind = min(body.distance(eye, -ahead), depth(-ahead))
    further_back = eye - ahead * max(behind - depth(ahead), 0) * _STEP_BACK
    if np.isclose(body.below(further_back), eye_height, rtol=_SAME_FLOOR):
        return further_back, ahead
    return eye, ahead
