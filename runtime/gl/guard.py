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


def _named(name: str) -> Any:
    return getattr(GL, f"GL_{name}")


def _integers(*names: str) -> list[int]:
    values = np.zeros((len(names), 16), np.int32)
    for name, row in zip(names, values, strict=True):
        GL.glGetIntegerv(_named(name), row)
    return values[0, :4].tolist() if len(names) == 1 else values[:, 0].tolist()


def _one(name: str) -> int:
    return _integers(name)[0]


class Snapshot:
    def __init__(self) -> None:
        self.framebuffer, self.viewport = _one("DRAW_FRAMEBUFFER_BINDING"), _integers("VIEWPORT")
        self._steps: list[Callable[[], object]] = []
        keep, active = self._keep, _one("ACTIVE_TEXTURE")
        for switch in map(_named, _SWITCHES.split()):
            keep(GL.glEnable if GL.glIsEnabled(switch) else GL.glDisable, switch)
        for name in _STORES:
            keep(GL.glPixelStorei, _named(name), _one(name))
        feedback = np.zeros(4, np.int32)
        GL.glGetIntegeri_v(GL.GL_TRANSFORM_FEEDBACK_BUFFER_BINDING, 0, feedback)
        keep(GL.glBindBufferBase, GL.GL_TRANSFORM_FEEDBACK_BUFFER, 0, int(feedback[0]))
        for name in _BUFFERS:
            query = f"{name}_BUFFER" + "_BINDING" * (not name.startswith("COPY"))
            keep(GL.glBindBuffer, _named(f"{name}_BUFFER"), _one(query))
        for unit in range(_UNITS):
            GL.glActiveTexture(GL.GL_TEXTURE0 + unit)
            keep(GL.glActiveTexture, GL.GL_TEXTURE0 + unit)
            keep(GL.glBindTexture, GL.GL_TEXTURE_2D, _one("TEXTURE_BINDING_2D"))
            keep(GL.glBindTexture, GL.GL_TEXTURE_BUFFER, _one("TEXTURE_BINDING_BUFFER"))
            keep(GL.glBindTexture, GL.GL_TEXTURE_2D_ARRAY, _one("TEXTURE_BINDING_2D_ARRAY"))
            keep(GL.glBindSampler, unit, _one("SAMPLER_BINDING"))
        GL.glActiveTexture(active)
        keep(GL.glActiveTexture, active)
        for face, prefix in ((GL.GL_FRONT, "STENCIL_"), (GL.GL_BACK, "STENCIL_BACK_")):
            test, reference, mask, *actions, writes = _integers(*(prefix + end for end in _STENCIL))
            keep(GL.glStencilFuncSeparate, face, test, reference, mask & 0xFFFFFFFF)
            keep(GL.glStencilOpSeparate, face, *actions)
            keep(GL.glStencilMaskSeparate, face, writes & 0xFFFFFFFF)
        keep(
            GL.glBlendFuncSeparate,
            *_integers("BLEND_SRC_RGB", "BLEND_DST_RGB", "BLEND_SRC_ALPHA", "BLEND_DST_ALPHA"),
        )
        keep(GL.glBlendEquationSeparate, *_integers("BLEND_EQUATION_RGB", "BLEND_EQUATION_ALPHA"))
        for setter, name in (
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
        ):
            keep(setter, _one(name))
        keep(GL.glColorMask, *_integers("COLOR_WRITEMASK"))
        keep(GL.glScissor, *_integers("SCISSOR_BOX"))
        keep(
            GL.glPolygonOffset,
            *(GL.glGetFloatv(_named(f"POLYGON_OFFSET_{n}")) for n in ("FACTOR", "UNITS")),
        )
        keep(GL.glClearColor, *GL.glGetFloatv(GL.GL_COLOR_CLEAR_VALUE))
        keep(GL.glClearDepth, float(GL.glGetDoublev(GL.GL_DEPTH_CLEAR_VALUE)))
        keep(GL.glDepthRange, *GL.glGetDoublev(GL.GL_DEPTH_RANGE))

    def bind_framebuffer(self) -> None:
        GL.glBindFramebuffer(GL.GL_DRAW_FRAMEBUFFER, self.framebuffer)
        GL.glViewport(*self.viewport)

    def restore(self) -> None:
        for step in self._steps:
            step()
        self.bind_framebuffer()

    def _keep(self, setter: Any, *values: object) -> None:
        self._steps.append(partial(setter, *values))


def reset() -> None:
    """To the state of a new context, as far as our passes rely on it."""
    for name in _SWITCHES.split():
        (GL.glEnable if name == "MULTISAMPLE" else GL.glDisable)(_named(name))
    for name in _STORES:
        GL.glPixelStorei(_named(name), 4 * name.endswith("ALIGNMENT"))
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
