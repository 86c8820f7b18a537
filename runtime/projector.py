"""A projector's baked maps on the GPU."""

import numpy as np
from OpenGL import GL

from cavebake.artifacts.formats import ProjectorMaps

from .gl.storage import Image


class GpuProjector:
    def __init__(self, maps: ProjectorMaps) -> None:
        self.warp = Image.holding(maps.warp, GL.GL_RGBA32F)
        self.blend = Image.holding(maps.blend, GL.GL_R32F)
        self.tile_bounds = np.asarray(maps.tile_bounds, float)
        self.tile_pitch = np.asarray(maps.tile_pitch, float)
        self.size = self.warp.size

    def release(self) -> None:
        self.warp.release()
        self.blend.release()
