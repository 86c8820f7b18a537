"""The sun's view of a scene: the depth of what is opaque, and of the windows."""

from collections.abc import Callable

import numpy as np
from OpenGL import GL

from cavebake.maths.geometry import Array, lengths, world_from_camera
from cavebake.shading.relight import Lighting

from ..gl.program import Program
from ..gl.storage import Texture2D, largest_side

_SIDES = (4096, 2048)  # opaque, windows
_WIDEST_BLUR = 2.5  # texels; four taps leave gaps beyond this


class Shadows:
    def __init__(self, bounds: Array, viewing_distance: float) -> None:
        self._centre = bounds.mean(axis=0)
        self._radius = 0.505 * float(lengths(bounds[1] - bounds[0]))
        self._viewing_distance = viewing_distance
        self._program, self._framebuffer = Program("position.vert"), GL.glGenFramebuffers(1)
        self._maps = [_depth_map(min(side, largest_side())) for side in _SIDES]
        self.uniforms: dict[str, object] = {}

    def cast(self, lighting: Lighting, *draws: Callable[[], None]) -> None:
        """`draws` are of the opaque faces, and of the windows."""
        linear = (world_from_camera(-lighting.sun_direction) * [1, 1, -1]).T / self._radius
        matrix = np.vstack([np.column_stack([linear, -linear @ self._centre]), [0, 0, 0, 1]])
        self._program.use(clip_from_scene=matrix)
        GL.glBindFramebuffer(GL.GL_FRAMEBUFFER, self._framebuffer)
        GL.glDrawBuffer(GL.GL_NONE)
        GL.glReadBuffer(GL.GL_NONE)
        for depths, draw in zip(self._maps, draws, strict=True):
            GL.glFramebufferTexture(GL.GL_FRAMEBUFFER, GL.GL_DEPTH_ATTACHMENT, depths.name, 0)
            GL.glViewport(0, 0, *depths.size)
            GL.glClear(GL.GL_DEPTH_BUFFER_BIT)
            # The rim stays clear, so all beyond the map is lit.
            GL.glScissor(1, 1, depths.size[0] - 2, depths.size[1] - 2)
            GL.glEnable(GL.GL_SCISSOR_TEST)
            draw()
            GL.glDisable(GL.GL_SCISSOR_TEST)
        texel = 1 / self._maps[0].size[0]
        # What shades a thing is about half as far from it as the viewer is.
        penumbra = lighting.sun_radius * self._viewing_distance / 2 / (2 * self._radius)
        self.uniforms = {
            "shadow_from_scene": matrix,
            "opaque_depth": self._maps[0],
            "window_depth": self._maps[1],
            "sun_direction": lighting.sun_direction,
            "sun_radiance": lighting.sun_illuminance / np.pi,
            "texel": texel,
            "blur": np.clip(0.7 * penumbra, 0.7 * texel, _WIDEST_BLUR * texel),
        }

    def release(self) -> None:
        GL.glDeleteFramebuffers(1, [self._framebuffer])
        for depths in self._maps:
            depths.release()


def _depth_map(side: int) -> Texture2D:
    image = Texture2D((side, side), GL.GL_DEPTH_COMPONENT32F, GL.GL_DEPTH_COMPONENT).wrap(
        "clamp", "clamp"
    )
    GL.glTexParameteri(image.target, GL.GL_TEXTURE_COMPARE_MODE, GL.GL_COMPARE_REF_TO_TEXTURE)
    return image
