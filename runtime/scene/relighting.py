"""The one pass over a scene's vectors that a change of light costs."""

from collections.abc import Sequence

import numpy as np
from OpenGL import GL

from cavebake.artifacts.formats import Transfer
from cavebake.artifacts.formats.choice import bounce_gains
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
        choices = transfer.choices
        self._choice_bases = [choice.cluster_bases() for choice in choices]
        self._choice_components = choices[0].weights.shape[1] if choices else 0
        self._first_shares = [transfer.first_share, *(choice.first_share for choice in choices)]
        self._chosen: Sequence[int] = ()
        weights = [transfer.weights, *(choice.weights for choice in choices)]
        self._weights = BufferTexture.joining(weights, GL.GL_RGBA16F)
        self._choice_terms = BufferTexture.joining([c.lamp_terms for c in choices], GL.GL_R32I)
        self._lamp_terms = BufferTexture.holding(transfer.lamp_terms, GL.GL_RG32UI)
        own_colours = len(self._is_masked) * self._components
        more_colours = len(self._is_masked) * self._choice_components * len(choices)
        self._colours = BufferTexture(own_colours + more_colours, GL.GL_RGBA32F)
        self._program = Program("relight.vert", captured=["white_radiance"])
        self.white_radiance = BufferTexture(self._count, GL.GL_RGBA32F)
        # The part of it that comes straight from the lamps that are traced.
        self.lamp_radiance = BufferTexture(self._count if self._groups else 0, GL.GL_RGBA32F)
        has_relief = len(transfer.bounce_directions) > 0
        self._moments = BufferTexture(2 * own_colours * has_relief, GL.GL_RGBA32F)
        self._moment_program = (
            Program("moments.vert", captured=["sky_moment"]) if has_relief else None
        )
        self.sky_moments = BufferTexture(self._count * has_relief, GL.GL_RGBA32F)

    def take_sky(self, lighting: Lighting, chosen: Sequence[int]) -> None:
        """`chosen` are numbers among the transfer's choices."""
        self._chosen = chosen
        shares = self._first_shares
        self._gains = bounce_gains(shares[0], [shares[1 + number] for number in chosen])
        colours = np.empty((len(self._is_masked), self._components, 4), np.float32)
        colours[..., :3] = self._bases.colours(lighting, self._gains[0])
        colours[..., 3] = self._is_masked[:, None]
        self._colours.buffer.fill(colours)
        for number, gain in zip(chosen, self._gains[1:], strict=True):
            own = self._choice_bases[number].colours(lighting, gain).reshape(-1, 3)
            self._colours.buffer.fill(own, colours.nbytes + number * len(own) * 16, width=4)
        if self._moment_program:
            self._moments.buffer.fill(self._bases.moments(lighting))
            self._moment_program.use(
                weights=self._weights, moments=self._moments, components=self._components
            )
            self._capture(self.sky_moments)

    def run(self, lamps: GpuLamps) -> None:
        levels = lamps.levels
        self._relight(self.white_radiance, True, levels, levels)
        if lamps.kinds:
            self._relight(self.lamp_radiance, False, levels * lamps.is_traced[:, None], 0 * levels)

    def release(self) -> None:
        inputs = self._vectors, self._weights, self._colours, self._moments, self._lamp_terms
        for part in (
            *inputs,
            self._choice_terms,
            self.white_radiance,
            self.lamp_radiance,
            self.sky_moments,
        ):
            part.release()

    def _relight(
        self, target: BufferTexture, is_whole: bool, direct: Array, bounced: Array
    ) -> None:
        self._program.use(
            weights=self._weights,
            colours=self._colours,
            vectors=self._count,
            clusters=len(self._is_masked),
            components=self._components * is_whole,
            choice_components=self._choice_components,
            choice_terms=self._choice_terms,
            chosen_count=len(self._chosen) * is_whole,
            chosen=np.column_stack([self._gains[1:], self._chosen])
            if self._chosen
            else np.zeros(4),
            default_gain=self._gains[0],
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
