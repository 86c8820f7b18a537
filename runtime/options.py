"""The options that `render` and `view` share."""

import math
import re
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

import click

F = TypeVar("F", bound=Callable[..., Any])

_LONGEST_SIDE = 16384


def _size(context: click.Context, option: click.Parameter, text: str) -> tuple[int, int]:
    match = re.fullmatch(r"(\d{1,9})[xX](\d{1,9})", text)
    if not (match and all(1 <= int(side) <= _LONGEST_SIDE for side in match.groups())):
        raise click.BadParameter(f"write WIDTHxHEIGHT, such as 1280x720, up to {_LONGEST_SIDE}.")
    return int(match[1]), int(match[2])


def _point(context: click.Context, option: click.Parameter, text: str | None) -> list[float] | None:
    if text is None:
        return None
    try:
        point = [float(word) for word in text.split(",")]
    except ValueError:
        point = []
    if len(point) != 3 or not all(abs(value) < 1e9 for value in point):
        raise click.BadParameter("write X,Y,Z in metres, such as 0.2,1.6,0.")
    return point


def _finite(context: click.Context, option: click.Parameter, value: float | None) -> float | None:
    if value is not None and not math.isfinite(value):
        raise click.BadParameter("write a number.")
    return value


def _number(name: str, default: float, metavar: str, text: str, kind: Any = float) -> Any:
    return click.option(
        name,
        type=kind,
        default=default,
        metavar=metavar,
        help=text,
        callback=_finite,
        show_default=True,
    )


_SHARED = [
    click.option("--scene", metavar="NAME", help="Default: the first; with --rig, the sky alone."),
    click.option("--light", metavar="NAME", help="Default: the first."),
    click.option("--timeline", metavar="NAME", help="Changing light and heading, for --light."),
    click.option("--time", type=click.FloatRange(0, 1e9), callback=_finite, help="In seconds."),
    click.option("--rig", metavar="NAME", help="Show this rig's projector images."),
    click.option("--pattern", type=click.Choice(["white", "grid"]), help="A rig's test pattern."),
    click.option("--head", metavar="X,Y,Z", callback=_point, help="In the rig. Default: `viewer`."),
    click.option(
        "--size", default="1280x720", metavar="WxH", callback=_size, show_default=True,
        help="Pixels, without --rig.",
    ),
    _number("--fov", 90, "DEG", "Horizontal, without --rig.", click.FloatRange(0.01, 179)),
    _number("--turn", 0, "DEG", "Turn the light, counter-clockwise seen from above."),
    click.option("--tone-map", type=click.Choice(["drago", "none"]), default="drago"),
    _number("--exposure", 0, "STOPS", "Brighten before tone mapping.", click.FloatRange(-60, 60)),
    click.option(
        "--build", type=click.Path(exists=True, file_okay=False, path_type=Path),
        help="The build folder. Default: the project's.",
    ),
]  # fmt: skip


def shared_options(command: F) -> F:
    for option in reversed(_SHARED):
        command = option(command)
    return command
