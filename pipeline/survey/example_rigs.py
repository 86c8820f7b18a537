"""The rigs that `cavebake init --rig` writes."""

from collections.abc import Iterator
from importlib import resources
from typing import Any

import numpy as np

from cavebake.maths.geometry import Array, turn_about_x, turn_about_y, world_from_camera

RIGS = ("corner", "cave", "starcave", "dome", "wall", "monitors")

_WALLS = {
    "front": (0, 0, -1),
    "left": (-1, 0, 0),
    "right": (1, 0, 0),
    "floor": (0, -1, 0),
    "ceiling": (0, 1, 0),
}
_CAVE_SIDE = 3.0  # metres, as are all lengths here
_CAVE_THROW = 3.6

# The StarCAVE has five walls of three screens, and two projectors behind each screen.
_HEADINGS = (108, 36, -36, -108, 180)  # degrees
_TILTS = {"low": -14.9, "middle": 0.0, "high": 14.9}
_MIDDLE_RADIUS = 1.4685  # to the middle of the middle row
_MIDDLE_HEIGHT = 1.759
_SCREEN_HEIGHT = 1.2
_THROW = 2.089
_STACKING = 0.12  # each projector of a pair is this far off the screen's axis

_MONITOR_WIDTH = 1.21
_MONITOR_HEIGHT = 0.685
_MONITOR_TURN = 30  # degrees
_MONITORS_MIDDLE = 1.5  # above the floor


def rig_text(name: str) -> str:
    import jinja2

    source = (resources.files(__package__) / "rigs.toml.jinja").read_text(encoding="utf-8")
    template = jinja2.Template(source, trim_blocks=True, undefined=jinja2.StrictUndefined)
    return template.render(
        name=name, cave=[*_cave()], starcave=[*_starcave()], monitors=[*_monitors()]
    )


def _cave() -> Iterator[dict[str, Any]]:
    centre = np.array([0, _CAVE_SIDE / 2, 0])
    for name, outwards in _WALLS.items():
        axes = world_from_camera(outwards)
        _, up, inwards = axes.T
        middle = centre - _CAVE_SIDE / 2 * inwards
        yield {
            "name": name,
            "corners": _corners(middle, axes, np.full(2, _CAVE_SIDE), _CAVE_SIDE),
            "position": _rounded(middle - _CAVE_THROW * inwards),
            "look": _rounded(inwards),
            "up": _rounded(up),
        }


def _starcave() -> Iterator[dict[str, Any]]:
    half_height = _SCREEN_HEIGHT / 2
    half_wall_angle = np.pi / len(_HEADINGS)
    for wall, heading in enumerate(_HEADINGS, 1):
        for row, tilt in _TILTS.items():
            lean = half_height * np.sin(np.radians(tilt))
            rise = half_height * np.sign(tilt) * (1 + np.cos(np.radians(tilt)))
            radius = _MIDDLE_RADIUS - abs(lean)
            axes = turn_about_y(heading) @ turn_about_x(tilt)
            middle = turn_about_y(heading) @ [0, _MIDDLE_HEIGHT + rise, -radius]
            # A leaning screen narrows, to meet its neighbours.
            widths = 2 * np.array([radius + lean, radius - lean]) * np.tan(half_wall_angle)
            projectors = []
            for eye, offset in (("left", _STACKING), ("right", -_STACKING)):
                position = middle + axes @ [0, offset, -_THROW]
                lens_shift = round(-offset / _SCREEN_HEIGHT, 4)
                projectors.append((eye, _rounded(position), lens_shift))
            yield {
                "name": f"{row}{wall}",
                "corners": _corners(middle, axes, widths, _SCREEN_HEIGHT),
                "look": _rounded(axes[:, 2]),
                "projectors": projectors,
            }


def _monitors() -> Iterator[dict[str, Any]]:
    """Each turns from the last by the same angle, and their housings touch."""
    distance = _MONITOR_WIDTH / 2 / np.tan(np.radians(_MONITOR_TURN / 2))
    for row, level in (("upper", 1), ("lower", -1)):
        for column, side in (("left", 1), ("middle", 0), ("right", -1)):
            axes = turn_about_y(side * _MONITOR_TURN)
            middle = axes @ [0, _MONITORS_MIDDLE + level * _MONITOR_HEIGHT / 2, -distance]
            corners = _corners(middle, axes, np.full(2, _MONITOR_WIDTH), _MONITOR_HEIGHT)
            yield {"name": f"{row}-{column}", "corners": corners}


def _corners(middle: Array, axes: Array, widths: Array, height: float) -> Any:
    """Anticlockwise from the bottom left. `widths` are at the bottom and the top."""
    sizes = np.column_stack([widths.repeat(2), [height] * 4])
    in_plane = sizes / 2 * [[-1, -1], [1, -1], [1, 1], [-1, 1]]
    return _rounded(middle + in_plane @ axes[:, :2].T)


def _rounded(values: Array) -> Any:
    return (values.round(4) + 0.0).tolist()  # adding turns -0 into 0
