"""A projector's baked maps on the GPU, and the settings of shaders/projector.glsl."""

import numpy as np
from OpenGL import GL

from cavebake.artifacts.formats import ProjectorMaps
from cavebake.maths.gain import gain_of
from cavebake.maths.geometry import Array, unit
from cavebake.maths.screen_samples import ScreenSamples
from cavebake.runtime.display.settings import Correction
from cavebake.runtime.gl.storage import Texture2D

_LEAST_NORMALISATION = 0.1  # a head that grazes one screen must not black out the rest


class GpuProjector:
    def __init__(self, maps: ProjectorMaps) -> None:
        self.warp = Texture2D.holding(maps.warp, GL.GL_RGBA32F)
        self.size = self.warp.size
        self.tile_bounds = np.asarray(maps.tile_bounds, float)
        self.tile_pitch = np.asarray(maps.tile_pitch, float)
        self.homography = maps.homography[...]
        self.meter = maps.meter[...].astype(float)
        self.screen = ScreenSamples.of([self.meter])
        self.insets = maps.insets[...]
        self.frame = maps.frame[...]
        self._codes = Texture2D.holding(_codes_for(maps.response[...]), GL.GL_R32F)
        level = Texture2D.holding(maps.level, GL.GL_R32F if maps.level.ndim == 2 else GL.GL_RGB32F)
        self._blending = {
            "blend": Texture2D.holding(maps.blend, GL.GL_R32F),
            "level": level.grey() if maps.level.ndim == 2 else level,
            "lift": Texture2D.holding(maps.lift, GL.GL_R32F),
            "balance": maps.balance[...],
        }
        self._gain = maps.gain[...]
        self._samples = np.asarray(maps.gain_samples, float)
        self._hot_spots = {}
        if len(self._samples):
            self._hot_spots = {
                "screen_gain": Texture2D.holding(self._gain, GL.GL_RG32F),
                "normals": Texture2D.holding(maps.normals, GL.GL_RGB16F),
                "lens": maps.position[...],
            }

    def settings(self, head: Array, correction: Correction) -> tuple[list[str], dict[str, object]]:
        """The shader's flags and uniforms."""
        flags = []
        uniforms: dict[str, object] = {"warp": self.warp}
        if correction.blended:
            flags.append("BLENDED")
            uniforms |= self._blending
        if not correction.linear:
            flags.append("SIGNAL")
            uniforms["codes"] = self._codes
        if correction.gain != 1:
            flags.append("GAINED")
            uniforms["gain"] = correction.gain
        if self._hot_spots and correction.hot_spots:
            flags += ["HOT_SPOTS", *["BY_INCIDENCE"] * (len(self._gain) > 1)]
            uniforms |= self._hot_spots | {"head": head}
            uniforms["normalisation"] = self._normalisation(head, correction)
            if correction.hot_spots == 1:
                flags.append("FULL_STRENGTH")
            else:
                uniforms["strength"] = correction.hot_spots
        return flags, uniforms

    def release(self) -> None:
        for part in (self.warp, self._codes, *self._blending.values(), *self._hot_spots.values()):
            if isinstance(part, Texture2D):
                part.release()

    def _normalisation(self, head: Array, correction: Correction) -> float:
        """Brings the rig's dimmest point to full drive. Every projector holds the same samples,
        so all agree, and the least of some continuous functions of the head is continuous."""
        points, normals, rays, level = np.hsplit(self._samples, [3, 6, 9])
        seen = gain_of(self._gain, normals, rays, unit(head - points)) ** correction.hot_spots
        if correction.blended:
            seen = seen / np.maximum(level[:, 0], 1e-6)
        return max(float(seen.min()), _LEAST_NORMALISATION)


def _codes_for(response: Array) -> Array:
    """(1, N): the code, with its fraction, for even steps of drive ** (1 / 2.2)."""
    curve = response ** (1 / 2.2) + np.linspace(0, 1e-9, len(response))  # rising even where flat
    codes = np.interp(np.linspace(0, 1, 1024) * curve[-1], curve, np.arange(len(response)))
    return codes[None].astype(np.float32)
