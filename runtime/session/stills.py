"""`cavebake render`: pictures to files."""

import math
from collections.abc import Iterable, Iterator
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path

import numpy as np

from cavebake.errors import warn
from cavebake.images.writing import write_image
from cavebake.maths.colour import LUMINANCE, to_bytes
from cavebake.maths.geometry import Array
from cavebake.runtime.display import tiles
from cavebake.runtime.display.projector import GpuProjector
from cavebake.runtime.display.tone import AutoExposure, Tone
from cavebake.runtime.films.writing import writing_film
from cavebake.runtime.gl.framebuffers import Framebuffer, Size
from cavebake.runtime.session.frame_renderer import Display, FrameRenderer
from cavebake.runtime.session.state import State

_PIXELS_KEPT = 80_000_000  # their maps take 2 GB: 38 projectors of 1080p. Any more are read again


def write_still(
    frame_renderer: FrameRenderer, state: State, size: Size, output: Path, extension: str
) -> Iterator[Path]:
    """`output` itself for a view; PROJECTOR.png in it for a rig."""
    is_black = not state.pattern
    for display, pixels in _pictures(frame_renderer, state, size, extension, AutoExposure(), 0):
        write_image(path := output / f"{display}.{extension}" if display else output, pixels)
        is_black = is_black and not pixels.any()
        yield path
    if is_black:
        warn(f"The picture is wholly black. {_cause_of_black(frame_renderer, state)}")


def write_frames(
    frame_renderer: FrameRenderer,
    states: Iterable[State],
    size: Size,
    rate: float,
    folder: Path,
    extension: str,
) -> Iterator[Path]:
    """FRAME.png for a view; PROJECTOR/FRAME.png for a rig. The eye adapts from one to the next."""
    adapting = AutoExposure()
    for frame, state in enumerate(states):
        for display, pixels in _pictures(
            frame_renderer, state, size, extension, adapting, 1 / rate
        ):
            write_image(path := folder / (display or "") / f"{frame:05}.{extension}", pixels)
            yield path


def write_films(
    frame_renderer: FrameRenderer, states: Iterable[State], size: Size, rate: float, output: Path
) -> Iterator[Path]:
    """`output` itself for a view; PROJECTOR.mp4 in it for a rig."""
    displays, adapting = frame_renderer.selection.displays, AutoExposure()
    paths = {display: output / f"{display}.mp4" if display else output for display in displays}
    with ExitStack() as stack:
        add = {name: stack.enter_context(writing_film(path, rate)) for name, path in paths.items()}
        for state in states:
            for name, pixels in _pictures(frame_renderer, state, size, "mp4", adapting, 1 / rate):
                add[name](pixels)
    yield from paths.values()


def write_false_colour(
    frame_renderer: FrameRenderer, pictures: Iterable[tuple[State, Path]], size: Size,
    scale: tuple[float, float] | None,
) -> Iterator[Path]:  # fmt: skip
    """Frames share the scale of the first."""
    from cavebake.images.false_colour import false_colour, scale_for

    for state, path in pictures:
        for light in frame_renderer.world(state).light.shown:
            light.missing_unit.refuse("false colour shows cd/m2")
        luminance = (
            next(_pictures(frame_renderer, state, size, "exr", AutoExposure(), 0))[1] @ LUMINANCE
        )
        scale = scale or scale_for(luminance)
        write_image(path, false_colour(luminance, scale))
        yield path


def _pictures(
    frame_renderer: FrameRenderer,
    state: State,
    size: Size,
    extension: str,
    adapting: AutoExposure,
    seconds: float,
) -> Iterator[tuple[Display, Array]]:
    linear, rig = extension == "exr", frame_renderer.selection.rig
    state = replace(state, correction=replace(state.correction, linear=linear))
    is_tiled = not rig and max(size) > tiles.LARGEST_WHOLE
    frame_renderer.load(state)
    if linear and not rig:
        yield (
            None,
            _tiled(frame_renderer, state, size, None)
            if is_tiled
            else frame_renderer.radiance(state, size).read(),
        )
        return
    if not (rig or is_tiled or frame_renderer.selection.stereo):  # one drawing serves the meter too
        radiance, kit = frame_renderer.radiance(state, size), frame_renderer.kit
        kit.renderer.measure(radiance, kit.meters[None])
        adapting.take(frame_renderer.readings([None], wait=True), seconds)
        tone = adapting.tone(state.adapts, state.exposure, state.curve)
        yield None, kit.renderer.tone_mapped(radiance, tone).read()
        return
    readings, shrink = [], tiles.SIDE / max(size) if is_tiled else 1
    metered = max(round(size[0] * shrink), 1), max(round(size[1] * shrink), 1)
    for display in rig.projectors if rig else [None]:  # also those that are not written
        readings += frame_renderer.measured(state, display, metered)
        _make_room(frame_renderer)
    adapting.take(readings, seconds)
    tone = adapting.tone(state.adapts, state.exposure, state.curve)
    if is_tiled:
        yield None, _tiled(frame_renderer, state, size, tone)
        return
    for display in frame_renderer.selection.displays:
        yield (
            display,
            frame_renderer.images(state, display, size, tone)[0].read(),
        )
        _make_room(frame_renderer)


def _make_room(frame_renderer: FrameRenderer) -> None:
    frame_renderer.gpu_cache.keep_within(GpuProjector, lambda p: math.prod(p.size), _PIXELS_KEPT)


def _tiled(frame_renderer: FrameRenderer, state: State, size: Size, tone: Tone | None) -> Array:
    """Bytes with a tone, and radiance without."""
    (width, height), kit, stereo = size, frame_renderer.kit, frame_renderer.selection.stereo
    picture = np.empty((height, width, 3), np.uint8 if tone else np.float32)
    halves = {
        "side-by-side": {"left": picture[:, : width // 2], "right": picture[:, width // 2 :]},
        "top-bottom": {"left": picture[: height // 2], "right": picture[height // 2 :]},
    }

    def drawn(side: str | None, tile: tiles.Tile) -> Framebuffer:
        radiance = frame_renderer.radiance(state, size, side, tile)
        return kit.renderer.tone_mapped(radiance, tone) if tone else radiance

    for side, part in halves.get(stereo or "", {None: picture}).items():
        for tile in tiles.tiles_of(*part.shape[1::-1]):
            if stereo == "anaglyph":
                left = kit.left.copy_of(drawn("left", tile))
                pixels = kit.renderer.packed(left, drawn("right", tile), stereo).read()
            else:
                pixels = drawn(side, tile).read()
            part[tile.rows, tile.columns] = to_bytes(pixels) if tone else pixels
    return picture


def _cause_of_black(frame_renderer: FrameRenderer, state: State) -> str:
    world = frame_renderer.world(state)
    lighting = world.light.lighting()
    if not (lighting.coefficients.any() or lighting.sun_illuminance.any()):
        return "The light is black, and no lamp shines. Choose another with --light, or see --lamp."
    if world.scene and world.scene.notes:
        return f"The bake said: {' '.join(world.scene.notes)}"
    return "Check --look and --exposure, and that `eye` is not inside a part."
