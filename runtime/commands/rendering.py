"""`cavebake render`."""

import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import click
from click import FloatRange, get_current_context, option
from click.core import ParameterSource

from cavebake.artifacts.updating import open_build_source
from cavebake.errors import UserError
from cavebake.images.writing import write_image
from cavebake.io.extras import require_extra
from cavebake.io.options import FILE, number
from cavebake.io.overwriting import EXR, PICTURES, refuse_overwriting
from cavebake.runtime.commands import starting
from cavebake.runtime.commands.options import Options, choice, shared_options
from cavebake.runtime.gl.context import explaining_gl_errors, open_offscreen
from cavebake.runtime.session.selection import Selection
from cavebake.runtime.session.state import State
from cavebake.runtime.session.timeline import frame_count
from cavebake.runtime.tracking.recorded import Recording

_FORMATS = "png", "exr", "mp4"
_PATH = click.Path(path_type=Path)
_USUAL_RATE = 25.0
_USUAL_PANORAMA = 2048, 1024


@dataclass(frozen=True)
class _Output:
    path: Path
    extension: str
    rate: float
    frames: int | None  # None for one moment

    def in_the_way(self, displays: list[str | None]) -> Iterator[Path]:
        """The files that may be there, and would be written."""
        for display in displays:
            if self.frames is None or self.extension == "mp4":
                yield self.path / f"{display}.{self.extension}" if display else self.path
                continue
            for path in (self.path / (display or "")).resolve().glob("*.*"):
                is_frame = re.fullmatch(rf"(?i)[0-9]{{5,8}}\.{self.extension}", path.name)
                if is_frame and int(path.stem) < self.frames:
                    yield path


def _scale(context: click.Context, parameter: click.Parameter, text: str | None) -> Any:
    if text is None:
        return None
    with suppress(ValueError):
        low, high = map(float, text.split(","))
        if 1e-20 < low < high < 1e20:
            return low, high
    raise click.BadParameter("write two rising luminances above 0, such as 0.1,1000.")


@click.command()
@shared_options
@choice("--format", _FORMATS, "Into a folder: png (the default); exr, which is linear; or mp4.")
@number("--fps", None, "FPS", "Of the frames. Default: a film's own, else 25.", FloatRange(1, 1000))
@option(
    "-o",
    "--output",
    required=True,
    type=_PATH,
    help="A .png, an .mp4, or an .exr in cd/m2. For a rig, or for frames, a folder.",
)
@option("--live", is_flag=True, help="As the viewer shows it while the head moves.")
@option("--panorama", is_flag=True, help="All around, by latitude and longitude. Size: 2048x1024.")
@option("--false-colour", is_flag=True, help="Draw luminance, with a scale in cd/m2.")
@option("--scale", metavar="LOW,HIGH", callback=_scale, help="Of --false-colour. Default: to fit.")
@option("--light-file", type=FILE, hidden=True)
@option("--radiance", type=_PATH, hidden=True)  # beside a view's .png
@option("--review", is_flag=True, hidden=True)  # the report's first pictures, into a folder
def render(light_file: Path | None, **options: Any) -> None:
    """Write a picture of a scene, a rig's projector images, or frames. Needs no display."""
    tracker = options["tracker"] or "none"
    if options["stereo"] == "quad" or "://" in tracker:
        raise UserError("A quad buffer and a live tracker are for `cavebake view`. Leave them out.")
    if (
        options["panorama"]
        and get_current_context().get_parameter_source("size") == ParameterSource.DEFAULT
    ):
        options["size"] = _USUAL_PANORAMA
    build_source = open_build_source(options["build"])
    selection = starting.selection_from(options, build_source)
    if light_file:
        selection = replace(selection, light=light_file.name, light_file=light_file, timeline=None)
    track = None if tracker == "none" else Recording(Path(tracker))
    output = _plan_output(selection, options, track)
    kinds = {options["radiance"]: EXR}
    if not options["review"]:  # whose folder is a new one
        kinds |= dict.fromkeys(
            output.in_the_way(selection.displays), PICTURES[f".{output.extension}"]
        )
    inputs = starting.input_files(selection, options)
    refuse_overwriting(kinds, inputs, selection.folder.root)
    selection = starting.brought_up_to_date(selection, build_source)
    del build_source  # with any model that its plan has read
    open_offscreen()
    with explaining_gl_errors():
        _write(selection, options, track, output)


def _plan_output(selection: Selection, options: Options, track: Recording | None) -> _Output:
    path = options["output"]
    film = selection.film
    timeline = options["timeline"] and selection.timeline
    as_frames = bool(timeline or track or film) and options["time"] is None
    is_one_film = path.suffix.lower() == ".mp4" and not path.is_dir()
    is_folder = (as_frames and not is_one_film) or selection.rig is not None or options["review"]
    extension = _extension_of(path, options["format"], is_folder)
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
    if options["panorama"] and (selection.rig or options["stereo"]):
        raise UserError("--panorama is one picture from one place. Leave out --rig and --stereo.")
    if options["scale"] and not options["false_colour"]:
        raise UserError("--scale is that of a false-colour picture. Add --false-colour.")
    if options["stereo"] and extension == "exr" and not selection.rig:
        raise UserError("A view in stereo is packed for a display. Write it as .png.")
    rate = options["fps"] or (film.rate if film else _USUAL_RATE)
    duration = max((part.duration for part in (track, timeline) if part), default=0)
    if film:  # its last frame starts before its end
        duration = max(duration, film.duration - 0.5 / rate)
    return _Output(path, extension, rate, frame_count(duration, rate) if as_frames else None)


def _extension_of(path: Path, chosen: str | None, is_folder: bool) -> str:
    suffix = path.suffix.lower().lstrip(".")
    if is_folder:
        if not path.is_dir() and (path.exists() or suffix in _FORMATS):
            raise UserError(f"This writes several images. Give -o a folder, not {path}.")
        return chosen or "png"
    if suffix not in _FORMATS or chosen not in (None, suffix):
        raise UserError(f"End {path} in .{chosen or 'png or .exr'}, to say what to write.")
    return suffix


def _write(selection: Selection, options: Options, track: Recording | None, out: _Output) -> None:
    from cavebake.runtime.session import stills
    from cavebake.runtime.session.review import write_review

    renderer, state = starting.start(selection, options)
    size = options["size"]
    times = (frame / out.rate for frame in range(out.frames)) if out.frames else [state.time]
    states = (_at(state, time, track) for time in times)
    if options["review"]:
        paths = write_review(renderer, state, size, out.path)
    elif options["false_colour"]:
        places = (out.path / f"{n:05}.png" for n in range(out.frames)) if out.frames else [out.path]
        pictures = zip(states, places, strict=True)
        paths = stills.write_false_colour(renderer, pictures, size, options["scale"])
    elif out.extension == "mp4":
        paths = stills.write_films(renderer, states, size, out.rate, out.path)
    elif out.frames:
        paths = stills.write_frames(renderer, states, size, out.rate, out.path, out.extension)
    else:
        paths = stills.write_still(renderer, next(states), size, out.path, out.extension)
    try:
        for path in paths:
            click.echo(path)
        if options["radiance"]:
            write_image(options["radiance"], renderer.resources.renderer.latest.read())
    finally:
        renderer.release()


def _at(state: State, time: float, track: Recording | None) -> State:
    if not track:
        return replace(state, time=time)
    pose = track.at(time)
    return replace(state, time=time, head=pose.position, facing=pose.axes)
