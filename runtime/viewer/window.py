"""Windows on the desktop. Each only copies a finished image from the context that draws."""

import time
import warnings
from collections.abc import Callable
from itertools import cycle
from typing import Any

import glfw
from OpenGL import GL

from cavebake.artifacts.formats import RigEntry
from cavebake.errors import UserError, warn
from cavebake.runtime.gl.framebuffers import Framebuffer, Size
from cavebake.runtime.viewer.monitors import Monitor, tiled

_NO_TIMEOUT = 0xFFFFFFFFFFFFFFFF  # GL_TIMEOUT_IGNORED, which PyOpenGL 3.1.9 and 3.1.10 mangle
_SETTLING = 0.5  # seconds that a desktop may take to place a window


class Window:
    def __init__(
        self, context: Any, size: Size, monitor: Monitor | None, bare: bool, quad: bool
    ) -> None:
        """On a monitor it fills the screen, in the mode that the screen has."""
        self.projector: tuple[str, Size] | None = None  # whose pixels it must have
        self._context = context
        self._monitor = monitor
        self._quad = quad
        self._title = "cavebake"
        self._is_away = False
        self._due = 0.0
        self._warned_size: Size | None = None
        screen = monitor and monitor.handle
        mode = screen and glfw.get_video_mode(screen)
        glfw.window_hint(glfw.VISIBLE, True)
        glfw.window_hint(glfw.AUTO_ICONIFY, False)
        glfw.window_hint(glfw.DECORATED, not bare)
        glfw.window_hint(glfw.STEREO, quad)
        # Without it GLFW switches to the highest, which breaks genlock and stereo.
        glfw.window_hint(glfw.REFRESH_RATE, mode.refresh_rate if mode else glfw.DONT_CARE)
        size = tuple(mode.size) if mode else size
        with warnings.catch_warnings(action="ignore"):
            self.handle = glfw.create_window(*size, self._title, screen, context)
        if not self.handle:
            raise UserError(
                "This driver has no quad buffer. Turn on its stereo, or use --stereo side-by-side."
                if quad
                else "A window did not open. Close some others and try again."
            )
        points = glfw.get_window_size(self.handle)  # which are not pixels on a Retina display
        if bare and not monitor and points != self.size:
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
            self._title = title
        drawn = _fence()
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
        if self.size not in (wanted, self._warned_size):
            self._warned_size = width, height = self.size
            warn(
                f"'{name}' has {wanted[0]} x {wanted[1]} pixels, and its "
                f"{'monitor' if self._monitor else 'window'} {width} x {height}, so its picture "
                "is rescaled. Set the output to that size, without the desktop's scaling."
            )


class Desktop:
    """A window for each display. Those without a place of their own share the main monitor."""

    def __init__(self, context: Any, monitor: str | None, quad: bool) -> None:
        self.on_new_window: Callable[[Any], None] = _close_on_escape
        self._context = context
        self._monitor = monitor
        self._quad = quad
        self._windows: dict[str | None, Window] = {}
        self._layout: object = None

    def windows_for(
        self, sizes: dict[str | None, Size], rig: RigEntry | None
    ) -> dict[str | None, Window]:
        """They open again only if a build has changed them."""
        outputs = [rig.output(name) if rig and name else None for name in sizes]
        if (sizes, outputs) == self._layout:
            return self._windows
        if self._monitor and len(sizes) > 1:
            raise UserError("--monitor takes one display. Add --projector, or use the key monitor.")
        self._layout = sizes, outputs
        while self._windows:
            glfw.destroy_window(self._windows.popitem()[1].handle)
        tiles = tiled([*sizes.values()])
        for name, output, (corner, fitted) in zip(sizes, outputs, tiles, strict=True):
            named = self._monitor or (output and output.monitor)
            monitor = Monitor.named(named) if named else None
            place = output and output.window
            size = sizes[name] if place else fitted
            window = Window(self._context, size, monitor, bool(place), self._quad)
            if output and not monitor:
                glfw.set_window_pos(window.handle, *(place or corner))
            if output and (monitor or place):
                window.projector = output.projector, sizes[name]
                window.keep_place()
            self.on_new_window(window.handle)
            self._windows[name] = window
        return self._windows

    def poll(self, seconds: float) -> None:
        if seconds:
            glfw.wait_events_timeout(seconds)
        else:
            glfw.poll_events()
        for window in self._windows.values():
            window.keep_place()


def _close_on_escape(handle: Any) -> None:
    def on_key(handle: Any, code: int, *_: int) -> None:
        if code == glfw.KEY_ESCAPE:
            glfw.set_window_should_close(handle, True)

    glfw.set_key_callback(handle, on_key)


def _fence() -> Any:
    fence = GL.glFenceSync(GL.GL_SYNC_GPU_COMMANDS_COMPLETE, 0)
    GL.glFlush()
    return fence


def _wait_for(fence: Any) -> None:
    GL.glWaitSync(fence, 0, _NO_TIMEOUT)
    GL.glDeleteSync(fence)
