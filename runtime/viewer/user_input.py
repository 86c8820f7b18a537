"""The mouse and the keys of every window, applied to the state."""

from dataclasses import replace
from typing import Any

import glfw
import numpy as np

from cavebake.errors import UserError, warn
from cavebake.maths.camera import Camera
from cavebake.maths.geometry import unit
from cavebake.runtime.viewer import controls
from cavebake.runtime.viewer.exploring import Ray
from cavebake.runtime.viewer.loop import Viewer

_NAMED_KEYS = {
    glfw.KEY_LEFT: "left",
    glfw.KEY_RIGHT: "right",
    glfw.KEY_UP: "up",
    glfw.KEY_DOWN: "down",
    glfw.KEY_PAGE_UP: "back",
    glfw.KEY_PAGE_DOWN: "forward",
    glfw.KEY_HOME: "start",
    glfw.KEY_ENTER: "enter",
    glfw.KEY_F1: "h",
    glfw.KEY_F12: "screenshot",
    glfw.KEY_ESCAPE: "escape",
}
_TAP_SECONDS = 0.05  # a key counts as held this long, however briefly it was down
_SHIFT_SPEEDUP = 4.0


class UserInput:
    def __init__(self, viewer: Viewer) -> None:
        self._viewer = viewer
        self._has_rig = viewer.displays.renderer.selection.rig is not None
        self._keys = controls.KEYS | (controls.RIG_KEYS if self._has_rig else {})
        self._down: set[str] = set()
        self._modifiers = 0
        self._dragging = False
        self._cursor: tuple[float, float] | None = None
        viewer.on_time_passing = self._hold_all

    @property
    def _is_for_the_head(self) -> bool:
        return self._has_rig and bool(self._modifiers & glfw.MOD_CONTROL)

    def listen(self, handle: Any) -> None:
        glfw.set_key_callback(handle, self._on_key)
        glfw.set_cursor_pos_callback(handle, self._on_cursor)
        glfw.set_mouse_button_callback(handle, self._on_button)
        glfw.set_scroll_callback(handle, self._on_scroll)
        glfw.set_window_refresh_callback(handle, self._redraw)
        glfw.set_framebuffer_size_callback(handle, self._redraw)

    def _redraw(self, *_: object) -> None:
        self._viewer.state = replace(self._viewer.state)

    def _on_key(self, handle: Any, code: int, scancode: int, action: int, modifiers: int) -> None:
        key = _NAMED_KEYS.get(code) or (chr(code).lower() if 0 < code < 128 else "")
        self._modifiers = modifiers
        if action == glfw.RELEASE:
            self._down.discard(key)
        elif action == glfw.PRESS and key in controls.HELD_KEYS:
            self._down.add(key)
            self._hold(key, _TAP_SECONDS)
        elif action == glfw.PRESS:
            self._try(handle, key)

    def _try(self, handle: Any, key: str) -> None:
        try:
            self._press(handle, key)
        except (UserError, OSError) as error:
            warn(str(error))

    def _pointer(self, handle: Any) -> Ray | None:
        """Under the mouse. A projector's window has none."""
        state = self._viewer.state
        if self._has_rig:
            return None
        size = np.maximum(glfw.get_window_size(handle), 1)
        x, y = (np.floor(glfw.get_cursor_pos(handle)) + 0.5) / size
        camera = Camera.with_fov(
            state.viewpoint.position, state.viewpoint.axes, state.fov, tuple(size)
        )
        return Ray(camera.position, unit(camera.direction_from_place() @ [x, 1 - y, 1]))

    def _press(self, handle: Any, key: str) -> None:
        displays = self._viewer.displays
        if key == "escape":
            glfw.set_window_should_close(handle, True)
        elif key == "h":
            displays.help = None if displays.help else self._keys
            if displays.help:
                print("\n".join(f"{k:22}{v}" for k, v in self._keys.items()), flush=True)
        elif key == "i":
            displays.shows_status = not displays.shows_status
        elif key == "screenshot":
            displays.save_screenshots(self._viewer.state, self._viewer.tone)
        else:
            self._viewer.press(key, self._pointer(handle))
        self._redraw()

    def _hold_all(self, seconds: float) -> None:
        for key in sorted(self._down):
            self._hold(key, seconds)

    def _hold(self, key: str, seconds: float) -> None:
        viewer = self._viewer
        seconds *= _SHIFT_SPEEDUP if self._modifiers & glfw.MOD_SHIFT else 1
        if self._is_for_the_head:
            head = viewer.displays.renderer.pose(viewer.state).head
            viewer.state = controls.head_moved(viewer.state, key, seconds, head)
        else:
            viewer.hold(key, seconds)

    def _on_button(self, handle: Any, button: int, action: int, modifiers: int) -> None:
        is_naming = button == glfw.MOUSE_BUTTON_RIGHT
        self._dragging = action == glfw.PRESS and not is_naming
        if is_naming and action == glfw.PRESS:
            self._try(handle, "x")
        self._modifiers = modifiers

    def _on_cursor(self, handle: Any, x: float, y: float) -> None:
        if self._dragging and self._cursor:
            degrees = self._viewer.state.fov / max(glfw.get_window_size(handle)[0], 1)
            moved = (x - self._cursor[0]) * degrees, (y - self._cursor[1]) * degrees
            turned = controls.head_turned if self._is_for_the_head else controls.looked
            self._viewer.state = turned(self._viewer.state, *moved)
        self._cursor = x, y

    def _on_scroll(self, handle: Any, sideways: float, clicks: float) -> None:
        self._viewer.state = controls.zoomed(self._viewer.state, clicks)
