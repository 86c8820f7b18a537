"""A display in a scene on the GPU: its faces and picture, and the tables for its reflection."""

from itertools import product

import numpy as np
from OpenGL import GL

from cavebake.artifacts.formats import Panel
from cavebake.maths.geometry import Array, lengths
from cavebake.runtime.gl.program import Program
from cavebake.runtime.gl.storage import BufferTexture, GpuTexture, Texture2D, VertexArray


class GpuPanel:
    def __init__(self, panel: Panel, origin: Array, lamp_group: int) -> None:
        """`origin` is its scene's, and `lamp_group` the one whose dimmer it obeys."""
        self.lamp_group = lamp_group
        self.size = panel.points.shape[1], panel.points.shape[0]  # of its reflection
        self.texel_width = float(lengths(np.cross(*panel.steps))) ** 0.5

        corners = (panel.triangles - origin).reshape(-1, 3)
        self._bounds = np.array([corners.min(axis=0), corners.max(axis=0)])
        self._vertices = VertexArray(corners.astype(np.float32), panel.uvs)
        self._vertex_count = len(corners)

        is_covered = np.isfinite(panel.points[..., 0])
        points = np.dstack([np.nan_to_num(panel.points - origin), is_covered])
        middle = tuple(np.argwhere(is_covered)[is_covered.sum() // 2])
        table = np.concatenate([panel.brdf, panel.radial_sums, panel.azimuth_sums], axis=None)
        views, azimuths, radials, _ = panel.brdf.shape
        # Of shaders/panel.glsl and panel.frag.glsl.
        self.uniforms: dict[str, object] = {
            "picture": Texture2D.holding(panel.image, GL.GL_SRGB8_ALPHA8).with_mipmaps(),
            "falloff": Texture2D.holding(panel.falloff[None].astype(np.float32), GL.GL_R32F),
            "levels": (panel.black, panel.white),
            "points": Texture2D.holding(points.astype(np.float32), GL.GL_RGBA32F),
            "normals": Texture2D.holding(panel.normals, GL.GL_RGB32F),
            "steps": panel.steps,
            "middle": [points[middle][:3], panel.normals[middle]],
            "brdf_table": BufferTexture.holding(table.astype(np.float32), GL.GL_R32F),
            "views": views,
            "azimuths": azimuths,
            "radials": radials,
            "specular": panel.specular,
            "scatters": panel.brdf.any(),
        }

    def is_in_view(self, clip_from_scene: Array) -> bool:
        """False only if its box lies wholly beyond one side of the view."""
        corners = np.array([*product(*self._bounds.T, [1.0])])
        x, y, _, w = clip_from_scene @ corners.T
        return not any((side > w).all() for side in (x, -x, y, -y))

    def distance_from(self, point: Array) -> float:
        """To the nearest place in its box."""
        return float(lengths(point - point.clip(*self._bounds)))

    def draw(self, program: Program) -> None:
        program.offer(**self.uniforms)
        self._vertices.bind()
        GL.glDrawArrays(GL.GL_TRIANGLES, 0, self._vertex_count)

    def release(self) -> None:
        self._vertices.release()
        for value in self.uniforms.values():
            if isinstance(value, GpuTexture):
                value.release()
