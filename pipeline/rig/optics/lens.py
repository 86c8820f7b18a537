"""Pinhole (Brown) and fisheye (Kannala-Brandt) lenses, in OpenCV's axes and coefficient order.

A lens maps between pixels and ray directions, never an image plane, so a fisheye may pass 180
degrees. A distortion polynomial folds back at some angle; the lens ends there.
"""

import math
from functools import cache
from typing import NamedTuple

import numpy as np

from cavebake.maths.geometry import Array
from cavebake.pipeline.kernels.jit import Vec, compiled, inlined, normalised
from cavebake.pipeline.project.projector_schema import Optics

_NEWTON_STEPS = 30
_CONVERGED = 1e-11
_FOLD_STEPS = 20000


class Lens(NamedTuple):
    fisheye: bool
    width: int
    height: int
    fx: float
    fy: float
    cx: float
    cy: float
    k: tuple[float, ...]  # eight coefficients
    widest: float  # radians from the axis
    rim: float  # the image of that angle, in focal lengths from the principal point


@cache
def make_lens(projector: Optics) -> Lens:
    width, height = projector.size
    fisheye = projector.lens == "fisheye"
    k = (*map(float, projector.distortion), *[0.0] * 8)[:8]
    widest = min(_fold(fisheye, k), math.radians(projector.image_circle or 360) / 2)

    if projector.focal:
        fx, fy = projector.focal
    elif projector.throw_ratio:
        fx = fy = projector.throw_ratio * width
    else:
        half_angle = math.radians(projector.fov or 0) / 2
        fx = fy = width / 2 / _radius(fisheye, k, half_angle)
    # Shifting the image right or up moves the principal point left or down in it.
    cx, cy = projector.principal_point or (
        (width - 1) / 2 - projector.lens_shift[0] * width,
        (height - 1) / 2 + projector.lens_shift[1] * height,
    )
    return Lens(fisheye, width, height, fx, fy, cx, cy, k, widest, _radius(fisheye, k, widest))


def directions_of(lens: Lens, pixels: Array) -> Array:
    """`unproject`, from (N, 2) to (N, 3)."""
    directions = np.empty((len(pixels), 3))
    _unproject_all(lens, np.ascontiguousarray(pixels, float), directions)
    return directions


@compiled
def _unproject_all(lens: Lens, pixels: Array, directions: Array) -> None:
    for i in range(len(pixels)):
        direction = unproject(lens, pixels[i, 0], pixels[i, 1])
        directions[i, 0], directions[i, 1], directions[i, 2] = direction


@compiled
def _fold(fisheye: bool, k: tuple[float, ...]) -> float:
    """The angle up to which the image grows."""
    step = (math.pi if fisheye else math.pi / 2 - 1e-4) / _FOLD_STEPS
    for count in range(_FOLD_STEPS):
        if not _radius(fisheye, k, (count + 1) * step) > _radius(fisheye, k, count * step):
            return count * step
    return _FOLD_STEPS * step


@inlined
def _length(x: float, y: float) -> float:
    return math.sqrt(x * x + y * y)  # hypot guards against overflow at ten times the cost


@compiled
def _radius(fisheye: bool, k: tuple[float, ...], angle: float) -> float:
    if fisheye:
        square = angle * angle
        return angle * (1 + square * (k[0] + square * (k[1] + square * (k[2] + square * k[3]))))
    return math.tan(angle) * _brown_gain(k, math.tan(angle) ** 2)


@inlined
def _brown_gain(k: tuple[float, ...], r2: float) -> float:
    above = 1 + r2 * (k[0] + r2 * (k[1] + r2 * k[4]))
    return above / (1 + r2 * (k[5] + r2 * (k[6] + r2 * k[7])))


@inlined
def _brown(k: tuple[float, ...], x: float, y: float) -> tuple[float, float]:
    r2 = x * x + y * y
    gain = _brown_gain(k, r2)
    return (
        x * gain + 2 * k[2] * x * y + k[3] * (r2 + 2 * x * x),
        y * gain + k[2] * (r2 + 2 * y * y) + 2 * k[3] * x * y,
    )


@inlined
def project(lens: Lens, direction: Vec) -> tuple[float, float]:
    """The pixel that lights this direction; NaN if it lies beyond the lens."""
    x, y, z = direction
    off_axis = _length(x, y)
    angle = math.atan2(off_axis, z)
    if angle > lens.widest:
        return math.nan, math.nan
    if lens.fisheye:
        factor = _radius(True, lens.k, angle) / off_axis if off_axis > 0 else 0.0
        x *= factor
        y *= factor
    else:
        x, y = _brown(lens.k, x / z, y / z)
    return lens.cx + lens.fx * x, lens.cy + lens.fy * y


@inlined
def unproject(lens: Lens, u: float, v: float) -> Vec:
    """The unit direction that this pixel lights; NaN if it lies beyond the lens."""
    x = (u - lens.cx) / lens.fx
    y = (v - lens.cy) / lens.fy
    radius = _length(x, y)
    if radius == 0:
        return 0.0, 0.0, 1.0
    if lens.fisheye:
        if radius > lens.rim:
            return math.nan, math.nan, math.nan
        angle = _angle_at(lens, radius) if lens.k[:4] != (0.0, 0.0, 0.0, 0.0) else radius
        return math.sin(angle) * x / radius, math.sin(angle) * y / radius, math.cos(angle)
    guess = math.tan(_angle_at(lens, min(radius, 0.99 * lens.rim))) / radius
    return _undo_brown(lens, x, y, guess * x, guess * y)


@inlined
def _angle_at(lens: Lens, radius: float) -> float:
    """Invert `_radius` by Newton's method, bisecting whenever a step leaves the bracket."""
    low = 0.0
    high = lens.widest
    angle = min(radius if lens.fisheye else math.atan(radius), high)
    for _ in range(2 * _NEWTON_STEPS):
        reached = _radius(lens.fisheye, lens.k, angle)
        if abs(reached - radius) < _CONVERGED:
            break
        if reached < radius:
            low = angle
        else:
            high = angle
        slope = (reached - _radius(lens.fisheye, lens.k, angle - 1e-7)) / 1e-7
        angle -= (reached - radius) / slope
        if not low < angle < high:
            angle = (low + high) / 2
    return angle


@inlined
def _undo_brown(lens: Lens, goal_x: float, goal_y: float, x: float, y: float) -> Vec:
    """Newton's method from the radial solution x, y takes in the tangential terms."""
    step = 1e-7
    for _ in range(_NEWTON_STEPS):
        now_x, now_y = _brown(lens.k, x, y)
        off_x = now_x - goal_x
        off_y = now_y - goal_y
        if abs(off_x) + abs(off_y) < 100 * _CONVERGED:
            if math.atan(_length(x, y)) > lens.widest:
                break
            return normalised((x, y, 1.0))
        right_x, right_y = _brown(lens.k, x + step, y)
        below_x, below_y = _brown(lens.k, x, y + step)
        x_by_x = (right_x - now_x) / step
        y_by_x = (right_y - now_y) / step
        x_by_y = (below_x - now_x) / step
        y_by_y = (below_y - now_y) / step
        determinant = x_by_x * y_by_y - x_by_y * y_by_x
        x -= (y_by_y * off_x - x_by_y * off_y) / determinant
        y -= (x_by_x * off_y - y_by_x * off_x) / determinant
    return math.nan, math.nan, math.nan


@inlined
def border_distance(lens: Lens, u: float, v: float) -> float:
    """Pixels to the edge of the image or the lens's rim, whichever is nearer; negative outside."""
    distance = min(u + 0.5, lens.width - 0.5 - u, v + 0.5, lens.height - 0.5 - v)
    radius = _length((u - lens.cx) / lens.fx, (v - lens.cy) / lens.fy)
    return min(distance, (lens.rim - radius) * min(lens.fx, lens.fy))
