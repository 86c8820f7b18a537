"""The desktop's monitors, which come and go as projectors are switched on and off."""

import math
from dataclasses import dataclass
from typing import Any

import glfw

from cavebake.errors import UserError, warn
from cavebake.runtime.gl.framebuffers import Size

_TITLE_BAR = 32  # pixels
_BETWEEN_LOOKS = 0.25  # seconds


@dataclass(frozen=True)
class Monitor:
    """GLFW's handle dies with the connection and numbers shift, so it is known by its name. On
    Windows, many have the same one."""

    name: str
    rank: int  # among those of that name
    namesakes: int

    @classmethod
    def named(cls, wanted: str) -> "Monitor":
        """By its name, or by its number from 1."""
        _wait_for_a_monitor()
        names = [name for name, _ in _connected()]
        for number, name in enumerate(names):
            if wanted.casefold() in (name.casefold(), str(number + 1)):
                return cls(name, names[:number].count(name), names.count(name))
        listed = ", ".join(f"{number + 1} ({known})" for number, known in enumerate(names))
        raise UserError(f"There is no monitor '{wanted}'. This machine has: {listed}.")

    @property
    def handle(self) -> Any:
        """None while it, or one that it could be mistaken for, is away."""
        alike = [handle for name, handle in _connected() if name == self.name]
        return alike[self.rank] if len(alike) >= self.namesakes else None


def _connected() -> list[tuple[str, Any]]:
    return [(glfw.get_monitor_name(m).decode(errors="replace"), m) for m in glfw.get_monitors()]


def _wait_for_a_monitor() -> None:
    if not glfw.get_monitors():
        warn("No monitor is active. Waiting for one; Ctrl-C gives up.")
    while not glfw.get_monitors():
        glfw.wait_events_timeout(_BETWEEN_LOOKS)


def tiled(sizes: list[Size]) -> list[tuple[Size, Size]]:
    """A place and a size for each image, so that all show at once on the main monitor."""
    _wait_for_a_monitor()
    left, top, width, height = glfw.get_monitor_workarea(glfw.get_primary_monitor())
    columns = math.ceil(math.sqrt(len(sizes)))
    cell_width = width // columns
    cell_height = height // math.ceil(len(sizes) / columns)
    places = []
    for number, size in enumerate(sizes):
        row, column = divmod(number, columns)
        corner = left + column * cell_width, top + row * cell_height + _TITLE_BAR
        scale = min(1.0, cell_width / size[0], (cell_height - _TITLE_BAR) / size[1])
        places.append((corner, (max(1, int(size[0] * scale)), max(1, int(size[1] * scale)))))
    return places
