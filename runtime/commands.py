"""`cavebake render` and `cavebake view`."""

from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from cavebake.errors import UserError
from cavebake.options import number, size

from .options import shared_options

if TYPE_CHECKING:
    from .selection import Selection
    from .show import Show
    from .state import State


@click.command()
@shared_options
@click.option(
    "--format", "extension", type=click.Choice(["png", "exr"]),
    help="Into a folder: png (the default) or exr, which is linear.",
)  # fmt: skip
@click.option(
    "--fps", type=click.IntRange(1, 1000), default=25, show_default=True, help="Of a timeline."
)
@click.option(
    "-o", "--output", required=True, type=click.Path(path_type=Path),
    help="A .png, or an .exr in cd/m2. For a rig, or a timeline without --time, a folder.",
)  # fmt: skip
def render(output: Path, extension: str | None, fps: int, **options: Any) -> None:
    """Write a picture of a scene, a rig's projector images, or frames. Needs no display."""
    from .context import open_offscreen

    selection = _selection(options)
    as_frames = options["timeline"] is not None and options["time"] is None
    _check_output(output, extension, is_folder=as_frames or selection.rig is not None)
    open_offscreen()
    from .stills import write_frames, write_projectors, write_view

    (show, state), size = _start(selection, options), options["size"]
    if as_frames:
        paths = write_frames(show, state, size, fps, output, extension or "png")
    elif selection.rig:
        paths = write_projectors(show, state, output, extension or "png")
    else:
        paths = iter([write_view(show, state, size, output)])
    for path in paths:
        click.echo(path)


@click.command()
@shared_options
@click.option(
    "--gray-codes", metavar="WxH", callback=size,
    help="Show a projector of this size its calibration patterns. Needs no project.",
)  # fmt: skip
@click.option("--monitor", metavar="NAME", help="For --gray-codes: a name, or a number from 1.")
@number(
    "--interval",
    None,
    "SECONDS",
    "For --gray-codes: step on unasked.",
    click.FloatRange(0.01, 3600),
)
def view(
    gray_codes: tuple[int, int] | None, monitor: str | None, interval: float | None, **options: Any
) -> None:
    """Show a scene in a window, or a rig in a window for each projector. H lists the keys."""
    from .context import open_hidden_window

    if gray_codes:
        context = open_hidden_window()
        from .viewer.gray_codes import show_gray_codes

        return show_gray_codes(context, gray_codes, monitor, interval)
    selection = _selection(options)
    context = open_hidden_window()
    from .viewer.loop import Viewer

    Viewer(context, *_start(selection, options), options["size"]).run()


def _selection(options: dict[str, Any]) -> "Selection":
    from .selection import select

    if options["image"] and options["pattern"]:
        raise UserError("--image and --pattern each fill the rig. Leave out one or the other.")
    if options["layout"] and not options["image"]:
        raise UserError("--layout says how a picture is laid out. Add --image.")
    named: dict[str, Any] = options | {"pattern": "image"} if options["image"] else options
    selection = select(
        *(named[key] for key in ("build", "scene", "light", "rig", "pattern", "timeline"))
    )
    selection = replace(selection, image=options["image"], layout=options["layout"])
    if options["head"] and not selection.rig:
        raise UserError("--head is a place in a rig. Add --rig, or set the scene's `eye`.")
    if options["time"] is not None and not selection.timeline:
        raise UserError("--time is a moment of a timeline. Add --timeline.")
    return selection


def _check_output(output: Path, extension: str | None, is_folder: bool) -> None:
    suffix = output.suffix.lower().lstrip(".")
    if is_folder and not output.is_dir() and (output.exists() or suffix in ("png", "exr")):
        raise UserError(f"This writes several images. Give -o a folder, not {output}.")
    if not is_folder and (suffix not in ("png", "exr") or extension not in (None, suffix)):
        raise UserError(f"End {output} in .{extension or 'png or .exr'}, to say what to write.")


def _start(selection: "Selection", options: dict[str, Any]) -> tuple["Show", "State"]:
    import numpy as np

    from .projector import Correction
    from .show import Show
    from .state import State

    show = Show(selection)
    return show, State(
        selection.scene,
        selection.light,
        show.first_viewpoint(selection.scene, options["fov"], options["size"]),
        fov=options["fov"],
        turn=options["turn"],
        head=np.array(options["head"]) if options["head"] else None,
        timeline=selection.timeline,
        time=options["time"] or 0.0,
        playing=selection.timeline is not None and options["time"] is None,
        pattern=selection.pattern,
        tone_mapped=options["tone_map"] == "drago",
        exposure=options["exposure"],
        correction=Correction(
            False, not options["no_blend"], options["hot_spots"], options["gain"]
        ),
    )
