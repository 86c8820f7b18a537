"""A window on the desktop. It only copies a finished image from the context that draws."""

import time
import warnings
from itertools import cycle
from typing import Any

import glfw
from OpenGL import GL

from cavebake.artifacts.formats import OutputEntry
from cavebake.errors import UserError, warn
from cavebake.runtime.gl.framebuffers import Framebuffer, Size
from cavebake.runtime.viewer.monitors import Monitor, tiled

_NO_TIMEOUT = 0xFFFFFFFFFFFFFFFF  # GL_TIMEOUT_IGNORED, which PyOpenGL 3.1.9 and 3.1.10 mangle
_SETTLING = 0.5  # seconds that a desktop may take to place a window


class Window:
    def __init__(
        self, context: Any, size: Size, monitor: Monitor | None = None, bare: bool = False,
        quad: bool = False,
    ) -> None:  # fmt: skip
        """On a monitor it fills the screen, in the mode that the screen has."""
        self._context, self._quad, self._title = context, quad, "cavebake"
        self._monitor, self._is_away, self._due = monitor, False, 0.0
        self.projector: tuple[str, Size] | None = None  # whose pixels it must have
        self._doubted: Size | None = None
        screen = monitor and monitor.handle
        hints = {
            glfw.VISIBLE: True,
            glfw.AUTO_ICONIFY: False,
            glfw.DECORATED: not bare,
            glfw.STEREO: quad,
            # Without it GLFW switches to the highest, which breaks genlock and stereo.
            glfw.REFRESH_RATE: glfw.get_video_mode(screen).refresh_rate
            if screen
            else glfw.DONT_CARE,
        }
        for hint, value in hints.items():
            glfw.window_hint(hint, value)
        size = tuple(glfw.get_video_mode(screen).size) if screen else size
        with warnings.catch_warnings(action="ignore"):
            self.handle = glfw.create_window(*size, self._title, screen, context)
        if not self.handle:
            raise UserError(
                "This driver has no quad buffer. Turn on its stereo, or use --stereo side-by-side."
                if quad
                else "A window did not open. Close some others and try again."
            )
        if bare and not monitor and (points := glfw.get_window_size(self.handle)) != self.size:
            # On a Retina display, a window's size is in points.
            fitted = (n * p // pixels for n, p, pixels in zip(size, points, self.size, strict=True))
            glfw.set_window_size(self.handle, *fitted)
        if monitor or bare:
            glfw.set_input_mode(self.handle, glfw.CURSOR, glfw.CURSOR_HIDDEN)
        glfw.make_context_current(self.handle)
        glfw.swap_interval(1)  # every window, since each may be on an output of its own
        self._source = GL.glGenFramebuffers(1)  # framebuffers are not shared between contexts
        glfw.make_context_current(context)

    @property
    def size(self) -> Size:
        width, height = glfw.get_framebuffer_size(self.handle)
        return max(width, 1), max(height, 1)

    @property
    def is_closing(self) -> bool:
        return bool(glfw.window_should_close(self.handle))

    def take(self, images: list[Framebuffer], title: str) -> None:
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

    def keep_place(self) -> None:
        """Call it after events. GLFW turns a full screen into a window when its monitor goes."""
        if time.perf_counter() < self._due:
            return
        self._due = time.perf_counter() + _SETTLING
        if self._monitor and not glfw.get_window_monitor(self.handle):
            self._return_to(self._monitor)
        elif self.projector:
            self._check_size(*self.projector)

    def _return_to(self, monitor: Monitor) -> None:
        if screen := monitor.handle:
            mode = glfw.get_video_mode(screen)
            glfw.set_window_monitor(self.handle, screen, 0, 0, *mode.size, mode.refresh_rate)
        elif not self._is_away:
            warn(f"The monitor {monitor.name} is gone. The picture returns when it does.")
        self._is_away = not screen

    def _check_size(self, name: str, wanted: Size) -> None:
        if self.size not in (wanted, self._doubted):
            self._doubted, (width, height) = self.size, self.size
            warn(
                f"'{name}' has {wanted[0]} x {wanted[1]} pixels, and its "
                f"{'monitor' if self._monitor else 'window'} {width} x {height}, so its picture "
                "is rescaled. Set the output to that size, without the desktop's scaling."
            )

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
        screen = Monitor.named(named) if named else None
        windows[name] = window = Window(
            context, sizes[name] if place else fitted, screen, bool(place), quad
        )
        if output and not screen:
            glfw.set_window_pos(window.handle, *(place or corner))
        if output and (screen or place):
            window.projector = output.projector, sizes[name]
            window.keep_place()
    return windows


def _fence() -> Any:
    fence = GL.glFenceSync(GL.GL_SYNC_GPU_COMMANDS_COMPLETE, 0)
    GL.glFlush()
    return fence


def _wait_for(fence: Any) -> None:
    GL.glWaitSync(fence, 0, _NO_TIMEOUT)
    GL.glDeleteSync(fence)
