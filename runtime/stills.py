"""`cavebake render`: pictures to files."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from pathlib import Path

from cavebake.geometry import Array
from cavebake.images import write_image

from .gl.targets import Size
from .projector import GpuProjector
from .show import Display, Show
from .state import State
from .tone import Adapting

_PROJECTORS_KEPT = 4  # a large rig's maps take gigabytes, so the rest are read again


def write_still(
    show: Show, state: State, size: Size, output: Path, extension: str
) -> Iterator[Path]:
    """`output` itself for a view; PROJECTOR.png in it for a rig."""
    for display, pixels in _pictures(show, state, size, extension, Adapting(), 0):
        write_image(path := output / f"{display}.{extension}" if display else output, pixels)
        yield path


def write_frames(
    show: Show, states: Iterable[State], size: Size, rate: int, folder: Path, extension: str
) -> Iterator[Path]:
    """FRAME.png for a view; PROJECTOR/FRAME.png for a rig. The eye adapts from one to the next."""
    adapting = Adapting()
    for frame, state in enumerate(states):
        for display, pixels in _pictures(show, state, size, extension, adapting, 1 / rate):
            write_image(path := folder / (display or "") / f"{frame:05}.{extension}", pixels)
            yield path


def _pictures(
    show: Show, state: State, size: Size, extension: str, adapting: Adapting, seconds: float
) -> Iterator[tuple[Display, Array]]:
    linear, rig = extension == "exr", show.selection.rig
    state = replace(state, correction=replace(state.correction, linear=linear))
    show.load(state)
    if linear and not rig:
        yield None, show.radiance(state, size).read()
        return
    readings = []
    for display in rig.projectors if rig else [None]:  # also those that are not written
        readings += show.measured(state, display, size)
        show.residents.keep_newest(GpuProjector, _PROJECTORS_KEPT)
    adapting.take(readings, seconds)
    for display in show.selection.displays:
        yield display, show.images(state, display, size, adapting.tone(state))[0].read()
        show.residents.keep_newest(GpuProjector, _PROJECTORS_KEPT)
