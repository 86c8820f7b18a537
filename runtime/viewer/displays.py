"""The displays of one node: a window for each, or none at all."""

import json
import time
from collections.abc import Callable
from itertools import count
from pathlib import Path
from typing import Any, TextIO

from OpenGL import GL

from cavebake.errors import UserError
from cavebake.images.writing import write_image
from cavebake.maths.adaptation import Reading
from cavebake.runtime.display.tone import Tone
from cavebake.runtime.gl.framebuffers import Size
from cavebake.runtime.session.frame_renderer import Display, FrameRenderer
from cavebake.runtime.session.state import State
from cavebake.runtime.viewer.overlay import Overlay

_OVERLAY_INTERVAL = 0.5  # seconds


class Displays:
    def __init__(
        self,
        context: Any,
        frame_renderer: FrameRenderer,
        size: Size,
        monitor: str | None,
        frames: int | None,
        log: TextIO | None,
    ) -> None:
        """Without a context it draws off screen."""
        self.frame_renderer = frame_renderer
        self.size = size
        self._context = context
        self._monitor = monitor
        self._frames_left, self._log = frames, log
        self.on_new_window: Callable[[Any], None] = self._close_on_escape
        self.help: dict[str, str] | None = None
        self.shows_status = self.is_interrupted = False
        self._overlay, self.seconds, self._started, self._told = Overlay(), 0.0, 0.0, 0.0
        self._windows: dict[Display, Any] = {}
        self._layout: object = None

    @property
    def is_open(self) -> bool:
        is_closing = any(window.is_closing for window in self._windows.values())
        return not (self._frames_left == 0 or is_closing or self.is_interrupted)

    @property
    def is_counting(self) -> bool:
        return self._frames_left is not None

    def take_up(self, frame_renderer: FrameRenderer) -> None:
        """The windows open again only if a build has changed them."""
        self.frame_renderer, rig = frame_renderer, frame_renderer.selection.rig
        sizes = {
            name: frame_renderer.projector(name).size if name else self.size
            for name in frame_renderer.selection.displays
        }
        outputs = {name: rig.output(name) if rig and name else None for name in sizes}
        if self._context and (sizes, outputs) != self._layout:
            from cavebake.runtime.viewer.window import open_windows

            for window in self._windows.values():
                window.close()
            if self._monitor and len(sizes) > 1:
                raise UserError(
                    "--monitor takes one display. Add --projector, or use the key monitor."
                )
            self._windows = open_windows(
                self._context,
                sizes,
                outputs,
                self._monitor,
                frame_renderer.selection.stereo == "quad",
            )
            for window in self._windows.values():
                self.on_new_window(window.handle)
        self._layout = sizes, outputs

    def readings(self) -> list[Reading]:
        return self.frame_renderer.readings(self.frame_renderer.selection.displays)

    def measured(self, state: State) -> list[Reading]:
        return [
            r
            for name in self.frame_renderer.selection.displays
            for r in self.frame_renderer.measured(state, name, self._size_of(name))
        ]

    def draw(self, state: State, tone: Tone, status: dict[str, str]) -> None:
        """Nothing shows until `swap`."""
        self._started = time.perf_counter()
        if self.help:
            self._overlay.write(self.help)
        elif self.shows_status and self._started > self._told + _OVERLAY_INTERVAL:
            self._overlay.write({"frame": f"{1000 * self.seconds:.1f} ms"} | status)
            self._told = self._started
        names = (
            [state.pattern]
            if state.pattern
            else [
                state.scene and state.scene.name,
                state.timeline.name if state.timeline else state.light,
            ]
        )
        for name in self.frame_renderer.selection.displays:
            images = self.frame_renderer.images(state, name, self._size_of(name), tone)
            for image in images if self.help or self.shows_status else ():
                self._overlay.draw_over(image)
            if window := self._windows.get(name):
                window.take(
                    images, f"cavebake {name or 'view'}: {', '.join(map(str, filter(None, names)))}"
                )

    def swap(self, frame: int, tone: Tone) -> None:
        for window in self._windows.values():
            window.swap()
        if not self._windows:
            GL.glFinish()
        self.seconds = time.perf_counter() - self._started
        self._frames_left = self._frames_left and self._frames_left - 1
        if self._log:
            line = {
                "frame": frame,
                "adaptation": tone.adaptation,
                "seconds": round(self.seconds, 5),
            }
            if (picture := self.frame_renderer.resources.picture) and picture.frame:
                line["film"] = round(picture.frame.time, 4)
            print(json.dumps(line), file=self._log, flush=True)

    def poll(self, seconds: float) -> None:
        """Takes input, waiting this long for some."""
        if not self._context:
            return time.sleep(seconds)
        import glfw

        glfw.wait_events_timeout(seconds) if seconds else glfw.poll_events()
        for window in self._windows.values():
            window.keep_place()

    def photograph(self, state: State, tone: Tone) -> None:
        for name in self.frame_renderer.selection.displays:
            paths = (
                Path("screenshots", f"{name or 'view'}-{number:03}.png") for number in count(1)
            )
            path = next(path for path in paths if not path.exists())
            write_image(
                path, self.frame_renderer.images(state, name, self._size_of(name), tone)[0].read()
            )
            print(path, flush=True)

    def _size_of(self, name: Display) -> Size:
        return self._windows[name].size if name in self._windows else self.size

    @staticmethod
    def _close_on_escape(handle: Any) -> None:
        import glfw

        glfw.set_key_callback(
            handle,
            lambda _, code, *rest: glfw.set_window_should_close(handle, code == glfw.KEY_ESCAPE),
        )
