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
    for display, pixels in Capture(frame_renderer, size, extension).pictures(state):
        path = output / f"{display}.{extension}" if display else output
        write_image(path, pixels)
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
    """FRAME.png for a view; PROJECTOR/FRAME.png for a rig."""
    capture = Capture(frame_renderer, size, extension, 1 / rate)
    for frame, state in enumerate(states):
        for display, pixels in capture.pictures(state):
            path = folder / (display or "") / f"{frame:05}.{extension}"
            write_image(path, pixels)
            yield path


def write_films(
    frame_renderer: FrameRenderer, states: Iterable[State], size: Size, rate: float, output: Path
) -> Iterator[Path]:
    """`output` itself for a view; PROJECTOR.mp4 in it for a rig."""
    capture = Capture(frame_renderer, size, "mp4", 1 / rate)
    displays = frame_renderer.selection.displays
    paths = {display: output / f"{display}.mp4" if display else output for display in displays}
    with ExitStack() as stack:
        add = {name: stack.enter_context(writing_film(path, rate)) for name, path in paths.items()}
        for state in states:
            for display, pixels in capture.pictures(state):
                add[display](pixels)
    yield from paths.values()


def write_false_colour(
    frame_renderer: FrameRenderer,
    pictures: Iterable[tuple[State, Path]],
    size: Size,
    scale: tuple[float, float] | None,
) -> Iterator[Path]:
    """Frames share the scale of the first."""
    from cavebake.images.false_colour import false_colour, scale_for

    capture = Capture(frame_renderer, size, "exr")
    for state, path in pictures:
        for light in frame_renderer.world(state).light.shown:
            light.missing_unit.refuse("false colour shows cd/m2")
        _, radiance = next(capture.pictures(state))
        luminance = radiance @ LUMINANCE
        scale = scale or scale_for(luminance)
        write_image(path, false_colour(luminance, scale))
        yield path


class Capture:
    """Reads back the pictures of one state after another. The eye adapts between them."""

    def __init__(
        self, frame_renderer: FrameRenderer, size: Size, extension: str, frame_seconds: float = 0.0
    ) -> None:
        self._frames = frame_renderer
        self._size = size
        self._is_linear = extension == "exr"
        self._frame_seconds = frame_seconds
        self._exposure = AutoExposure()

    def pictures(self, state: State) -> Iterator[tuple[Display, Array]]:
        state = replace(state, correction=replace(state.correction, linear=self._is_linear))
        self._frames.load(state)
        if not self._frames.selection.rig:
            yield None, self._on_monitor(state)
            return
        tone = self._metered(state, self._size)
        for display in self._frames.selection.displays:
            yield display, self._frames.images(state, display, self._size, tone)[0].read()
            self._make_room()

    def _on_monitor(self, state: State) -> Array:
        frames = self._frames
        width, height = self._size
        if max(width, height) > tiles.LARGEST_WHOLE:
            shrink = tiles.SIDE / max(width, height)
            small = max(round(width * shrink), 1), max(round(height * shrink), 1)
            return self._tiled(state, None if self._is_linear else self._metered(state, small))
        if frames.selection.stereo:
            tone = self._metered(state, self._size)
            return frames.images(state, None, self._size, tone)[0].read()
        radiance = frames.radiance(state, self._size)
        if self._is_linear:
            return radiance.read()
        renderer = frames.resources.renderer
        renderer.measure(radiance, frames.resources.meters[None])  # one drawing serves both
        self._exposure.take(frames.readings([None], wait=True), self._frame_seconds)
        return renderer.tone_mapped(radiance, self._tone(state)).read()

    def _metered(self, state: State, size: Size) -> Tone:
        """By all of a rig's projectors, also those that are not written."""
        rig = self._frames.selection.rig
        readings = []
        for display in rig.projectors if rig else [None]:
            readings += self._frames.measured(state, display, size)
            self._make_room()
        self._exposure.take(readings, self._frame_seconds)
        return self._tone(state)

    def _tone(self, state: State) -> Tone:
        return self._frames.tone(state, self._exposure)

    def _make_room(self) -> None:
        self._frames.gpu_cache.keep_within(GpuProjector, lambda p: math.prod(p.size), _PIXELS_KEPT)

    def _tiled(self, state: State, tone: Tone | None) -> Array:
        """Bytes with a tone, and radiance without."""
        width, height = self._size
        resources = self._frames.resources
        stereo = self._frames.selection.stereo
        picture = np.empty((height, width, 3), np.uint8 if tone else np.float32)
        halves = {
            "side-by-side": {"left": picture[:, : width // 2], "right": picture[:, width // 2 :]},
            "top-bottom": {"left": picture[: height // 2], "right": picture[height // 2 :]},
        }

        def drawn(side: str | None, tile: tiles.Tile) -> Framebuffer:
            radiance = self._frames.radiance(state, self._size, side, tile)
            return resources.renderer.tone_mapped(radiance, tone) if tone else radiance

        for side, part in halves.get(stereo or "", {None: picture}).items():
            for tile in tiles.tiles_of(part.shape[1], part.shape[0]):
                if stereo == "anaglyph":
                    left = resources.left.copy_of(drawn("left", tile))
                    pixels = resources.renderer.packed(left, drawn("right", tile), stereo).read()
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
