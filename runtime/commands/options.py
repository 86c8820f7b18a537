"""The options that `render` and `view` share."""

from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

from click import BadParameter, Choice, Context, FloatRange, Parameter, option
from click import Path as PathType

from cavebake.io import options as common
from cavebake.io.options import Decorator, number, point
from cavebake.maths.canvas import LAYOUTS
from cavebake.runtime.display.settings import PACKINGS
from cavebake.runtime.display.tone import CURVES
from cavebake.runtime.reflections.efforts import AUTO, EFFORTS, OFF

Options = dict[str, Any]  # as click passes them


def choice(name: str, choices: Sequence[str], text: str, default: str | None = None) -> Decorator:
    return option(name, type=Choice(choices), default=default, show_default=True, help=text)


def _white(context: Context, parameter: Parameter, text: str | None) -> float | str | None:
    if text in (None, "auto"):
        return text
    with suppress(ValueError):
        if 1500 <= (kelvin := float(str(text).rstrip("Kk"))) <= 25000:
            return kelvin
    raise BadParameter("write auto, or kelvin from 1500 to 25000, such as 3000.")


shared_options = common.all_of(
    option("--scene", metavar="NAME", help="Default: the first; with --rig, the sky alone."),
    option("--light", metavar="NAME", help="Default: the first."),
    common.lamp_option,
    common.choice_option,
    option("--timeline", metavar="NAME", help="Changing light and heading, for --light."),
    number("--time", None, "SECONDS", "Into a timeline or a film.", FloatRange(0)),
    option("--rig", metavar="NAME", help="Show this rig's projector images."),
    choice("--pattern", ["white", "black", "grid"], "A rig's test pattern."),
    option(
        "--image",
        type=PathType(exists=True, path_type=Path),
        help="Show a picture, a film or a folder of numbered frames through a rig. No sound.",
    ),
    number("--frame-rate", None, "FPS", "Of numbered frames. Default: 30.", FloatRange(0.01, 1000)),
    choice("--layout", LAYOUTS, "Of --image. Default: the rig's `content`, else by its shape."),
    option("--head", metavar="X,Y,Z", callback=point, help="In the rig. Default: `viewer`."),
    option("--facing", metavar="YAW,PITCH,ROLL", callback=point, help="Of the head, in degrees."),
    option("--tracker", metavar="SOURCE", help="A recorded .csv; for `view` an address, or none."),
    option("--projector", metavar="NAME", multiple=True, help="Only this one. May be repeated."),
    choice("--stereo", [*PACKINGS, "quad"], "Both eyes on each display."),
    common.viewpoint_options,
    option("--two-pass", is_flag=True, help="Resample even where one pass is enough."),
    option("--no-blend", is_flag=True, help="Leave out blending, levelling and black lift."),
    number("--hot-spots", 1, "STRENGTH", "Of their correction.", FloatRange(0, 2)),
    number("--gain", 1, "FACTOR", "Brighten a rig; highlights roll off.", FloatRange(0.1, 8)),
    option(
        "--size",
        default="1280x720",
        metavar="WxH",
        callback=common.size,
        help="Pixels, without --rig. Default: 1280x720.",
    ),
    number("--fov", 90, "DEG", "Horizontal, without --rig.", FloatRange(0.01, 179)),
    choice("--tone-map", [*CURVES, "none"], "`none` passes radiance through.", CURVES[0]),
    choice(
        "--reflections",
        [AUTO, OFF, *EFFORTS],
        "How much is traced while the head moves. `auto` holds the frame rate.",
        AUTO,
    ),
    number("--exposure", 0, "STOPS", "Brighten before tone mapping.", FloatRange(-60, 60)),
    option(
        "--white-balance",
        metavar="auto|KELVIN",
        callback=_white,
        help="Make the scene's light look white, or one of this colour temperature.",
    ),
    common.build_option,
)
