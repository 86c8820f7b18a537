"""`cavebake view --gray-codes`: the calibration patterns, pixel for pixel."""

import time
from typing import Any

import glfw
import numpy as np
from OpenGL import GL

from cavebake.errors import UserError
from cavebake.maths import graycode
from cavebake.runtime.gl.framebuffers import Framebuffer, Size
from cavebake.runtime.gl.program import ScreenPass
from cavebake.runtime.gl.storage import Texture2D
from cavebake.runtime.viewer.monitors import Monitor
from cavebake.runtime.viewer.window import Window

_STEPS = {glfw.KEY_SPACE: 1, glfw.KEY_RIGHT: 1, glfw.KEY_PAGE_DOWN: 1}
_STEPS |= {glfw.KEY_LEFT: -1, glfw.KEY_PAGE_UP: -1}


def show_gray_codes(
    context: Any, size: Size, monitor: str | None, interval: float | None, levels: bool
) -> None:
    """Prints each pattern's number once it is up, so that a script can release the shutter."""
    patterns = [*graycode.patterns(size, levels)]
    copy = ScreenPass("overlay.frag")
    target = Framebuffer()
    window = Window(context, size, Monitor.named(monitor or "1"), bare=False, quad=False)
    if window.size != size:
        raise UserError(
            "That monitor shows {} x {} pixels, not {} x {}. Set the projector to its own "
            "resolution, and name it with --monitor.".format(*window.size, *size)
        )
    window.projector = "Gray codes", size
    steps: list[int] = []

    def on_key(handle: Any, code: int, scancode: int, action: int, modifiers: int) -> None:
        if action == glfw.PRESS:
            steps.append(len(patterns) if code == glfw.KEY_ESCAPE else _STEPS.get(code, 0))

    def present() -> None:
        window.take([target], "cavebake: Gray codes")
        window.swap()

    glfw.set_key_callback(window.handle, on_key)
    number = 0
    while number < len(patterns) and not window.is_closing:
        image = Texture2D.holding(np.array(patterns[number]), GL.GL_R8).grey()
        target.begin(size)
        copy.run(picture=image)
        image.release()
        present()
        print(f"{number:02} of {len(patterns)}", flush=True)
        due = time.perf_counter() + (interval or np.inf)
        while not (steps or time.perf_counter() > due or window.is_closing):
            glfw.wait_events_timeout(0.02)
            window.keep_place()
            present()
        number = max(number + (steps.pop(0) if steps else 1), 0)
