"""A person on foot: they keep to floors and stairs, and slide along what they walk into."""

import math

import numpy as np

from cavebake.maths.geometry import UP, Array, lengths
from cavebake.runtime.scene.obstacles import Obstacles, distances_along, ways_from

PACE = 1.4  # metres a second
EYE_HEIGHT = 1.6  # metres, as are the next

_LOWEST_EYE, _HIGHEST_EYE = 0.7, 2.2
_RADIUS = 0.18  # of the body: it fits a spiral stair, and keeps the eye clear of walls
_HIGHEST_STEP = 0.3
_DEEPEST_STEP = 0.45
_STRIDE = 0.06  # between two tests: less than the radius, so that no wall is skipped
_CROSS = np.array([[0, 0, 0], [1, 0, 0], [-1, 0, 0], [0, 0, 1], [0, 0, -1]])
# How far around and how far down a floor is looked for, in turn: under the body, a stride across a
# gap, and the way down from a table that a view starts over. Nobody walks off a gallery.
_FOOTHOLDS = (0.06, _DEEPEST_STEP), (0.17, _DEEPEST_STEP), (0.06, 1.0)
_SLACK = 0.01  # by which the body may press into something
_DUCKED = 1.0  # the lowest that they duck: a model's stair often lacks its headroom
_OVERHEAD = 0.12  # kept free above the eye
_AROUND = 0.25 * _CROSS  # where a low ceiling is noticed
_NEAR = 1.2  # what is this near is kept at hand, until the feet have gone a sixth as far
_PUSHES = 4  # a corner takes two
_CLIMB = 1.2  # metres that the eye rises or sinks for each one walked, so that it does not jolt


class Walker:
    def __init__(self, obstacles: Obstacles, feet: Array, height: float) -> None:
        self._obstacles = obstacles
        self._feet = feet
        self._height = height
        self._at_hand = np.full(3, np.inf), np.empty((0, 3, 3))  # a place, and the faces near it
        self.eye = feet + height * UP

    @classmethod
    def under(cls, obstacles: Obstacles, eye: Array) -> "Walker | None":
        """It keeps the eye's height if a person could have that. None over no floor."""
        below = obstacles.pointed_at(eye, -UP)
        if not below:
            return None
        height = float(eye[1] - below.point[1])
        is_likely = _LOWEST_EYE <= height <= _HIGHEST_EYE
        return cls(obstacles, below.point, height if is_likely else EYE_HEIGHT)

    def walk(self, step: Array) -> None:
        """As far as it can. The step's height is that of the eye, which may crouch."""
        self._height = min(max(self._height + step[1], _LOWEST_EYE), _HIGHEST_EYE)
        level = step * [1, 0, 1]
        strides = max(math.ceil(lengths(level) / _STRIDE), 1)
        for _ in range(strides):
            self._stride(level / strides)
        most = _CLIMB * lengths(level) + abs(step[1])
        height = self._height_allowed()
        lag = self.eye[1] - (self._feet[1] + height)
        lag = math.copysign(min(max(abs(lag) - most, 0), _HIGHEST_STEP), lag)
        self.eye = self._feet + (height + lag) * UP

    def jump(self, point: Array) -> bool:
        """To that place on a floor, or just beside it. False if there is no room to stand."""
        near = self._near(point)
        feet = self._on_floor(near, self._clear_of(near, point))
        if feet is None or self._depth(near, feet) > _SLACK:
            return False
        self._feet = feet
        self.eye = feet + self._height_allowed() * UP
        return True

    def _stride(self, step: Array) -> None:
        near = self._near(self._feet)
        raised = self._on_floor(near, self._feet + step)
        if raised is None:
            return
        feet = self._on_floor(near, self._clear_of(near, raised))
        if feet is None or lengths((feet - self._feet) * [1, 0, 1]) > _RADIUS:
            return
        # One who starts inside something may still get out of it.
        depth = self._depth(near, feet)
        drop = self._feet[1] - feet[1]
        if depth <= _SLACK or depth <= self._depth(near, self._feet):
            if drop > _DEEPEST_STEP:  # they stand up as they get down
                self._height = max(self._height, min(self._height + drop, EYE_HEIGHT))
            self._feet = feet

    def _height_allowed(self) -> float:
        """They duck under a beam, a sloping roof or the edge of a stairwell."""
        starts = self._feet + _AROUND + _DUCKED * UP
        above = _reaching(self._near(self._feet), starts, np.array([0, _HIGHEST_EYE, 0]))
        free = distances_along(above, starts, UP).min(initial=np.inf)
        return min(self._height, _DUCKED + max(float(free) - _OVERHEAD, 0))

    def _near(self, feet: Array) -> Array:
        if abs(feet - self._at_hand[0]).max() > _NEAR / 6:
            self._at_hand = (
                feet,
                self._obstacles.within(feet - _NEAR, feet + _NEAR + _HIGHEST_EYE * UP),
            )
        return self._at_hand[1]

    def _on_floor(self, near: Array, feet: Array) -> Array | None:
        for spread, deepest in _FOOTHOLDS:
            starts = feet + spread * _CROSS + _HIGHEST_STEP * UP
            below = _reaching(near, starts, (_HIGHEST_STEP + deepest) * UP)
            rise = _HIGHEST_STEP - distances_along(below, starts, -UP).min(initial=np.inf)
            if rise > -deepest:
                return np.asarray(feet + rise * UP)
        return None

    def _ways(self, near: Array, feet: Array) -> Array:
        """To a column of spheres, from above the knees to a ducked head."""
        spheres = feet + np.linspace(2 * _HIGHEST_STEP + _RADIUS / 2, _DUCKED, 3)[:, None] * UP
        return ways_from(_reaching(near, spheres, np.full(3, _RADIUS)), spheres).reshape(-1, 3)

    def _depth(self, near: Array, feet: Array) -> float:
        return _RADIUS - float(lengths(self._ways(near, feet)).min(initial=_RADIUS))

    def _clear_of(self, near: Array, feet: Array) -> Array:
        """Pushed sideways, out of what it presses into most."""
        for _ in range(_PUSHES):
            ways = self._ways(near, feet)
            if not len(ways):
                break
            x, y, z = way = ways[lengths(ways).argmin()]
            if lengths(way) > _RADIUS - 1e-6 or not (x or z):
                break
            feet = feet + np.array([x, 0, z]) * (
                math.sqrt(_RADIUS**2 - y**2) / math.hypot(x, z) - 1
            )
        return feet


def _reaching(triangles: Array, points: Array, margin: Array) -> Array:
    """Those that may come within this margin of the points."""
    a, b, c = triangles.swapaxes(0, 1)
    is_near = np.minimum(np.minimum(a, b), c) <= points.max(axis=0) + margin
    is_near &= np.maximum(np.maximum(a, b), c) >= points.min(axis=0) - margin
    return np.asarray(triangles[is_near.all(axis=1)])
