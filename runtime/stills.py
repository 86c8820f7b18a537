"""`cavebake render`: pictures to files."""

from collections.abc import Iterator
from pathlib import Path

from .gl.targets import Size
from .images import write_image
from .show import Show
from .state import State
from .tone import Encoding


def write_view(show: Show, state: State, size: Size, path: Path) -> None:
    linear = path.suffix.lower() == ".exr"
    write_image(path, (show.radiance if linear else show.monitor_image)(state, size).read())


def write_projectors(show: Show, state: State, folder: Path, extension: str) -> Iterator[Path]:
    assert show.selection.rig
    tone = show.rig_tone(state, Encoding.LINEAR if extension == "exr" else Encoding.GAMMA)
    for name in show.selection.rig.projectors:
        projector, path = show.projector(name), folder / f"{name}.{extension}"
        write_image(path, show.projector_image(state, projector, tone).read())
        projector.release()
        yield path
