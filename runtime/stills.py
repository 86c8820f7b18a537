"""`cavebake render`: pictures to files."""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

from cavebake.images import write_image

from .gl.targets import Size
from .projector import GpuProjector
from .show import Show
from .state import State
from .timeline import frame_times


def write_view(show: Show, state: State, size: Size, path: Path) -> Path:
    linear = path.suffix.lower() == ".exr"
    write_image(path, (show.radiance if linear else show.monitor_image)(state, size).read())
    return path


def write_projectors(show: Show, state: State, folder: Path, extension: str) -> Iterator[Path]:
    assert show.selection.rig
    tone = show.rig_tone(state := _for_files(state, extension))
    for name in show.selection.rig.projectors:
        projector, path = show.projector(name), folder / f"{name}.{extension}"
        write_image(path, show.projector_image(state, projector, tone).read())
        show.residents.keep_newest(GpuProjector, 0)
        yield path


def write_frames(
    show: Show, state: State, size: Size, rate: int, folder: Path, extension: str
) -> Iterator[Path]:
    """FRAME.png for a view; PROJECTOR/FRAME.png for a rig."""
    assert state.timeline
    rig = show.selection.rig
    projectors = {name: show.projector(name) for name in rig.projectors} if rig else {}
    for frame, time in enumerate(frame_times(state.timeline, rate)):
        now, name = replace(state, time=time), f"{frame:05}.{extension}"
        if not rig:
            yield write_view(show, now, size, folder / name)
            continue
        tone = show.rig_tone(now := _for_files(now, extension))
        for label, projector in projectors.items():
            write_image(folder / label / name, show.projector_image(now, projector, tone).read())
            yield folder / label / name


def _for_files(state: State, extension: str) -> State:
    return replace(state, correction=replace(state.correction, linear=extension == "exr"))
