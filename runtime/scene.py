"""A baked scene on the GPU: lit once for each change of light, then drawn from anywhere."""

import ctypes
from itertools import pairwise
from pathlib import Path

import numpy as np
from OpenGL import GL

from cavebake import harmonics
from cavebake.artifacts import store
from cavebake.artifacts.formats import Transfer
from cavebake.geometry import Array, turn_about_y

from .camera import Camera, near_plane
from .gl.program import Program
from .gl.storage import Buffer, Image, Table
from .light import GpuLight


class GpuScene:
    def __init__(self, transfer: Transfer) -> None:
        self.origin, self.bounds = np.asarray(transfer.origin), np.asarray(transfer.bounds)
        self.scene_from_file = np.asarray(transfer.scene_from_file)
        self._count, self._terms = transfer.vectors.shape[:2]
        self._vectors = Table(Buffer.holding(transfer.vectors), GL.GL_RGBA16F, 8)
        self._light = Table(Buffer(16 * self._terms), GL.GL_RGBA32F, 16)
        self._white_radiance = Table(Buffer(16 * self._count), GL.GL_RGBA32F, 16)
        self._lit_by: tuple[GpuLight, float] | None = None

        self._surface = _vertex_array(
            transfer.positions, transfer.uvs, transfer.colours, transfer.sides
        )
        GL.glBindBuffer(GL.GL_ELEMENT_ARRAY_BUFFER, Buffer.holding(transfer.faces).name)
        self._materials = list(
            zip(transfer.materials, pairwise(transfer.material_starts[...].tolist()), strict=True)
        )
        self._textures = [
            Image.holding(t.pixels, GL.GL_SRGB8_ALPHA8).wrap(t.wrap_u, t.wrap_v).with_mipmaps()
            for t in transfer.textures
        ]
        self._untextured = Image((1, 1), GL.GL_RGBA8)
        self._windows, self._window_count = _vertex_array(transfer.windows), len(transfer.windows)
        self._transmittance = np.full(3, transfer.window_transmittance)

        self._no_vertices = GL.glGenVertexArrays(1)
        self._relight = Program("relight.vert", None, captured=["white_radiance"])
        self._opaque = Program("scene.vert", "scene.frag")
        self._glass = Program("glass.vert", "glass.frag")

    @classmethod
    def load(cls, path: Path) -> "GpuScene":
        with store.opened(path, Transfer) as transfer:
            return cls(transfer)

    def light_with(self, light: GpuLight, turn: float) -> None:
        if self._lit_by == (light, turn):
            return
        turned = harmonics.rotate(light.coefficients[: self._terms], turn_about_y(turn))
        self._light.buffer.fill(np.pad(turned, ((0, 0), (0, 1))).astype(np.float32))
        self._relight.use(vectors=self._vectors, light=self._light, terms=self._terms)
        GL.glBindVertexArray(self._no_vertices)
        GL.glBindBufferBase(GL.GL_TRANSFORM_FEEDBACK_BUFFER, 0, self._white_radiance.buffer.name)
        GL.glEnable(GL.GL_RASTERIZER_DISCARD)
        GL.glBeginTransformFeedback(GL.GL_POINTS)
        GL.glDrawArrays(GL.GL_POINTS, 0, self._count)
        GL.glEndTransformFeedback()
        GL.glDisable(GL.GL_RASTERIZER_DISCARD)
        GL.glBindBufferBase(GL.GL_TRANSFORM_FEEDBACK_BUFFER, 0, 0)
        self._lit_by = light, turn

    def draw_opaque(self, camera: Camera) -> None:
        self._opaque.use(clip_from_scene=self._clip(camera), white_radiance=self._white_radiance)
        GL.glBindVertexArray(self._surface)
        for material, (start, stop) in self._materials:
            textured = material.texture >= 0
            image = self._textures[material.texture] if textured else self._untextured
            self._opaque.use(colour=material.colour, textured=textured, base_colour=image)
            offset = ctypes.c_void_p(12 * start)
            GL.glDrawElements(GL.GL_TRIANGLES, 3 * (stop - start), GL.GL_UNSIGNED_INT, offset)

    def draw_windows(self, camera: Camera) -> None:
        """Dim what lies behind glass. As in the bake, a pane's two skins count once."""
        if (self._transmittance == 1).all():
            return
        self._glass.use(clip_from_scene=self._clip(camera), transmittance=self._transmittance)
        GL.glBindVertexArray(self._windows)
        GL.glDepthMask(False)
        GL.glEnable(GL.GL_BLEND)
        GL.glBlendFunc(GL.GL_ZERO, GL.GL_SRC_COLOR)
        GL.glEnable(GL.GL_STENCIL_TEST)
        GL.glStencilFunc(GL.GL_EQUAL, 0, 0xFF)
        GL.glStencilOp(GL.GL_KEEP, GL.GL_KEEP, GL.GL_INCR)
        GL.glDrawArrays(GL.GL_TRIANGLES, 0, 3 * self._window_count)
        GL.glDisable(GL.GL_STENCIL_TEST)
        GL.glDisable(GL.GL_BLEND)
        GL.glDepthMask(True)

    def _clip(self, camera: Camera) -> Array:
        return camera.clip_from_world(near_plane(camera.position, self.bounds))


def _vertex_array(*attributes: Array) -> int:
    name: int = GL.glGenVertexArrays(1)
    GL.glBindVertexArray(name)
    for location, values in enumerate(attributes):
        GL.glBindBuffer(GL.GL_ARRAY_BUFFER, Buffer.holding(values).name)
        GL.glEnableVertexAttribArray(location)
        if values.dtype.kind == "i":
            GL.glVertexAttribIPointer(location, values.shape[-1], GL.GL_INT, 0, None)
        else:
            kind = GL.GL_HALF_FLOAT if values.dtype.itemsize == 2 else GL.GL_FLOAT
            GL.glVertexAttribPointer(location, values.shape[-1], kind, False, 0, None)
    return name
