"""A luminaire's intensity in every direction, on the one grid that all formats are brought to."""

from dataclasses import dataclass, field

import numpy as np

from cavebake.errors import MalformedError
from cavebake.maths.geometry import Array
from cavebake.shading.lamps import PROFILE_ROWS

_PLANES = 144  # 2.5 degrees apart: the usual steps of 5, 15 and 22.5 all fall on them
_ROUNDING = 1e-6  # degrees


@dataclass(frozen=True)
class Distribution:
    candela: Array  # (PROFILE_ROWS, planes), as a `Lamp`'s profile
    # Degrees that the luminaire is tilted from pointing down, and its output's factor there.
    tilt: Array = field(default_factory=lambda: np.array([[0.0], [1.0]]))
    is_half: bool = False  # only the upper or the lower half of all directions was measured


def from_planes(planes: Array, gammas: Array, candela: Array) -> Array:
    """Type C: (planes, gammas), with the planes anywhere around the axis."""
    _check(gammas, candela, 0, 180)
    rows = _resampled(np.linspace(0, 180, PROFILE_ROWS), gammas, candela)
    if (rows == rows[0]).all():
        return np.ascontiguousarray(rows[:1].T)
    planes, kept = np.unique(planes % 360, return_index=True)
    wanted = np.arange(_PLANES) * 360 / _PLANES
    return np.array([np.interp(wanted, planes, ring, period=360) for ring in rows[kept].T])


def mirrored(planes: Array, candela: Array, *axes: float) -> tuple[Array, Array]:
    """With their images in the planes at these angles."""
    for axis in axes:
        planes = np.r_[planes, 2 * axis - planes]
        candela = np.vstack([candela, candela])
    return planes, candela


def from_floodlight(kind: str, horizontal: Array, vertical: Array, candela: Array) -> Array:
    """Types A and B: (horizontal, vertical) about the beam. A's poles are above and below it, and
    B's to its sides. Angles that start at 0 stand for both sides."""
    _check(vertical, candela, -180, 180)
    _check(horizontal, candela, -180, 180)
    gamma = np.radians(np.linspace(0, 180, PROFILE_ROWS))[:, None]
    turn = np.arange(_PLANES) * 2 * np.pi / _PLANES
    right = np.sin(gamma) * np.cos(turn)
    up = np.sin(gamma) * np.sin(turn)
    ahead = np.cos(gamma)
    if kind == "A":
        across = np.arctan2(right, ahead)
        upwards = np.arcsin(up)
    else:
        across = np.arcsin(right)
        upwards = np.arctan2(up, ahead)
    by_vertical = candela.T @ _linear_weights(np.degrees(across).ravel(), horizontal)
    values = (by_vertical * _linear_weights(np.degrees(upwards).ravel(), vertical)).sum(axis=0)
    return np.asarray(values.reshape(right.shape))


def _linear_weights(wanted: Array, known: Array) -> Array:
    """(known, wanted): what each measured angle adds to each wanted one."""
    if len(known) == 1:
        return np.ones((1, len(wanted)))
    return _resampled(abs(wanted) if known[0] == 0 else wanted, known, np.eye(len(known)))


def _resampled(wanted: Array, known: Array, rows: Array) -> Array:
    """Beyond what was measured there is no light."""
    is_within = (wanted >= known[0] - _ROUNDING) & (wanted <= known[-1] + _ROUNDING)
    return np.array([np.interp(wanted, known, row) for row in rows]) * is_within


def _check(angles: Array, candela: Array, low: float, high: float) -> None:
    if (np.diff(angles) < 0).any() or not low <= angles[0] <= angles[-1] <= high:
        raise MalformedError(f"its angles do not rise within {low} to {high} degrees")
    if candela.min() < -0.01 * candela.max():  # a goniometer's dark current leaves small ones
        raise MalformedError("it has negative intensities")


def checked_count(number: float, what: str, most: int = 3601) -> int:
    if not (1 <= number <= most and number == int(number)):
        raise MalformedError(f"its number of {what} is {number:g}")
    return int(number)


def checked_numbers(numbers: Array, least: int) -> Array:
    if len(numbers) < least:
        raise MalformedError(f"it is cut off, {least - len(numbers):,} numbers short")
    if not (abs(numbers[:least]) < 1e15).all():
        raise MalformedError("one of its numbers is not finite")
    return numbers
