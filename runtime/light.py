"""A light on the GPU: the sky behind everything, and the harmonics that light a scene."""

from pathlib import Path

import numpy as np
from OpenGL import GL

from cavebake.artifacts import store
from cavebake.artifacts.formats import Light

from .gl.storage import Image


class GpuLight:
    def __init__(self, light: Light) -> None:
        self.coefficients = np.asarray(light.coefficients)
        self.sky = Image.holding(light.sky, GL.GL_RGB32F).wrap("repeat", "clamp")

    @classmethod
    def load(cls, path: Path | None) -> "GpuLight":
        """Without a path, 1 cd/m2 from everywhere: for a project that has no light yet."""
        if path is None:
            return cls(Light.uniform((1.0, 1.0, 1.0)))
        with store.opened(path, Light) as light:
            return cls(light)
