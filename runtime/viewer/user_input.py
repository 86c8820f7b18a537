"""The mouse and the keys of every window, applied to the state."""

from dataclasses import replace
from typing import Any

import glfw
import numpy as np

from cavebake.errors import UserError, printable, warn
from cavebake.maths.geometry import lengths

from . import controls
from .loop import Viewer

_NAMED_KEYS = {
    glfw.KEY_LEFT: "left",
    glfw.KEY_RIGHT: "right",
    glfw.KEY_UP: "up",
    glfw.KEY_DOWN: "down",
    glfw.KEY_F1: "h",
    glfw.KEY_F12: "screenshot",
    glfw.KEY_ESCAPE: "escape",
}
_TAP_SECONDS = 0.05  # a key counts as held this long, however briefly it was down
_SECONDS_TO_CROSS = 8.0
_SHIFT_SPEEDUP = 4.0


class UserInput:
    def __init__(self, viewer: Viewer) -> None:
        self._viewer, self._displays = viewer, viewer.displays
        self._keys = controls.KEYS | (
            controls.RIG_KEYS if viewer.displays.frame_renderer.selection.rig else {}
        )
        self._down: set[str] = set()
        self._modifiers, self._dragging = 0, False
        self._cursor: tuple[float, float] | None = None
        viewer.displays.on_new_window, viewer.on_time_passing = self._listen, self._hold_all

    @property
    def _is_for_the_head(self) -> bool:
        return bool(
            self._displays.frame_renderer.selection.rig and self._modifiers & glfw.MOD_CONTROL
        )

    def _listen(self, handle: Any) -> None:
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
            try:
                self._press(handle, key)
            except (UserError, OSError) as error:
                warn(str(error))

    def _press(self, handle: Any, key: str) -> None:
        viewer, displays = self._viewer, self._displays
        if key == "escape":
            glfw.set_window_should_close(handle, True)
        elif key == "h":
            displays.help = None if displays.help else self._keys
            if displays.help:
                print("\n".join(f"{k:22}{v}" for k, v in self._keys.items()), flush=True)
        elif key == "i":
            displays.shows_status = not displays.shows_status
        elif key == "screenshot":
            displays.photograph(viewer.state, viewer.tone)
        elif key == "r":
            viewer.start_over()
        elif key in controls.LAMP_KEYS:
            self._dim(key)
        else:
            state = controls.pressed(viewer.state, key, displays.frame_renderer.selection)
            if (state.scene, state.seat) != (viewer.state.scene, viewer.state.seat):
                viewpoint = displays.frame_renderer.first_viewpoint(
                    state.scene, state.fov, displays.size, state.seat
                )
                state = replace(state, viewpoint=viewpoint)
            viewer.state = state
        self._redraw()

    def _dim(self, key: str) -> None:
        viewer, world_of = self._viewer, self._displays.frame_renderer.world
        world = world_of(viewer.state)
        if not (names := world.scene.lamps.table.names if world.scene else []):
            raise UserError("The scene has no lamps. Add a [scene.NAME.lamp.NAME] table.")
        viewer.state = controls.dimmed(viewer.state, key, names, world.light.levels(names))
        chosen = viewer.state.chosen_lamp % len(names)
        level = ",".join(f"{x:.3g}" for x in world_of(viewer.state).light.levels(names)[chosen])
        viewer.lamp_status = f"{names[chosen]}={level}"
        print(f"--lamp {printable(viewer.lamp_status)}", flush=True)

    def _hold_all(self, seconds: float) -> None:
        for key in sorted(self._down):
            self._hold(key, seconds)

    def _hold(self, key: str, seconds: float) -> None:
        state, frame_renderer = self._viewer.state, self._displays.frame_renderer
        seconds *= _SHIFT_SPEEDUP if self._modifiers & glfw.MOD_SHIFT else 1
        if self._is_for_the_head:
            self._viewer.state = controls.head_moved(
                state, key, seconds, frame_renderer.seat(state).viewer
            )
        else:
            across = (
                lengths(np.ptp(frame_renderer.scene(state.scene).bounds, axis=0))
                if state.scene
                else 0
            )
            self._viewer.state = controls.held(
                state, key, seconds, float(across) / _SECONDS_TO_CROSS
            )

    def _on_button(self, handle: Any, button: int, action: int, modifiers: int) -> None:
        self._dragging, self._modifiers = action == glfw.PRESS, modifiers

    def _on_cursor(self, handle: Any, x: float, y: float) -> None:
        if self._dragging and self._cursor:
            degrees = self._viewer.state.fov / max(glfw.get_window_size(handle)[0], 1)
            moved = (x - self._cursor[0]) * degrees, (y - self._cursor[1]) * degrees
            turned = controls.head_turned if self._is_for_the_head else controls.looked
            self._viewer.state = turned(self._viewer.state, *moved)
        self._cursor = x, y

    def _on_scroll(self, handle: Any, sideways: float, clicks: float) -> None:
        self._viewer.state = controls.zoomed(self._viewer.state, clicks)
