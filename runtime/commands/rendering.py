"""`cavebake render`."""

import re
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from cavebake.errors import UserError
from cavebake.images.writing import write_image
from cavebake.io.options import FILE
from cavebake.io.overwriting import refuse_overwriting

from ..gl.context import explaining_gl_errors, open_offscreen
from ..session.selection import Selection
from ..session.timeline import frame_count
from ..tracking.recorded import Recording
from .options import shared_options
from .starting import input_files, selection_from, start

if TYPE_CHECKING:
    from ..session.state import State


@click.command()
@shared_options
@click.option(
    "--format", "extension", type=click.Choice(["png", "exr"]),
    help="Into a folder: png (the default) or exr, which is linear.",
)  # fmt: skip
@click.option(
    "--fps", type=click.IntRange(1, 1000), default=25, show_default=True, help="Of the frames."
)
@click.option(
    "-o", "--output", required=True, type=click.Path(path_type=Path),
    help="A .png, or an .exr in cd/m2. For a rig, or for frames, a folder.",
)  # fmt: skip
@click.option("--live", is_flag=True, help="As the viewer shows it while the head moves.")
@click.option("--light-file", type=FILE, hidden=True)
@click.option("--radiance", type=click.Path(path_type=Path), hidden=True)  # beside a view's .png
def render(
    output: Path,
    extension: str | None,
    fps: int,
    light_file: Path | None,
    radiance: Path | None,
    **options: Any,
) -> None:
    """Write a picture of a scene, a rig's projector images, or frames. Needs no display."""
    if options["stereo"] == "quad" or "://" in (options["tracker"] or ""):
        raise UserError("A quad buffer and a live tracker are for `cavebake view`. Leave them out.")
    selection, size = selection_from(options), options["size"]
    if light_file:
        selection = replace(selection, light=light_file.name, light_file=light_file, timeline=None)
    track = (
        Recording(Path(options["tracker"])) if options["tracker"] not in (None, "none") else None
    )
    as_frames = bool(options["timeline"] or track) and options["time"] is None
    is_folder = as_frames or selection.rig is not None
    _check_output(output, extension, is_folder)
    extension = (extension or "png") if is_folder else output.suffix.lower()[1:]
    if options["stereo"] and extension == "exr" and not selection.rig:
        raise UserError("A view in stereo is packed for a display. Write it as .png.")
    duration = max(
        (part.duration for part in (track, options["timeline"] and selection.timeline) if part),
        default=0,
    )
    frames = frame_count(duration, fps) if as_frames else None
    refuse_overwriting(
        [*_in_the_way(output, selection, extension, frames), radiance],
        input_files(selection, options),
        selection.folder.root,
    )
    open_offscreen()
    from ..session.stills import write_frames, write_still

    with explaining_gl_errors():
        frame_renderer, state = start(selection, options)
        if frames:
            states = (_at(state, frame / fps, track) for frame in range(frames))
            paths = write_frames(frame_renderer, states, size, fps, output, extension)
        else:
            paths = write_still(
                frame_renderer, _at(state, state.time, track), size, output, extension
            )
        for path in paths:
            click.echo(path)
        if radiance:
            write_image(radiance, frame_renderer.kit.renderer.latest.read())
        frame_renderer.release()


def _in_the_way(
    output: Path, selection: Selection, extension: str, frames: int | None
) -> Iterator[Path]:
    """The files that are there, and would be written."""
    for display in selection.displays:
        if frames is None:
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
    if is_folder and not output.is_dir() and (output.exists() or suffix in ("png", "exr")):
        raise UserError(f"This writes several images. Give -o a folder, not {output}.")
    if not is_folder and (suffix not in ("png", "exr") or extension not in (None, suffix)):
        raise UserError(f"End {output} in .{extension or 'png or .exr'}, to say what to write.")
