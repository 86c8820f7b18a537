"""The options that `render` and `view` share."""

from pathlib import Path

import click

from cavebake.io.options import (
    all_of,
    build_option,
    finite,
    lamp_option,
    number,
    point,
    size,
    viewpoint_options,
)
from cavebake.maths.canvas import LAYOUTS
from cavebake.runtime.display.packings import PACKINGS
from cavebake.runtime.display.tone import CURVES
from cavebake.runtime.reflections.efforts import AUTO, EFFORTS, OFF

shared_options = all_of(
    click.option("--scene", metavar="NAME", help="Default: the first; with --rig, the sky alone."),
    click.option("--light", metavar="NAME", help="Default: the first."),
    lamp_option,
    click.option("--timeline", metavar="NAME", help="Changing light and heading, for --light."),
    click.option(
        "--time",
        type=click.FloatRange(0),
        callback=finite,
        help="Seconds into a timeline or a film.",
    ),
    click.option("--rig", metavar="NAME", help="Show this rig's projector images."),
    click.option(
        "--pattern", type=click.Choice(["white", "black", "grid"]), help="A rig's test pattern."
    ),
    click.option(
        "--image",
        type=click.Path(exists=True, path_type=Path),
        help="Show a picture, a film or a folder of numbered frames through a rig. No sound.",
    ),
    number(
        "--frame-rate",
        None,
        "FPS",
        "Of numbered frames. Default: 30.",
        click.FloatRange(0.01, 1000),
    ),
    click.option(
        "--layout",
        type=click.Choice(LAYOUTS),
        help="Of --image. Default: the rig's `content`, else by the picture's shape.",
    ),
    click.option("--head", metavar="X,Y,Z", callback=point, help="In the rig. Default: `viewer`."),
    click.option(
        "--facing", metavar="YAW,PITCH,ROLL", callback=point, help="Of the head, in degrees."
    ),
    click.option(
        "--tracker", metavar="SOURCE", help="A recorded .csv; for `view` also an address, or none."
    ),
    click.option(
        "--projector", metavar="NAME", multiple=True, help="Only this one. May be repeated."
    ),
    click.option(
        "--stereo", type=click.Choice([*PACKINGS, "quad"]), help="Both eyes on each display."
    ),
    viewpoint_options,
    click.option("--two-pass", is_flag=True, help="Resample even where one pass is enough."),
    click.option("--no-blend", is_flag=True, help="Leave out blending, levelling and black lift."),
    number("--hot-spots", 1, "STRENGTH", "Of their correction.", click.FloatRange(0, 2)),
    number("--gain", 1, "FACTOR", "Brighten a rig; highlights roll off.", click.FloatRange(0.1, 8)),
    click.option(
        "--size",
        default="1280x720",
        metavar="WxH",
        callback=size,
        show_default=True,
        help="Pixels, without --rig.",
    ),
    number("--fov", 90, "DEG", "Horizontal, without --rig.", click.FloatRange(0.01, 179)),
    click.option(
        "--tone-map",
        type=click.Choice([*CURVES, "none"]),
        default=CURVES[0],
        help="Default: the first. `none` passes radiance through.",
    ),
    click.option(
        "--reflections",
        type=click.Choice([AUTO, OFF, *EFFORTS]),
        default=AUTO,
        help="How much is traced while the head moves. Default: what holds the frame rate.",
    ),
    number("--exposure", 0, "STOPS", "Brighten before tone mapping.", click.FloatRange(-60, 60)),
    build_option,
)
