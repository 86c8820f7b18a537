"""A scene's panels on the GPU."""

from collections.abc import Callable
from functools import cache

import numpy as np
from OpenGL import GL

from cavebake.artifacts.formats import Panel, Transfer
from cavebake.artifacts.formats.panel import level_of_panel
from cavebake.maths.geometry import Array
from cavebake.maths.partition import Partition
from cavebake.runtime.gl.program import Program
from cavebake.runtime.gl.storage import Texture2D, VertexArray
from cavebake.runtime.panels.estimates import Reflection
from cavebake.runtime.panels.gatherer import CONVERGED, Gatherer
from cavebake.runtime.scene.partition import settings_of


class _GpuPanel:
    def __init__(self, panel: Panel, origin: Array) -> None:
        self.covered, self.count = np.isfinite(panel.points[..., 0]), 3 * len(panel.triangles)
        self.vertices = VertexArray((panel.triangles - origin).astype(np.float32), panel.uvs)
        self.levels = panel.black, panel.white
        self.shown: Reflection | None = None
        self.images = {
            "picture": Texture2D.holding(panel.image, GL.GL_SRGB8_ALPHA8).with_mipmaps(),
            "normals": Texture2D.holding(panel.normals, GL.GL_RGB16F),
            "falloff": Texture2D.holding(panel.falloff[None].astype(np.float32), GL.GL_R32F),
            "reflected": Texture2D.holding(np.zeros((1, 1, 4), np.float32), GL.GL_RGBA32F),
        }

    def show(self, estimate: Reflection) -> None:
        pixels = np.zeros((*self.covered.shape, 4), np.float32)
        pixels[self.covered, :3], pixels[..., 3] = estimate.colours, self.covered
        self.images["reflected"].release()
        self.images["reflected"] = Texture2D.holding(pixels, GL.GL_RGBA32F).with_mipmaps()
        self.shown = estimate


class Panels:
    def __init__(
        self,
        transfer: Transfer,
        panels: dict[str, Panel],
        sky_pixels: Callable[[str | None], Array],
    ) -> None:
        self.gatherer = Gatherer(transfer, [*panels.values()], sky_pixels)
        self._names, self._materials = [*panels], transfer.materials
        self._panels = [_GpuPanel(panel, transfer.origin) for panel in panels.values()]
        self._program = cache(lambda *flags: Program("panel.vert", "panel.frag", flags=flags))
        self.sizes = [int(panel.covered.sum()) for panel in self._panels]

    @property
    def has_news(self) -> bool:
        return any(panel.shown is not self.gatherer.best(n) for n, panel in enumerate(self._panels))

    def take_news(self) -> None:
        for number, panel in enumerate(self._panels):
            if (estimate := self.gatherer.best(number)) and estimate is not panel.shown:
                panel.show(estimate)

    def draw(self, clip: Array, eye: Array, partition: Partition | None, dimmers: Array) -> None:
        flags, planes = settings_of(partition)
        for name, panel in zip(self._names, self._panels, strict=True):
            blur = np.log2(CONVERGED / panel.shown.samples) / 2 if panel.shown else 0
            self._program(*flags).use(
                clip_from_scene=clip,
                eye=eye,
                levels=panel.levels,
                blur=blur,
                dimmer=level_of_panel(name, self._materials, dimmers),
                **panel.images,
                **planes,
            )
            panel.vertices.bind()
            GL.glDrawArrays(GL.GL_TRIANGLES, 0, panel.count)

    def release(self) -> None:
        self.gatherer.release()
        for panel in self._panels:
            panel.vertices.release()
            for image in panel.images.values():
                image.release()
