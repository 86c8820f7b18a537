"""The one pass over a scene's vectors that a change of light costs."""

import numpy as np
from OpenGL import GL

from cavebake.artifacts.formats import Transfer
from cavebake.maths.geometry import Array
from cavebake.runtime.gl.program import Program
from cavebake.runtime.gl.state import enabled
from cavebake.runtime.gl.storage import BufferTexture, VertexArray
from cavebake.runtime.scene.lamps import GpuLamps
from cavebake.shading.relight import Lighting


class Relighting:
    def __init__(self, transfer: Transfer) -> None:
        self._count, self._components = transfer.weights.shape
        self._groups = len(transfer.lamps.groups)
        self._bases = transfer.cluster_bases()
        self._is_masked = np.asarray(transfer.cluster_inside) & transfer.window_mask
        self._vectors = VertexArray(transfer.clusters, transfer.bounce_directions)
        self._weights = BufferTexture.holding(transfer.weights, GL.GL_RGBA16F)
        self._lamp_terms = BufferTexture.holding(transfer.lamp_terms, GL.GL_RG32UI)
        self._colours = BufferTexture(len(self._is_masked) * self._components, GL.GL_RGBA32F)
        self._program = Program("relight.vert", captured=["white_radiance"])
        self.white_radiance = BufferTexture(self._count, GL.GL_RGBA32F)
        # The part of it that comes straight from the lamps that are traced.
        self.lamp_radiance = BufferTexture(self._count if self._groups else 0, GL.GL_RGBA32F)
        has_relief = len(transfer.bounce_directions) > 0
        self._moments = BufferTexture(2 * self._colours.count * has_relief, GL.GL_RGBA32F)
        self._moment_program = (
            Program("moments.vert", captured=["sky_moment"]) if has_relief else None
        )
        self.sky_moments = BufferTexture(self._count * has_relief, GL.GL_RGBA32F)

    def take_sky(self, lighting: Lighting) -> None:
        colours = np.empty((len(self._is_masked), self._components, 4), np.float32)
        colours[..., :3] = self._bases.colours(lighting)
        colours[..., 3] = self._is_masked[:, None]
        self._colours.buffer.fill(colours)
        if self._moment_program:
            self._moments.buffer.fill(self._bases.moments(lighting))
            self._moment_program.use(
                weights=self._weights, moments=self._moments, components=self._components
            )
            self._capture(self.sky_moments)

    def run(self, lamps: GpuLamps) -> None:
        levels = lamps.levels
        self._relight(self.white_radiance, self._components, levels, levels)
        if lamps.kinds:
            self._relight(self.lamp_radiance, 0, levels * lamps.is_traced[:, None], 0 * levels)

    def release(self) -> None:
        inputs = self._vectors, self._weights, self._colours, self._moments, self._lamp_terms
        for part in (*inputs, self.white_radiance, self.lamp_radiance, self.sky_moments):
            part.release()

    def _relight(
        self, target: BufferTexture, components: int, direct: Array, bounced: Array
    ) -> None:
        self._program.use(
            weights=self._weights,
            colours=self._colours,
            components=components,
            lamp_terms=self._lamp_terms,
            groups=self._groups,
            direct_levels=direct,
            bounced_levels=bounced,
        )
        self._capture(target)

    def _capture(self, target: BufferTexture) -> None:
        """What the program in use gives for each vector."""
        self._vectors.bind()
        GL.glBindBufferBase(GL.GL_TRANSFORM_FEEDBACK_BUFFER, 0, target.buffer.name)
        with enabled(GL.GL_RASTERIZER_DISCARD):
            GL.glBeginTransformFeedback(GL.GL_POINTS)
            GL.glDrawArrays(GL.GL_POINTS, 0, self._count)
            GL.glEndTransformFeedback()
        GL.glBindBufferBase(GL.GL_TRANSFORM_FEEDBACK_BUFFER, 0, 0)
