"""Kinds of command-line value that several commands take."""

import math
import re
from collections.abc import Callable, Mapping, Sized
from pathlib import Path
from typing import Any

import click

from cavebake.errors import UserError

FILE = click.Path(exists=True, dir_okay=False, path_type=Path)
FOLDER = click.Path(exists=True, file_okay=False, path_type=Path)

Decorator = Callable[[Callable[..., Any]], Callable[..., Any]]

_LONGEST_SIDE = 16384


def size(context: click.Context, option: click.Parameter, text: str | None) -> Any:
    if text is None:
        return None
    match = re.fullmatch(r"(\d{1,9})[xX](\d{1,9})", text)
    if not (match and all(1 <= int(side) <= _LONGEST_SIDE for side in match.groups())):
        raise click.BadParameter(f"write WIDTHxHEIGHT, such as 1280x720, up to {_LONGEST_SIDE}.")
    return int(match[1]), int(match[2])


def point(context: click.Context, option: click.Parameter, text: str | None) -> list[float] | None:
    if text is None:
        return None
    try:
        values = [float(word) for word in text.split(",")]
    except ValueError:
        values = []
    if len(values) != 3 or not all(abs(value) < 1e9 for value in values):
        raise click.BadParameter("write X,Y,Z, such as 0.2,1.6,0.")
    return values


def finite(context: click.Context, option: click.Parameter, value: float | None) -> float | None:
    if value is not None and not math.isfinite(value):
        raise click.BadParameter("write a number.")
    return value


def number(
    name: str, default: float | None, metavar: str, text: str, kind: Any = float
) -> Decorator:
    return click.option(
        name,
        type=kind,
        default=default,
        metavar=metavar,
        help=text,
        callback=finite,
        show_default=True,
    )


def all_of(*options: Decorator) -> Decorator:
    """One decorator for several options, listed in this order."""

    def decorate(command: Any) -> Any:
        for option in reversed(options):
            command = option(command)
        return command

    return decorate


def direction(
    context: click.Context, option: click.Parameter, text: str | None
) -> list[float] | None:
    values = point(context, option, text)
    if values and not any(values):
        raise click.BadParameter("a direction cannot be 0,0,0.")
    return values


def dimmers(
    context: click.Context, option: click.Parameter, texts: tuple[str, ...]
) -> tuple[tuple[str, tuple[float, ...]], ...]:
    found = []
    for name, _, level in (text.rpartition("=") for text in texts):
        try:
            values = tuple(float(word) for word in level.split(","))
        except ValueError:
            values = ()
        if not (name and len(values) in (1, 3) and all(0 <= value < 1e9 for value in values)):
            raise click.BadParameter("write NAME=LEVEL or NAME=R,G,B, such as dome=0.25.")
        found.append((name, values * (3 // len(values))))
    return tuple(found)


def choices(
    context: click.Context, option: click.Parameter, texts: tuple[str, ...]
) -> tuple[tuple[str, str], ...]:
    """The last that is given for an option counts."""
    found = {name: choice for name, _, choice in (text.partition("=") for text in texts)}
    if not all(found) or not all(found.values()):
        raise click.BadParameter("write OPTION=CHOICE, such as seats=tan.")
    return tuple(found.items())


def check_seat(options: Mapping[str, Any], seats: Sized) -> None:
    """`options` hold the `viewpoint_options`."""
    given = [f"--{key}" for key in ("seat", "view", "eye") if options[key]]
    if len(given) > 1:
        raise UserError(
            f"{given[0]} and {given[1]} each say where to look from. Leave out one or the other."
        )
    if options["seat"] > len(seats):
        raise UserError(
            f"The scene has {len(seats)} seats besides its eye. Lower --seat, or add `seats`."
        )


viewpoint_options = all_of(
    click.option("--seat", type=click.IntRange(0), default=0, help="Of the `seats`, from 1."),
    click.option("--view", metavar="NAME", help="A named view, or a camera of the model."),
    click.option("--eye", metavar="X,Y,Z", callback=point, help="Replaces the scene's; no bake."),
    click.option("--look", metavar="X,Y,Z", callback=direction, help="Replaces the scene's."),
    number("--turn", 0, "DEG", "Turn the light, counter-clockwise seen from above."),
)
lamp_option = click.option(
    "--lamp",
    metavar="NAME=LEVEL",
    multiple=True,
    callback=dimmers,
    help="A dimmer: 1 is full, R,G,B gives a colour, and NAME may be a glob. May be repeated.",
)
choice_option = click.option(
    "--option",
    metavar="OPTION=CHOICE",
    multiple=True,
    callback=choices,
    help="A choice of finishes. May be repeated.",
)
build_option = click.option(
    "--build",
    type=FOLDER,
    help="Use this build folder as it is. Default: the project's, after building what is due.",
)
as_json = click.option("--json", "as_json", is_flag=True, help="Print JSON alone.")
levels_option = click.option(
    "--levels",
    is_flag=True,
    help="Add 15 patterns that show a projector's response and brightness.",
)
