"""A scene's windows on the GPU."""

from collections.abc import Mapping, Sequence
from functools import cache

import numpy as np
from OpenGL import GL

from cavebake.artifacts.formats import Transfer

from ..gl.program import Program
from ..gl.storage import VertexArray


class Windows:
    def __init__(self, transfer: Transfer) -> None:
        self._triangles = VertexArray(transfer.windows, transfer.window_normals)
        self._count, transmittance = len(transfer.windows), np.array(transfer.window_transmittance)
        self.reflect = transfer.window_ior > 1
        self.show = self.reflect or bool((transmittance < 1).any())
        self.flags = ["PANES"] * self.reflect
        self.uniforms = {"transmittance": transmittance, "window_ior": transfer.window_ior}
        self._program = cache(lambda shader, *flags: Program("pane.vert", shader, flags=flags))

    def draw(self, shader: str, flags: Sequence[str], uniforms: Mapping[str, object]) -> None:
        self._program(shader, *self.flags, *flags).offer(**self.uniforms, **uniforms)
        self._triangles.bind()
        GL.glDrawArrays(GL.GL_TRIANGLES, 0, 3 * self._count)

    def release(self) -> None:
        self._triangles.release()
