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
_TILTS = {"low": -14.9, "middle": 0.0, "high": 14.9}  # of the StarCAVE's rows, in degrees


def rig_text(name: str) -> str:
    import jinja2

    source = (resources.files(__package__) / "rigs.toml.jinja").read_text(encoding="utf-8")
    template = jinja2.Template(source, trim_blocks=True, undefined=jinja2.StrictUndefined)
    return template.render(
        name=name, cave=[*_cave()], starcave=[*_starcave()], monitors=[*_monitors()]
    )


def _cave() -> Iterator[dict[str, Any]]:
    for name, outwards in _WALLS.items():
        axes = world_from_camera(outwards)
        middle = np.array([0, 1.5, 0]) - 1.5 * axes[:, 2]
        yield {
            "name": name,
            "corners": _corners(middle, axes, np.full(2, 3), 3),
            "position": _plain(middle - 3.6 * axes[:, 2]),
            "look": _plain(axes[:, 2]),
            "up": _plain(axes[:, 1]),
        }


def _starcave() -> Iterator[dict[str, Any]]:
    for wall, heading in enumerate((108, 36, -36, -108, 180), 1):
        for row, tilt in _TILTS.items():
            radius = 1.4685 - 0.6 * abs(np.sin(np.radians(tilt)))
            height = 1.759 + 0.6 * np.sign(tilt) * (1 + np.cos(np.radians(tilt)))
            axes = turn_about_y(heading) @ turn_about_x(tilt)
            middle = turn_about_y(heading) @ [0, height, -radius]
            # A leaning screen narrows, to meet its neighbours.
            radii = radius + 0.6 * np.sin(np.radians(tilt)) * np.array([1, -1])
            widths = 2 * radii * np.tan(np.radians(36))
            yield {
                "name": f"{row}{wall}",
                "corners": _corners(middle, axes, widths, 1.2),
                "look": _plain(axes[:, 2]),
                "projectors": [
                    (eye, _plain(middle + axes @ [0, 0.12 * side, -2.089]), -0.1 * side)
                    for eye, side in (("left", 1), ("right", -1))
                ],
            }


def _monitors() -> Iterator[dict[str, Any]]:
    """Each turns from the last by the same angle, and their housings touch."""
    width, height, turn = 1.21, 0.685, 30
    distance = width / 2 / np.tan(np.radians(turn / 2))
    for row, level in (("upper", 1), ("lower", -1)):
        for column, heading in (("left", turn), ("middle", 0), ("right", -turn)):
            axes = turn_about_y(heading)
            middle = axes @ [0, 1.5 + level * height / 2, -distance]
            corners = _corners(middle, axes, np.full(2, width), height)
            yield {"name": f"{row}-{column}", "corners": corners}


def _corners(middle: Array, axes: Array, widths: Array, height: float) -> Any:
    """`widths` are at the bottom and the top."""
    sizes = np.column_stack([widths.repeat(2), [height] * 4])
    return _plain(middle + sizes / 2 * [[-1, -1], [1, -1], [1, 1], [-1, 1]] @ axes[:, :2].T)


def _plain(values: Array) -> Any:
    return (values.round(4) + 0.0).tolist()
