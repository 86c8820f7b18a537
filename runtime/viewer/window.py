"""A window on the desktop. It only copies a finished image from the context that draws."""

import warnings
from itertools import cycle
from typing import Any

import glfw
from OpenGL import GL

from cavebake.artifacts.formats import OutputEntry
from cavebake.errors import UserError, warn

from ..gl.targets import Size, Target

_TITLE_BAR = 32  # pixels


class Window:
    def __init__(
        self, context: Any, size: Size, waits_for_refresh: bool, monitor: Any = None,
        bare: bool = False, quad: bool = False,
    ) -> None:  # fmt: skip
        """On a monitor it fills the screen, in the mode that the screen has."""
        self._context, self._quad, self._title = context, quad, "cavebake"
        hints = {
            glfw.VISIBLE: True,
            glfw.AUTO_ICONIFY: False,
            glfw.DECORATED: not bare,
            glfw.STEREO: quad,
        }
        for hint, value in hints.items():
            glfw.window_hint(hint, value)
        size = tuple(glfw.get_video_mode(monitor).size) if monitor else size
        with warnings.catch_warnings(action="ignore"):
            self.handle = glfw.create_window(*size, self._title, monitor, context)
        if not self.handle:
            raise UserError(
                "This driver has no quad buffer. Turn on its stereo, or use --stereo side-by-side."
                if quad
                else "A window did not open. Close some others and try again."
            )
        if monitor or bare:
            glfw.set_input_mode(self.handle, glfw.CURSOR, glfw.CURSOR_HIDDEN)
        glfw.make_context_current(self.handle)
        glfw.swap_interval(int(waits_for_refresh))
        self._source = GL.glGenFramebuffers(1)  # framebuffers are not shared between contexts
        glfw.make_context_current(context)

    @property
    def size(self) -> Size:
        width, height = glfw.get_framebuffer_size(self.handle)
        return max(width, 1), max(height, 1)

    @property
    def is_closing(self) -> bool:
        return bool(glfw.window_should_close(self.handle))

    def take(self, images: list[Target], title: str) -> None:
        """Into the back buffer: one image, or the left and the right."""
        if title != self._title:
            glfw.set_window_title(self.handle, title)
        drawn, self._title = _fence(), title
        glfw.make_context_current(self.handle)
        _wait_for(drawn)
        GL.glBindFramebuffer(GL.GL_READ_FRAMEBUFFER, self._source)
        buffers = (GL.GL_BACK_LEFT, GL.GL_BACK_RIGHT) if self._quad else (GL.GL_BACK,)
        for buffer, target in zip(buffers, cycle(images)):
            GL.glDrawBuffer(buffer)
            GL.glFramebufferTexture(
                GL.GL_READ_FRAMEBUFFER, GL.GL_COLOR_ATTACHMENT0, target.image.name, 0
            )
            GL.glBlitFramebuffer(
                0, 0, *target.size, 0, 0, *self.size, GL.GL_COLOR_BUFFER_BIT, GL.GL_LINEAR
            )
        copied = _fence()
        glfw.make_context_current(self._context)
        _wait_for(copied)

    def swap(self) -> None:
        glfw.make_context_current(self.handle)
        glfw.swap_buffers(self.handle)
        glfw.make_context_current(self._context)

    def close(self) -> None:
        glfw.destroy_window(self.handle)


def open_windows(
    context: Any, sizes: dict[str | None, Size], outputs: dict[str | None, OutputEntry | None],
    monitor: str | None, quad: bool,
) -> dict[str | None, Window]:  # fmt: skip
    """Those without a place of their own share the main monitor."""
    windows: dict[str | None, Window] = {}
    for (name, output), (corner, fitted) in zip(
        outputs.items(), tiled([*sizes.values()]), strict=True
    ):
        named, place = monitor or (output and output.monitor), output and output.window
        screen = find_monitor(named) if named else None
        windows[name] = window = Window(
            context, sizes[name] if place else fitted, not windows, screen, bool(place), quad
        )
        if output and not screen:
            glfw.set_window_pos(window.handle, *(place or corner))
        if output and screen and window.size != sizes[name]:
            warn(
                "'{}' has {} x {} pixels, and its monitor {} x {}.".format(
                    name, *sizes[name], *window.size
                )
            )
    return windows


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
