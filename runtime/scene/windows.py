"""A scene's windows on the GPU, and the openings that the mask leaves beside them."""

from collections.abc import Mapping, Sequence
from functools import cache
from itertools import pairwise

import numpy as np
from OpenGL import GL

from cavebake.artifacts.formats import Transfer
from cavebake.runtime.gl.program import Program
from cavebake.runtime.gl.state import once_a_pixel
from cavebake.runtime.gl.storage import VertexArray

_OF_ANY_KIND = 0xFF  # in the stencil


class Windows:
    def __init__(self, transfer: Transfer) -> None:
        glazing = transfer.glazing()
        self.reflect = glazing.ior > 1
        self.show = self.reflect or glazing.is_tinted
        self._panes = VertexArray(glazing.panes, glazing.normals)
        self._starts = np.searchsorted(glazing.kinds, range(len(glazing.tints) + 1)).tolist()
        self._tints = glazing.tints
        self._openings = VertexArray(transfer.openings)
        self._opening_count = len(transfer.openings)
        self.flags = ["PANES"] * self.reflect + ["GLASS_SHOWS"] * self.show
        self.flags += ["SEVERAL_GLASSES"] * (len(glazing.tints) > 1)
        self.flags += ["OPENINGS"] * (self._opening_count > 0)
        self.uniforms = {"glass_tints": glazing.tints, "window_ior": glazing.ior}
        self._program = cache(lambda shader, *flags: Program("pane.vert", shader, flags=flags))

    def draw(self, shader: str, flags: Sequence[str], uniforms: Mapping[str, object]) -> None:
        self._use(shader, flags, uniforms)
        _draw_triangles(0, self._starts[-1])

    def draw_openings(self, uniforms: Mapping[str, object]) -> None:
        """Their depth alone."""
        self._use("nothing.frag", [], uniforms)
        self._openings.bind()
        _draw_triangles(0, self._opening_count)

    def draw_layers(
        self, shader: str, flags: Sequence[str], uniforms: Mapping[str, object]
    ) -> None:
        """In each pixel, the tint of each kind of glass once, and then one reflection. The stencil
        must be clear."""
        for kind, ends in enumerate(pairwise(self._starts)):
            if (self._tints[kind] < 1).any():
                self._use(shader, [], {**uniforms, "tint": self._tints[kind]})
                with once_a_pixel(kind + 1):
                    _draw_triangles(*ends)
        if self.reflect:
            with once_a_pixel(_OF_ANY_KIND):
                self.draw(shader, ["REFLECTING", *flags], uniforms)

    def release(self) -> None:
        self._panes.release()
        self._openings.release()

    def _use(self, shader: str, flags: Sequence[str], uniforms: Mapping[str, object]) -> None:
        self._program(shader, *self.flags, *flags).offer(**self.uniforms, **uniforms)
        self._panes.bind()


def _draw_triangles(start: int, stop: int) -> None:
    GL.glDrawArrays(GL.GL_TRIANGLES, 3 * start, 3 * (stop - start))
