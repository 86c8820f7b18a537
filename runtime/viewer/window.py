"""A window on the desktop. It only copies a finished image from the context that draws."""

from typing import Any

import glfw
from OpenGL import GL

from cavebake.errors import UserError

from ..gl.targets import Size, Target

_TITLE_BAR = 32  # pixels


class Window:
    def __init__(
        self, context: Any, title: str, size: Size, waits_for_refresh: bool, monitor: Any = None
    ) -> None:
        """On a monitor it fills the screen, in the mode that the screen has."""
        self._context = context
        glfw.window_hint(glfw.VISIBLE, True)
        glfw.window_hint(glfw.AUTO_ICONIFY, False)
        size = tuple(glfw.get_video_mode(monitor).size) if monitor else size
        self.handle = glfw.create_window(*size, title, monitor, context)
        if not self.handle:
            raise UserError(f"The window '{title}' did not open. Close some others and try again.")
        if monitor:
            glfw.set_input_mode(self.handle, glfw.CURSOR, glfw.CURSOR_HIDDEN)
        glfw.make_context_current(self.handle)
        glfw.swap_interval(int(waits_for_refresh))
        self._source = GL.glGenFramebuffers(1)  # framebuffers are not shared between contexts
        glfw.make_context_current(context)

    @property
    def size(self) -> Size:
        width, height = glfw.get_framebuffer_size(self.handle)
        return max(width, 1), max(height, 1)

    def present(self, target: Target) -> None:
        drawn = _fence()
        glfw.make_context_current(self.handle)
        _wait_for(drawn)
        GL.glBindFramebuffer(GL.GL_READ_FRAMEBUFFER, self._source)
        GL.glFramebufferTexture(
            GL.GL_READ_FRAMEBUFFER, GL.GL_COLOR_ATTACHMENT0, target.image.name, 0
        )
        GL.glBlitFramebuffer(
            0, 0, *target.size, 0, 0, *self.size, GL.GL_COLOR_BUFFER_BIT, GL.GL_LINEAR
        )
        copied = _fence()
        glfw.swap_buffers(self.handle)
        glfw.make_context_current(self._context)
        _wait_for(copied)


def _fence() -> Any:
    fence = GL.glFenceSync(GL.GL_SYNC_GPU_COMMANDS_COMPLETE, 0)
    GL.glFlush()
    return fence


def _wait_for(fence: Any) -> None:
    GL.glWaitSync(fence, 0, GL.GL_TIMEOUT_IGNORED)
    GL.glDeleteSync(fence)


def find_monitor(name: str) -> Any:
    """By its name, or by its number from 1."""
    monitors = glfw.get_monitors()
    names = [glfw.get_monitor_name(monitor).decode(errors="replace") for monitor in monitors]
    for number, monitor in enumerate(monitors):
        if name.casefold() in (names[number].casefold(), str(number + 1)):
            return monitor
    listed = ", ".join(f"{number + 1} ({known})" for number, known in enumerate(names))
    raise UserError(f"There is no monitor '{name}'. This machine has: {listed}.")


def tiled(sizes: list[Size]) -> list[tuple[Size, Size]]:
    """A place and a size for each image, so that all show at once on the main monitor."""
    left, top, width, height = glfw.get_monitor_workarea(glfw.get_primary_monitor())
    columns = next(count for count in range(1, len(sizes) + 1) if count * count >= len(sizes))
    cell = width // columns, height // -(-len(sizes) // columns)
    places = []
    for number, size in enumerate(sizes):
        scale = min(1.0, cell[0] / size[0], (cell[1] - _TITLE_BAR) / size[1])
        corner = left + number % columns * cell[0], top + number // columns * cell[1] + _TITLE_BAR
        places.append((corner, (max(1, int(size[0] * scale)), max(1, int(size[1] * scale)))))
    return places
