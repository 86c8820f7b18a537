"""The one pass over a scene's vectors that a change of light costs."""

import numpy as np
from OpenGL import GL

from cavebake.artifacts.formats import Transfer
from cavebake.shading.relight import Lighting

from ..gl.program import Program
from ..gl.storage import Buffer, BufferTexture, VertexArray


class Relighting:
    def __init__(self, transfer: Transfer) -> None:
        self._count, self._components = transfer.weights.shape
        self._bases = transfer.cluster_bases()
        self._needs_window = np.asarray(transfer.cluster_inside) & transfer.window_mask
        self._clusters = VertexArray(transfer.clusters)
        self._weights = BufferTexture(Buffer.holding(transfer.weights), GL.GL_RGBA16F, 8)
        self._colours = BufferTexture(
            Buffer(16 * len(self._needs_window) * self._components), GL.GL_RGBA32F, 16
        )
        self._program = Program("relight.vert", captured=["white_radiance"])
        self.white_radiance = BufferTexture(Buffer(16 * self._count), GL.GL_RGBA32F, 16)

    def run(self, lighting: Lighting) -> None:
        colours = np.empty((len(self._needs_window), self._components, 4), np.float32)
        colours[..., :3] = self._bases.colours(lighting)
        colours[..., 3] = self._needs_window[:, None]
        self._colours.buffer.fill(colours)
        self._program.use(weights=self._weights, colours=self._colours, components=self._components)
        self._clusters.bind()
        GL.glBindBufferBase(GL.GL_TRANSFORM_FEEDBACK_BUFFER, 0, self.white_radiance.buffer.name)
        GL.glEnable(GL.GL_RASTERIZER_DISCARD)
        GL.glBeginTransformFeedback(GL.GL_POINTS)
        GL.glDrawArrays(GL.GL_POINTS, 0, self._count)
        GL.glEndTransformFeedback()
        GL.glDisable(GL.GL_RASTERIZER_DISCARD)
        GL.glBindBufferBase(GL.GL_TRANSFORM_FEEDBACK_BUFFER, 0, 0)

    def release(self) -> None:
        for part in (self._clusters, self._weights, self._colours, self.white_radiance):
            part.release()
