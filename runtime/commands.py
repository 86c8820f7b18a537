"""`cavebake render` and `cavebake view`."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from cavebake.errors import UserError

from .options import shared_options

if TYPE_CHECKING:
    from .selection import Selection
    from .show import Show
    from .state import State


@click.command()
@shared_options
@click.option(
    "--format", "extension", type=click.Choice(["png", "exr"]),
    help="With --rig: png is the signal (the default), exr the linear drive.",
)  # fmt: skip
@click.option(
    "-o", "--output", required=True, type=click.Path(path_type=Path),
    help="A .png, or an .exr in cd/m2. With --rig, a folder.",
)  # fmt: skip
def render(output: Path, extension: str | None, **options: Any) -> None:
    """Write a picture of a scene, or a rig's projector images. Needs no display."""
    from .context import open_offscreen

    selection = _selection(options)
    _check_output(output, extension, for_rig=selection.rig is not None)
    open_offscreen()
    from .stills import write_projectors, write_view

    show, state = _start(selection, options)
    if selection.rig:
        for path in write_projectors(show, state, output, extension or "png"):
            click.echo(path)
    else:
        write_view(show, state, options["size"], output)
        click.echo(output)


@click.command()
@shared_options
def view(**options: Any) -> None:
    """Show a scene in a window, or a rig in a window for each projector. H lists the keys."""
    from .context import open_hidden_window

    selection = _selection(options)
    context = open_hidden_window()
    from .viewer.loop import Viewer

    Viewer(context, *_start(selection, options), options["size"]).run()


def _selection(options: dict[str, Any]) -> "Selection":
    from .selection import select

    selection = select(*(options[key] for key in ("build", "scene", "light", "rig", "pattern")))
    if options["head"] and not selection.rig:
        raise UserError("--head is a place in a rig. Add --rig, or set the scene's `eye`.")
    return selection


def _check_output(output: Path, extension: str | None, for_rig: bool) -> None:
    suffix = output.suffix.lower().lstrip(".")
    if for_rig and not output.is_dir() and (output.exists() or suffix in ("png", "exr")):
        raise UserError(f"A rig has an image for each projector. Give -o a folder, not {output}.")
    if not for_rig and (suffix not in ("png", "exr") or extension not in (None, suffix)):
        raise UserError(f"End {output} in .{extension or 'png or .exr'}, to say what to write.")


def _start(selection: "Selection", options: dict[str, Any]) -> tuple["Show", "State"]:
    import numpy as np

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
        pattern=selection.pattern,
        tone_mapped=options["tone_map"] == "drago",
        exposure=options["exposure"],
    )
