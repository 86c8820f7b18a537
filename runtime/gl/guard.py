"""Another program's OpenGL state, put aside while we draw."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any

import numpy as np
from OpenGL import GL

_UNITS = 25  # one for uploads, and the most that our shaders read: 12 maps and 12 tables of light
_SWITCHES = (
    "BLEND CULL_FACE DEPTH_TEST DEPTH_CLAMP SCISSOR_TEST STENCIL_TEST RASTERIZER_DISCARD "
    "POLYGON_OFFSET_FILL FRAMEBUFFER_SRGB SAMPLE_ALPHA_TO_COVERAGE SAMPLE_COVERAGE COLOR_LOGIC_OP "
    "PRIMITIVE_RESTART MULTISAMPLE " + " ".join(f"CLIP_DISTANCE{n}" for n in range(6))
)
_STORES = [
    f"{direction}PACK_{what}"
    for direction in ("", "UN")
    for what in ("ALIGNMENT", "ROW_LENGTH", "SKIP_ROWS", "SKIP_PIXELS", "SWAP_BYTES")
]
_STENCIL = "FUNC", "REF", "VALUE_MASK", "FAIL", "PASS_DEPTH_FAIL", "PASS_DEPTH_PASS", "WRITEMASK"
_BUFFERS = "ARRAY", "PIXEL_PACK", "PIXEL_UNPACK", "COPY_READ", "COPY_WRITE", "TRANSFORM_FEEDBACK"
_INTEGER_STATE = (  # each setter, and the names of its arguments' values
    (GL.glBlendFuncSeparate, "BLEND_SRC_RGB BLEND_DST_RGB BLEND_SRC_ALPHA BLEND_DST_ALPHA"),
    (GL.glBlendEquationSeparate, "BLEND_EQUATION_RGB BLEND_EQUATION_ALPHA"),
    (GL.glUseProgram, "CURRENT_PROGRAM"),
    (GL.glBindVertexArray, "VERTEX_ARRAY_BINDING"),
    (GL.glDepthFunc, "DEPTH_FUNC"),
    (GL.glDepthMask, "DEPTH_WRITEMASK"),
    (GL.glCullFace, "CULL_FACE_MODE"),
    (GL.glFrontFace, "FRONT_FACE"),
    (GL.glClearStencil, "STENCIL_CLEAR_VALUE"),
    (partial(GL.glPolygonMode, GL.GL_FRONT_AND_BACK), "POLYGON_MODE"),
    (partial(GL.glBindRenderbuffer, GL.GL_RENDERBUFFER), "RENDERBUFFER_BINDING"),
    (partial(GL.glBindFramebuffer, GL.GL_READ_FRAMEBUFFER), "READ_FRAMEBUFFER_BINDING"),
)


def _named(name: str) -> Any:
    return getattr(GL, f"GL_{name}")


def _integers(name: str) -> list[int]:
    """A value of up to four numbers."""
    values = np.zeros(16, np.int32)
    GL.glGetIntegerv(_named(name), values)
    return [*values[:4].tolist()]


def _integer(name: str) -> int:
    return _integers(name)[0]


class Snapshot:
    """The state as it is now, as the calls that would set it again."""

    def __init__(self) -> None:
        self.framebuffer = _integer("DRAW_FRAMEBUFFER_BINDING")
        self.viewport = _integers("VIEWPORT")
        self._steps: list[Callable[[], object]] = []
        self._keep_buffers()
        self._keep_textures()
        self._keep_stencil()
        for switch in map(_named, _SWITCHES.split()):
            self._keep(GL.glEnable if GL.glIsEnabled(switch) else GL.glDisable, switch)
        for setter, names in _INTEGER_STATE:
            self._keep(setter, *map(_integer, names.split()))
        offset = [GL.glGetFloatv(_named(f"POLYGON_OFFSET_{end}")) for end in ("FACTOR", "UNITS")]
        self._keep(GL.glPolygonOffset, *offset)
        self._keep(GL.glColorMask, *_integers("COLOR_WRITEMASK"))
        self._keep(GL.glScissor, *_integers("SCISSOR_BOX"))
        self._keep(GL.glClearColor, *GL.glGetFloatv(GL.GL_COLOR_CLEAR_VALUE))
        self._keep(GL.glClearDepth, float(GL.glGetDoublev(GL.GL_DEPTH_CLEAR_VALUE)))
        self._keep(GL.glDepthRange, *GL.glGetDoublev(GL.GL_DEPTH_RANGE))

    def bind_framebuffer(self) -> None:
        GL.glBindFramebuffer(GL.GL_DRAW_FRAMEBUFFER, self.framebuffer)
        GL.glViewport(*self.viewport)

    def restore(self) -> None:
        for step in self._steps:
            step()
        self.bind_framebuffer()

    def _keep(self, setter: Any, *values: object) -> None:
        self._steps.append(partial(setter, *values))

    def _keep_buffers(self) -> None:
        for name in _STORES:
            self._keep(GL.glPixelStorei, _named(name), _integer(name))
        feedback = np.zeros(4, np.int32)
        GL.glGetIntegeri_v(GL.GL_TRANSFORM_FEEDBACK_BUFFER_BINDING, 0, feedback)
        self._keep(GL.glBindBufferBase, GL.GL_TRANSFORM_FEEDBACK_BUFFER, 0, int(feedback[0]))
        for name in _BUFFERS:
            query = f"{name}_BUFFER" if name.startswith("COPY") else f"{name}_BUFFER_BINDING"
            self._keep(GL.glBindBuffer, _named(f"{name}_BUFFER"), _integer(query))

    def _keep_textures(self) -> None:
        active = _integer("ACTIVE_TEXTURE")
        for unit in range(_UNITS):
            GL.glActiveTexture(GL.GL_TEXTURE0 + unit)
            self._keep(GL.glActiveTexture, GL.GL_TEXTURE0 + unit)
            for kind in ("2D", "BUFFER", "2D_ARRAY"):
                bound = _integer(f"TEXTURE_BINDING_{kind}")
                self._keep(GL.glBindTexture, _named(f"TEXTURE_{kind}"), bound)
            self._keep(GL.glBindSampler, unit, _integer("SAMPLER_BINDING"))
        GL.glActiveTexture(active)
        self._keep(GL.glActiveTexture, active)

    def _keep_stencil(self) -> None:
        for face, prefix in ((GL.GL_FRONT, "STENCIL_"), (GL.GL_BACK, "STENCIL_BACK_")):
            test, reference, mask, *actions, writes = (_integer(prefix + end) for end in _STENCIL)
            self._keep(GL.glStencilFuncSeparate, face, test, reference, mask & 0xFFFFFFFF)
            self._keep(GL.glStencilOpSeparate, face, *actions)
            self._keep(GL.glStencilMaskSeparate, face, writes & 0xFFFFFFFF)


def reset() -> None:
    """To the state of a new context, as far as our passes rely on it."""
    for name in _SWITCHES.split():
        (GL.glEnable if name == "MULTISAMPLE" else GL.glDisable)(_named(name))
    for name in _STORES:
        GL.glPixelStorei(_named(name), 4 if name.endswith("ALIGNMENT") else 0)
    for unit in range(_UNITS):
        GL.glBindSampler(unit, 0)
    GL.glBindBuffer(GL.GL_PIXEL_PACK_BUFFER, 0)
    GL.glBindBuffer(GL.GL_PIXEL_UNPACK_BUFFER, 0)
    GL.glBlendEquation(GL.GL_FUNC_ADD)
    GL.glColorMask(True, True, True, True)
    GL.glDepthMask(True)
    GL.glStencilMask(0xFF)
    GL.glFrontFace(GL.GL_CCW)
    GL.glPolygonMode(GL.GL_FRONT_AND_BACK, GL.GL_FILL)
    GL.glClearColor(0, 0, 0, 0)
    GL.glClearDepth(1)
    GL.glClearStencil(0)
    GL.glDepthRange(0, 1)


@contextmanager
def guarded() -> Iterator[Snapshot]:
    theirs = Snapshot()
    try:
        reset()
        yield theirs
    finally:
        theirs.restore()
