"""From a file's unit and up axis to metres with Y up; and quantities in words."""

import numpy as np

from cavebake.maths.geometry import Array, turn_about_y

METRES_PER_UNIT = {"m": 1.0, "dm": 0.1, "cm": 0.01, "mm": 0.001, "in": 0.0254, "ft": 0.3048}

_COMMON = ("mm", "cm", "in", "m")
# A model's longest side, in metres.
_SMALLEST = 0.02
_USUAL = 4.0
_LARGEST = 100.0
_DIGITS = 12  # of a sine, so that a half or quarter turn is exact

# Each is a quarter or half turn, never a mirror.
UP_AXES = {
    "y": ((1, 0, 0), (0, 1, 0), (0, 0, 1)),
    "z": ((1, 0, 0), (0, 0, 1), (0, -1, 0)),
    "x": ((0, -1, 0), (1, 0, 0), (0, 0, 1)),
    "-y": ((1, 0, 0), (0, -1, 0), (0, 0, -1)),
    "-z": ((1, 0, 0), (0, 0, -1), (0, 1, 0)),
    "-x": ((0, 1, 0), (-1, 0, 0), (0, 0, 1)),
}


def scene_from_file(metres_per_unit: float, up: str) -> Array:
    return metres_per_unit * np.array(UP_AXES[up], float)


def turned_to_north(scene_from_file: Array, north: Array | None) -> Array:
    """Turned about the vertical, until the file's `north` is +Z as the skies' is."""
    if north is None:
        return scene_from_file
    x, _, z = scene_from_file @ north
    return turn_about_y(-np.degrees(np.arctan2(x, z))).round(_DIGITS) @ scene_from_file


def unit_name(metres: float) -> str:
    named = (name for name, value in METRES_PER_UNIT.items() if np.isclose(value, metres))
    return next(named, f"units of {metres:g} m")


def likely_unit(length: float) -> str | None:
    """The common unit in which this longest side comes nearest to a car's or a room's."""
    if length * METRES_PER_UNIT["mm"] > 0.7:  # too long for a car in cm, and CAD is mostly in mm
        best = "mm"
    else:
        best = min(_COMMON, key=lambda name: abs(np.log(length * METRES_PER_UNIT[name] / _USUAL)))
    return best if _SMALLEST <= length * METRES_PER_UNIT[best] <= _LARGEST else None


def is_absurd(metres: float) -> bool:
    return not _SMALLEST <= metres <= _LARGEST


def size_advice(metres: float, metres_per_unit: float) -> list[str]:
    """A note if a model's longest side cannot be right."""
    if not is_absurd(metres):
        return []
    length = metres / metres_per_unit
    unit = likely_unit(length)
    if unit is None:
        remedy = (
            f"set scale, in metres per unit: scale = {_USUAL / length:.2g} makes it {_USUAL:g} m"
        )
    else:
        choices = (f'"{name}" gives {length * METRES_PER_UNIT[name]:,.4g} m' for name in _COMMON)
        remedy = f'set units = "{unit}", or another ({", ".join(choices)})'
    return [f"The model is {metres:,.4g} m long. If that is wrong, {remedy}."]


def figure(value: float) -> str:
    """Three digits, or all of those before the point."""
    return f"{value:,.0f}" if value >= 100 else f"{value:.3g}"
