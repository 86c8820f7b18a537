"""OpenGL 3.3 core contexts. PyOpenGL binds to a platform when it is first imported, so the
modules that draw are imported only once a context is open."""

import ctypes
import os
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from itertools import chain
from typing import Any

from cavebake.errors import UserError

_NO_DISPLAY = (
    "There is no display to open a window on. Run this on a desktop, "
    "or use `cavebake render`, which needs none."
)
MESA = "sudo apt-get install libegl1 libgl1 libgl1-mesa-dri"

_PLATFORM_SURFACELESS = 0x31DD
_PLATFORM_DEVICE = 0x313F


@cache
def open_offscreen() -> None:
    """A context that needs no display on Linux, and a hidden window elsewhere."""
    if sys.platform != "linux":
        open_hidden_window()
        return
    os.environ["PYOPENGL_PLATFORM"] = "egl"
    os.environ.setdefault("EGL_LOG_LEVEL", "fatal")
    cause = "no EGL driver offers OpenGL 3.3"
    try:
        from OpenGL import EGL, GL

        if any(_make_current(EGL, display) for display in _displays(EGL)):
            GL.glGetString(GL.GL_VERSION)
            return
    except Exception as error:  # a missing library surfaces as any of several errors
        cause = f"EGL did not load: {error}"
    raise UserError(
        f"OpenGL is not available ({cause}). On Debian or Ubuntu, run `{MESA}`. "
        "`cavebake build bake` needs no OpenGL."
    )


def _displays(egl: Any) -> Any:
    """Every device, which puts a GPU before Mesa's software renderer; then Mesa's default."""
    from OpenGL.EGL.EXT import device_base, platform_base

    devices = (egl.EGLDeviceEXT * 16)()
    count = egl.EGLint()
    if device_base.eglQueryDevicesEXT:
        device_base.eglQueryDevicesEXT(len(devices), devices, ctypes.byref(count))
    for device in devices[: count.value]:
        yield platform_base.eglGetPlatformDisplayEXT(_PLATFORM_DEVICE, device, None)
    yield platform_base.eglGetPlatformDisplayEXT(_PLATFORM_SURFACELESS, None, None)


def _make_current(egl: Any, display: Any) -> bool:
    def attributes(pairs: dict[int, int]) -> Any:
        values = [*chain(*pairs.items()), egl.EGL_NONE]
        return (egl.EGLint * len(values))(*values)

    config = egl.EGLConfig()
    count = egl.EGLint()
    wanted = attributes(
        {egl.EGL_SURFACE_TYPE: egl.EGL_PBUFFER_BIT, egl.EGL_RENDERABLE_TYPE: egl.EGL_OPENGL_BIT}
    )
    version = attributes(
        {
            egl.EGL_CONTEXT_MAJOR_VERSION: 3,
            egl.EGL_CONTEXT_MINOR_VERSION: 3,
            egl.EGL_CONTEXT_OPENGL_PROFILE_MASK: egl.EGL_CONTEXT_OPENGL_CORE_PROFILE_BIT,
        }
    )
    try:
        egl.eglInitialize(display, None, None)
        egl.eglBindAPI(egl.EGL_OPENGL_API)
        egl.eglChooseConfig(display, wanted, ctypes.byref(config), 1, ctypes.byref(count))
        context = egl.eglCreateContext(display, config, egl.EGL_NO_CONTEXT, version)
        return bool(egl.eglMakeCurrent(display, egl.EGL_NO_SURFACE, egl.EGL_NO_SURFACE, context))
    except egl.EGLError:
        return False


def open_hidden_window() -> Any:
    """The context that draws. Visible windows share its textures."""
    if sys.platform == "linux":
        x11 = bool(os.environ.get("DISPLAY"))
        os.environ["PYOPENGL_PLATFORM"] = "glx" if x11 else "egl"
        os.environ.setdefault("PYGLFW_LIBRARY_VARIANT", "x11" if x11 else "wayland")
    try:
        import glfw
    except ImportError:  # its library needs the desktop's
        raise UserError(_NO_DISPLAY) from None

    with warnings.catch_warnings(record=True) as complaints:
        warnings.simplefilter("always")
        if not glfw.init():
            raise UserError(_NO_DISPLAY)
        glfw.window_hint(glfw.CONTEXT_VERSION_MAJOR, 3)
        glfw.window_hint(glfw.CONTEXT_VERSION_MINOR, 3)
        glfw.window_hint(glfw.OPENGL_PROFILE, glfw.OPENGL_CORE_PROFILE)
        glfw.window_hint(glfw.OPENGL_FORWARD_COMPAT, True)
        glfw.window_hint(glfw.VISIBLE, False)
        window = glfw.create_window(16, 16, "cavebake", None, None)
    if not window:
        cause = complaints[-1].message if complaints else "no driver offers it"
        raise UserError(
            f"OpenGL 3.3 is not available ({cause}). Update the graphics driver; "
            f"on Debian or Ubuntu, run `{MESA}`."
        )
    glfw.make_context_current(window)
    return window


@contextmanager
def explaining_gl_errors() -> Iterator[None]:
    """Once a context is open."""
    from OpenGL import GL
    from OpenGL.error import GLError

    try:
        yield
    except GLError as error:
        if error.err != GL.GL_OUT_OF_MEMORY:
            raise
        raise UserError(
            "The GPU is out of memory. Use a smaller size, fewer projectors on this machine "
            "(--projector), or a lower `quality` for the scene."
        ) from None
