"""The viewer's loop: gather input, and draw when something has changed."""

import time
from contextlib import suppress
from dataclasses import replace
from typing import Any

import glfw
import numpy as np

from cavebake.errors import UserError, warn
from cavebake.geometry import lengths

from ..gl.targets import Size, Target
from ..show import Show
from ..state import State
from . import controls
from .overlay import Overlay
from .rebuilds import Rebuilds, carried_over
from .window import Window, tiled

_NAMED_KEYS = {
    glfw.KEY_LEFT: "left",
    glfw.KEY_RIGHT: "right",
    glfw.KEY_UP: "up",
    glfw.KEY_DOWN: "down",
    glfw.KEY_F1: "h",
    glfw.KEY_ESCAPE: "escape",
}
_IDLE_SECONDS = 0.2  # between looks for Ctrl-C
_TAP_SECONDS = 0.05  # a key counts as held this long, however briefly it was down
_LONGEST_STEP = 0.25
_SECONDS_TO_CROSS = 8.0
_SHIFT_SPEEDUP = 4.0


class Viewer:
    def __init__(self, context: Any, show: Show, state: State, size: Size) -> None:
        self._show, self._state, self._start, self._size = show, state, state, size
        rig = show.selection.rig
        self._keys = controls.KEYS | (controls.RIG_KEYS if rig else {})
        self._overlay, self._helping = Overlay(self._keys), False
        self._context, self._rebuilds = context, Rebuilds(show.selection.folder)
        self._windows: dict[str, Window] = {}
        self._sizes: dict[str, Size] = {}
        self._open_windows()
        self._down: set[str] = set()
        self._modifiers, self._dragging = 0, False
        self._cursor: tuple[float, float] | None = None
        self._drawn: State | None = None

    def run(self) -> None:
        print("Press H in a window for the keys, and Esc to quit.", flush=True)
        try:
            while not any(glfw.window_should_close(w.handle) for w in self._windows.values()):
                started = time.monotonic()
                self._follow_the_build()
                if self._state is not self._drawn:
                    self._draw_or_go_back()
                if self._state.playing:
                    self._state = controls.played(self._state, time.monotonic() - started)
                if self._down or self._state.playing:
                    seconds = min(time.monotonic() - started, _LONGEST_STEP)
                    for key in sorted(self._down):
                        self._hold(key, seconds)
                    glfw.poll_events()
                else:
                    glfw.wait_events_timeout(_IDLE_SECONDS)
        finally:
            glfw.terminate()

    def _open_windows(self) -> None:
        """Again only if a build has changed the projectors."""
        rig = self._show.selection.rig
        names = rig.projectors if rig else []
        sizes = {name: self._show.projector(name).size for name in names} or {"view": self._size}
        if sizes == self._sizes:
            return
        while self._windows:
            glfw.destroy_window(self._windows.popitem()[1].handle)
        for name, (corner, fitted) in zip(sizes, tiled(list(sizes.values())), strict=True):
            title, is_first = f"cavebake {name}", not self._windows
            self._windows[name] = window = Window(self._context, title, fitted, is_first)
            if rig:
                glfw.set_window_pos(window.handle, *corner)
            self._listen(window.handle)
        self._sizes = sizes

    def _follow_the_build(self) -> None:
        if taken := self._rebuilds.taken_up(self._show, self._state, self._size):
            self._show, self._state = taken
            self._drawn = self._drawn and replace(self._state)
            with suppress(UserError):  # its scene may be another, and not built yet
                self._start = carried_over(self._start, self._show, self._size)
            self._open_windows()

    def _draw_or_go_back(self) -> None:
        """A light that is not built is no reason to close the windows."""
        try:
            self._draw(self._state)
        except UserError as error:
            if self._drawn is None:
                raise
            warn(str(error))
            self._state = self._drawn = replace(self._drawn, playing=False)
        self._drawn = self._state

    def _draw(self, state: State) -> None:
        if self._show.selection.rig:
            tone = self._show.rig_tone(state)
            for name in self._windows:
                projector = self._show.projector(name)
                self._present(name, self._show.projector_image(state, projector, tone))
        else:
            self._present("view", self._show.monitor_image(state, self._windows["view"].size))

    def _present(self, name: str, image: Target) -> None:
        state, window = self._state, self._windows[name]
        if self._helping:
            self._overlay.draw_over(image)
        window.present(image)
        shown = (
            [state.pattern]
            if state.pattern
            else [
                state.scene and state.scene.name,
                state.timeline.name if state.timeline else state.light,
            ]
        )
        title = f"cavebake {name}: {', '.join(str(word) for word in shown if word)}"
        glfw.set_window_title(window.handle, title)

    def _listen(self, handle: Any) -> None:
        glfw.set_key_callback(handle, self._on_key)
        glfw.set_cursor_pos_callback(handle, self._on_cursor)
        glfw.set_mouse_button_callback(handle, self._on_button)
        glfw.set_scroll_callback(handle, self._on_scroll)
        glfw.set_window_refresh_callback(handle, self._redraw)
        glfw.set_framebuffer_size_callback(handle, self._redraw)

    def _redraw(self, *_: object) -> None:
        self._state = replace(self._state)

    def _on_key(self, handle: Any, code: int, scancode: int, action: int, modifiers: int) -> None:
        key = _NAMED_KEYS.get(code) or (chr(code).lower() if 0 < code < 128 else "")
        self._modifiers = modifiers
        if action == glfw.RELEASE:
            self._down.discard(key)
        elif action == glfw.PRESS and key in controls.HELD_KEYS:
            self._down.add(key)
            self._hold(key, _TAP_SECONDS)
        elif action == glfw.PRESS:
            self._press(handle, key)

    def _press(self, handle: Any, key: str) -> None:
        if key == "escape":
            glfw.set_window_should_close(handle, True)
        elif key == "h":
            self._helping = not self._helping
            if self._helping:
                print("\n".join(f"{k:22}{v}" for k, v in self._keys.items()), flush=True)
            self._redraw()
        elif key == "r":
            self._state = self._start
        else:
            state = controls.pressed(self._state, key, self._show.selection)
            try:
                if state.scene != self._state.scene:
                    viewpoint = self._show.first_viewpoint(state.scene, state.fov, self._size)
                    state = replace(state, viewpoint=viewpoint)
                self._state = state
            except UserError as error:
                warn(str(error))

    def _hold(self, key: str, seconds: float) -> None:
        state, rig = self._state, self._show.selection.rig
        seconds *= _SHIFT_SPEEDUP if self._modifiers & glfw.MOD_SHIFT else 1
        if rig and self._modifiers & glfw.MOD_CONTROL:
            self._state = controls.head_moved(state, key, seconds, np.array(rig.viewer))
        else:
            across = (
                lengths(np.ptp(self._show.scene(state.scene).bounds, axis=0)) if state.scene else 0
            )
            self._state = controls.held(state, key, seconds, float(across) / _SECONDS_TO_CROSS)

    def _on_button(self, handle: Any, button: int, action: int, modifiers: int) -> None:
        self._dragging = action == glfw.PRESS

    def _on_cursor(self, handle: Any, x: float, y: float) -> None:
        if self._dragging and self._cursor:
            degrees = self._state.fov / max(glfw.get_window_size(handle)[0], 1)
            moved = (x - self._cursor[0]) * degrees, (y - self._cursor[1]) * degrees
            self._state = controls.looked(self._state, *moved)
        self._cursor = x, y

    def _on_scroll(self, handle: Any, sideways: float, clicks: float) -> None:
        self._state = controls.zoomed(self._state, clicks)
