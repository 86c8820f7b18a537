"""The displays of one node: a window for each, or none at all."""

import json
import time
from itertools import count
from pathlib import Path
from typing import IO, TYPE_CHECKING

from OpenGL import GL

from cavebake.images.writing import write_image
from cavebake.maths.adaptation import Reading
from cavebake.runtime.display.tone import Tone
from cavebake.runtime.gl.framebuffers import Size
from cavebake.runtime.session.frame_renderer import Display, FrameRenderer
from cavebake.runtime.session.state import State
from cavebake.runtime.viewer.overlay import Overlay

if TYPE_CHECKING:  # GLFW may not load without a desktop
    from cavebake.runtime.viewer.window import Desktop, Window

_OVERLAY_INTERVAL = 0.5  # seconds


class Displays:
    def __init__(
        self, renderer: FrameRenderer, size: Size, desktop: "Desktop | None", log: IO[str] | None
    ) -> None:
        """Without a desktop it draws off screen."""
        self.renderer = renderer
        self.size = size
        self.frames_left: int | None = None
        self.help: dict[str, str] | None = None
        self.shows_status = False
        self.seconds = 0.0  # that the last frame took
        self._desktop = desktop
        self._windows: dict[Display, Window] = {}
        self._log = log
        self._overlay = Overlay()
        self._started = self._status_due = 0.0

    @property
    def names(self) -> list[Display]:
        return self.renderer.selection.displays

    @property
    def is_open(self) -> bool:
        is_closing = any(window.is_closing for window in self._windows.values())
        return self.frames_left != 0 and not is_closing

    def open(self, renderer: FrameRenderer) -> None:
        """For this build, at the start or after a rebuild."""
        self.renderer = renderer
        sizes = {name: renderer.projector(name).size if name else self.size for name in self.names}
        if self._desktop:
            self._windows = self._desktop.windows_for(sizes, renderer.selection.rig)

    def close(self) -> None:
        """After the frame that is being drawn."""
        self.frames_left = 0

    def readings(self) -> list[Reading]:
        return self.renderer.readings(self.names)

    def measured(self, state: State) -> list[Reading]:
        each = (self.renderer.measured(state, name, self._size_of(name)) for name in self.names)
        return [reading for readings in each for reading in readings]

    def draw(self, state: State, tone: Tone, status: dict[str, str]) -> None:
        """Nothing shows until `swap`."""
        self._started = time.perf_counter()
        if rows := self.help or dict(state.caption):
            self._overlay.write(rows)
            self._status_due = 0.0
        elif self.shows_status and self._started > self._status_due:
            self._overlay.write({"frame": f"{1000 * self.seconds:.1f} ms"} | status)
            self._status_due = self._started + _OVERLAY_INTERVAL
        light = state.timeline.name if state.timeline else state.light
        scene = state.scene.name if state.scene else None
        shown = state.pattern or ", ".join(filter(None, [scene, light]))
        for name in self.names:
            images = self.renderer.images(state, name, self._size_of(name), tone)
            if rows or self.shows_status:
                for image in images:
                    self._overlay.draw_over(image)
            if name in self._windows:
                self._windows[name].take(images, f"cavebake {name or 'view'}: {shown}")

    def swap(self, frame: int, state: State, tone: Tone) -> None:
        for window in self._windows.values():
            window.swap()
        if not self._windows:
            GL.glFinish()
        self.seconds = time.perf_counter() - self._started
        if self.frames_left:
            self.frames_left -= 1
        if self._log:
            seconds = round(self.seconds, 5)
            line: dict[str, object] = {
                "frame": frame,
                "adaptation": tone.adaptation,
                "seconds": seconds,
            }
            if state.scene:
                place = state.viewpoint.position + self.renderer.scene(state.scene).origin
                line |= {"place": place.round(4).tolist(), "choices": dict(state.choices)}
            picture = self.renderer.resources.picture
            if picture and picture.frame:
                line["film"] = round(picture.frame.time, 4)
            print(json.dumps(line), file=self._log, flush=True)

    def poll(self, seconds: float) -> None:
        """Takes input, waiting this long for some."""
        if self._desktop:
            self._desktop.poll(seconds)
        else:
            time.sleep(seconds)

    def save_screenshots(self, state: State, tone: Tone) -> None:
        for name in self.names:
            paths = (Path("screenshots", f"{name or 'view'}-{n:03}.png") for n in count(1))
            path = next(path for path in paths if not path.exists())
            images = self.renderer.images(state, name, self._size_of(name), tone)
            write_image(path, images[0].read())
            print(path, flush=True)

    def _size_of(self, name: Display) -> Size:
        return self._windows[name].size if name in self._windows else self.size
