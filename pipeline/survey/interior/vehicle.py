"""A car's front, and its driver's seat."""

import re
from collections.abc import Iterator

import numpy as np

from cavebake.artifacts.formats import Mesh
from cavebake.maths.geometry import UP, Array, unit
from cavebake.pipeline.kernels.embree import MISS, Bvh
from cavebake.pipeline.survey.interior.body import Body, cast, roominess
from cavebake.pipeline.tracing.sampling import even_directions, unit_cube

_FRONT_NAMES = r"steering|lenkrad|dashboard|head.?(light|lamp)|bonnet|hood\b"
_WHEEL_NAMES = r"steering.?wheel|lenkrad"

# What a car has at least.
_LENGTH_OVER_WIDTH = 1.45
_LENGTH_OVER_HEIGHT = 2.0
_SYMMETRY = 0.7
_ROUNDNESS = 0.3

# The search for the cabin. Heights and drops are fractions of the car's height.
_CANDIDATES = 1024
_RAYS_A_CANDIDATE = 128
_SEARCHED = (0.6, 0.5)  # of its length and width, about its middle
_HEAD_HEIGHTS = (0.8, 0.9)
_DROP_TO_A_CUSHION = 0.3
_LEAST_HEADROOM = 0.04
_SEATED_SHARE = 0.02  # of the candidates, for a car with a roof
_OVER_AN_OPEN_CAR = 1.05
_DROP_INTO_AN_OPEN_CAR = 0.5
_HOLLOW_SHARE = 0.05  # of the candidates, for one without

# The search for the seat. Lengths are in heights of the cabin, from its cushions to its roof.
_HIGHEST_CABIN = 0.8  # of the car's height
_BEHIND_THE_WHEEL = (0.65, 0.75, 0.55)  # the likeliest first
_CLEAR_OF_THE_WHEEL = 0.35
_AHEAD_OF_THE_HEAD = np.linspace(1.5, -0.5, 21)
_CLEAR_OF_THE_DASHBOARD = 0.75
_SIGHT_SLOPES = np.linspace(0, 0.8, 17)  # from the road down to the dashboard
_LEAST_DROP = 0.4
_FOOTWELL = 0.2  # of the car's height: the floor may lie this far below a cushion

# Which end is the front.
_RAYS_OF_THE_HEAD = 1 << 13
_IN_VIEW = 0.85  # a cosine
_ROOF = 0.3  # of the car's height above its middle
_ROOF_WEIGHT = 5  # for the roof's offset as a share of the length, against a share of sky


def is_vehicle(body: Body) -> bool:
    axes = body.long_axes
    length, width = map(body.span, axes)
    is_long = length > _LENGTH_OVER_WIDTH * width and length > _LENGTH_OVER_HEIGHT * body.height
    has_car_parts = _middle_of(body.mesh, _FRONT_NAMES) is not None
    is_rounded = body.roundness(axes) > _ROUNDNESS
    return is_long and (has_car_parts or is_rounded) and body.symmetry(axes) > _SYMMETRY


def cabin_points(body: Body, count: int) -> Array:
    """Where a head has most room; in an open car, where the body is hollowed deepest."""
    axes = body.long_axes
    height = body.height
    samples = unit_cube(_CANDIDATES, 3)
    searched = np.multiply(_SEARCHED, [body.span(axis) for axis in axes])
    ground = body.middle(axes) + (samples[:, :2] - 0.5) * searched @ axes - UP * height / 2
    heads = ground + np.outer(np.interp(samples[:, 2], [0, 1], _HEAD_HEIGHTS) * height, UP)

    directions = np.vstack([UP, -UP, even_directions(_RAYS_A_CANDIDATE)])
    _, distances = cast(body.solid, heads, directions)
    above, below = distances[:, :2].T
    is_seated = np.isfinite(above + below)
    is_seated &= (below > _DROP_TO_A_CUSHION * height) & (above > _LEAST_HEADROOM * height)
    if is_seated.mean() <= _SEATED_SHARE:
        return _over_the_hollow(body, ground + _OVER_AN_OPEN_CAR * height * UP)
    room = is_seated * roominess(distances, body.diagonal)
    return heads[np.argsort(-room, kind="stable")[:count]]


def _over_the_hollow(body: Body, heads: Array) -> Array:
    """One point, or none."""
    below = body.solid.distances(heads, np.broadcast_to(-UP, heads.shape))
    is_hollow = (below > _DROP_INTO_AN_OPEN_CAR * body.height) & (below < body.height)
    if is_hollow.mean() <= _HOLLOW_SHARE:
        return heads[:0]
    return np.median(heads[is_hollow], axis=0, keepdims=True)


def drivers_seat(body: Body, walls: Bvh, head: Array) -> tuple[Array, Array]:
    """The eye and the way ahead: behind a wheel that has a name, else well forward."""
    ahead = _front(body, walls, head)
    cabin_height = body.below(head)
    above = body.above(head)
    if np.isfinite(above):
        cabin_height = min(cabin_height + above, _HIGHEST_CABIN * body.height)
    least_drop = _LEAST_DROP * cabin_height
    most_drop = cabin_height + _FOOTWELL * body.height
    sight_lines = unit(ahead - np.outer(_SIGHT_SLOPES, UP))

    for place, clearance in _likely_seats(body, head, cabin_height * ahead):
        _, (distances,) = cast(walls, place, sight_lines)
        is_over_a_seat = least_drop < body.below(place) < most_drop
        is_clear = distances.min() > clearance * cabin_height
        sees_a_dashboard = np.isfinite(distances[-1])
        if is_over_a_seat and is_clear and sees_a_dashboard:
            return place, ahead
    return head, ahead


def _likely_seats(body: Body, head: Array, forwards: Array) -> Iterator[tuple[Array, float]]:
    """Places for the eye, each with the clearance that it needs. `forwards` is a cabin's height
    long."""
    wheel = _middle_of(body.mesh, _WHEEL_NAMES)
    if wheel is not None:
        over_the_wheel = wheel - body.centre
        over_the_wheel[1] = head[1]
        for step in _BEHIND_THE_WHEEL:
            yield over_the_wheel - step * forwards, _CLEAR_OF_THE_WHEEL
    for step in _AHEAD_OF_THE_HEAD:
        yield head + step * forwards, _CLEAR_OF_THE_DASHBOARD


def _front(body: Body, walls: Bvh, head: Array) -> Array:
    """Where the parts named for the front lie. Else a bonnet is longer than a boot, and a head
    sees more through the windscreen than past the seats."""
    axis = body.long_axes[0]
    middle = body.middle(body.long_axes)
    front = _middle_of(body.mesh, _FRONT_NAMES)
    if front is not None:
        return axis * np.copysign(1, (front - body.centre - middle) @ axis)

    directions = even_directions(_RAYS_OF_THE_HEAD)
    (faces,), _ = cast(walls, head, directions)
    sky_ahead = np.mean(faces[directions @ axis > _IN_VIEW] == MISS)
    sky_behind = np.mean(faces[directions @ -axis > _IN_VIEW] == MISS)
    roof = body.points[body.points[:, 1] > _ROOF * body.height]
    roof_offset = (roof.mean(axis=0) - middle) @ axis / body.span(axis) if len(roof) else 0
    return axis * np.copysign(1, sky_ahead - sky_behind - _ROOF_WEIGHT * roof_offset)


def _middle_of(mesh: Mesh, pattern: str) -> Array | None:
    """Of the faces whose material or part has such a name."""

    def matching(names: list[str]) -> Array:
        return np.array([bool(re.search(pattern, name, re.IGNORECASE)) for name in names])

    by_material = matching([material.name for material in mesh.materials])[mesh.face_material]
    by_part = matching(mesh.parts)[mesh.face_part]
    faces = mesh.faces[by_material | by_part]
    return np.median(mesh.positions[faces[:, 0]], axis=0) if len(faces) else None
