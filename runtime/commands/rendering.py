"""`cavebake render`."""

import re
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from cavebake.artifacts.updating import open_supply
from cavebake.errors import UserError
from cavebake.images.writing import write_image
from cavebake.io.extras import require_extra
from cavebake.io.options import FILE, number
from cavebake.io.overwriting import EXR, PICTURES, refuse_overwriting
from cavebake.runtime.commands.options import shared_options
from cavebake.runtime.commands.starting import (
    brought_up_to_date,
    input_files,
    selection_from,
    start,
)
from cavebake.runtime.gl.context import explaining_gl_errors, open_offscreen
from cavebake.runtime.session.selection import Selection
from cavebake.runtime.session.timeline import frame_count
from cavebake.runtime.tracking.recorded import Recording

if TYPE_CHECKING:
    from cavebake.runtime.session.state import State

_USUAL_RATE = 25.0


def _scale(context: click.Context, option: click.Parameter, text: str | None) -> Any:
    try:
        low, high = map(float, (text or "1,2").split(","))
        if 1e-20 < low < high < 1e20:
            return text and (low, high)
    except ValueError:
        pass
    raise click.BadParameter("write two rising luminances above 0, such as 0.1,1000.")


@click.command()
@shared_options
@click.option(
    "--format", "extension", type=click.Choice(["png", "exr", "mp4"]),
    help="Into a folder: png (the default); exr, which is linear; or mp4, a film.",
)  # fmt: skip
@number(
    "--fps",
    None,
    "FPS",
    "Of the frames. Default: a film's own, else 25.",
    click.FloatRange(1, 1000),
)
@click.option(
    "-o", "--output", required=True, type=click.Path(path_type=Path),
    help="A .png, an .mp4, or an .exr in cd/m2. For a rig, or for frames, a folder.",
)  # fmt: skip
@click.option("--live", is_flag=True, help="As the viewer shows it while the head moves.")
@click.option("--false-colour", is_flag=True, help="Draw luminance, with a scale in cd/m2.")
@click.option(
    "--scale", metavar="LOW,HIGH", callback=_scale, help="Of --false-colour. Default: to fit."
)
@click.option("--light-file", type=FILE, hidden=True)
@click.option("--radiance", type=click.Path(path_type=Path), hidden=True)  # beside a view's .png
def render(
    output: Path,
    extension: str | None,
    fps: float | None,
    light_file: Path | None,
    radiance: Path | None,
    **options: Any,
) -> None:
    """Write a picture of a scene, a rig's projector images, or frames. Needs no display."""
    if options["stereo"] == "quad" or "://" in (options["tracker"] or ""):
        raise UserError("A quad buffer and a live tracker are for `cavebake view`. Leave them out.")
    supply = open_supply(options["build"])
    selection = selection_from(options, supply)
    size = options["size"]
    if light_file:
        selection = replace(selection, light=light_file.name, light_file=light_file, timeline=None)
    track = (
        Recording(Path(options["tracker"])) if options["tracker"] not in (None, "none") else None
    )
    film, fps = selection.film, fps or (selection.film.rate if selection.film else _USUAL_RATE)
    as_frames = bool(options["timeline"] or track or film) and options["time"] is None
    is_one_film = output.suffix.lower() == ".mp4" and not output.is_dir()
    is_folder = (as_frames and not is_one_film) or selection.rig is not None
    _check_output(output, extension, is_folder)
    extension = (extension or "png") if is_folder else output.suffix.lower()[1:]
    if extension == "mp4":
        require_extra("av", "video", "Writing a film")
        if not as_frames:
            raise UserError(
                "An mp4 is made of frames. Give a film, --timeline or --tracker, and no --time."
            )
    if options["false_colour"] and (selection.rig or options["stereo"] or extension != "png"):
        raise UserError(
            "--false-colour draws one view as a .png. Leave out --rig, --stereo and exr."
        )
    if options["scale"] and not options["false_colour"]:
        raise UserError("--scale is that of a false-colour picture. Add --false-colour.")
    if options["stereo"] and extension == "exr" and not selection.rig:
        raise UserError("A view in stereo is packed for a display. Write it as .png.")
    duration = max(
        (part.duration for part in (track, options["timeline"] and selection.timeline) if part),
        default=0,
    )
    if film:  # its last frame starts before its end
        duration = max(duration, film.duration - 0.5 / fps)
    frames = frame_count(duration, fps) if as_frames else None
    in_the_way = _in_the_way(output, selection, extension, frames)
    refuse_overwriting(
        {**dict.fromkeys(in_the_way, PICTURES[f".{extension}"]), radiance: EXR},
        input_files(selection, options),
        selection.folder.root,
    )
    selection = brought_up_to_date(selection, supply)
    del supply  # with any model that its plan has read
    open_offscreen()
    from cavebake.runtime.session.stills import (
        write_false_colour,
        write_films,
        write_frames,
        write_still,
    )

    with explaining_gl_errors():
        frame_renderer, state = start(selection, options)
        times = (frame / fps for frame in range(frames)) if frames else [state.time]
        states = (_at(state, time, track) for time in times)
        if options["false_colour"]:
            places = (output / f"{n:05}.png" for n in range(frames)) if frames else [output]
            pictures = zip(states, places, strict=True)
            paths = write_false_colour(frame_renderer, pictures, size, options["scale"])
        elif extension == "mp4":
            paths = write_films(frame_renderer, states, size, fps, output)
        elif frames:
            paths = write_frames(frame_renderer, states, size, fps, output, extension)
        else:
            paths = write_still(frame_renderer, next(states), size, output, extension)
        try:
            for path in paths:
                click.echo(path)
            if radiance:
                write_image(radiance, frame_renderer.resources.renderer.latest.read())
        finally:
            frame_renderer.release()


def _in_the_way(
    output: Path, selection: Selection, extension: str, frames: int | None
) -> Iterator[Path]:
    """The files that are there, and would be written."""
    for display in selection.displays:
        if frames is None or extension == "mp4":
            yield output / f"{display}.{extension}" if display else output
            continue
        for path in (output / (display or "")).resolve().glob("*.*"):
            if (
                re.fullmatch(rf"(?i)[0-9]{{5,8}}\.{extension}", path.name)
                and int(path.stem) < frames
            ):
                yield path


def _at(state: "State", time: float, track: Recording | None) -> "State":
    pose = track and track.at(time)
    return (
        replace(state, time=time, head=pose.position, facing=pose.axes)
        if pose
        else replace(state, time=time)
    )


def _check_output(output: Path, extension: str | None, is_folder: bool) -> None:
    suffix = output.suffix.lower().lstrip(".")
    if is_folder and not output.is_dir() and (output.exists() or suffix in ("png", "exr", "mp4")):
        raise UserError(f"This writes several images. Give -o a folder, not {output}.")
    if not is_folder and (suffix not in ("png", "exr", "mp4") or extension not in (None, suffix)):
        raise UserError(f"End {output} in .{extension or 'png or .exr'}, to say what to write.")
