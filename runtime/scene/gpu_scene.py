"""A baked scene on the GPU: lit once for each change of light, then drawn from anywhere."""

from dataclasses import replace

import numpy as np
from OpenGL import GL

from cavebake.artifacts.formats import Transfer
from cavebake.maths.camera import Camera, near_plane
from cavebake.maths.geometry import Array
from cavebake.maths.partition import Partition
from cavebake.shading.ggx_albedo import ggx_albedos

from ..gl.program import Program
from ..gl.storage import Buffer, BufferTexture, Texture2D, VertexArray
from .geometry import Geometry
from .hit_tables import HitTables
from .light import LightState
from .partition import settings_of
from .relighting import Relighting
from .shadows import Shadows

Settings = tuple[list[str], dict[str, object]]  # a shader's flags and uniforms


class GpuScene:
    def __init__(self, transfer: Transfer) -> None:
        self.origin, self.bounds = np.asarray(transfer.origin), np.asarray(transfer.bounds)
        self.scene_from_file = np.asarray(transfer.scene_from_file)
        self._relighting, self.viewing_distance = Relighting(transfer), transfer.viewing_distance
        self.notes = transfer.notes
        self._lit_by: LightState | None = None
        self._shadows: Shadows | None = None
        self._sunny = False

        textures = [replace(texture, pixels=texture.pixels[...]) for texture in transfer.textures]
        self.geometry = Geometry(transfer, textures)
        self.hit_tables = HitTables(transfer, textures) if self.geometry.kinds else None
        self._albedos = self.hit_tables and Texture2D.holding(ggx_albedos(), GL.GL_RG32F)
        self._bvh = BufferTexture(Buffer.holding(transfer.bvh), GL.GL_RGBA32I, 16)
        self._windows, self._window_count = VertexArray(transfer.windows), len(transfer.windows)
        self._transmittance = np.array(transfer.window_transmittance)
        self._glass = Program("position.vert", "glass.frag")

    def release(self) -> None:
        parts = self.geometry, self._windows, self._relighting, self._bvh
        for part in filter(None, (*parts, self.hit_tables, self._albedos, self._shadows)):
            part.release()

    @property
    def lighting(self) -> Settings:
        """For any shader that shades its surfaces."""
        uniforms: dict[str, object] = {
            "white_radiance": self._relighting.white_radiance, "ggx_albedos": self._albedos,
            "bvh": self._bvh, "bvh_size": self._bvh.count, "transmittance": self._transmittance,
        }  # fmt: skip
        if not (self._sunny and self._shadows):
            return [], uniforms
        return ["SUN", *["TINTED"] * self.geometry.has_blended], uniforms | self._shadows.uniforms

    def light_with(self, light_state: LightState) -> None:
        """May bind another framebuffer."""
        if self._lit_by == light_state:
            return
        lighting = light_state.lighting()
        self._relighting.run(lighting)
        self._lit_by, self._sunny = light_state, bool(lighting.sun_illuminance.any())
        if self._sunny:
            self._shadows = self._shadows or Shadows(self.bounds, self.viewing_distance)
            self._shadows.cast(lighting, self.geometry, self.lighting[1], self._draw_panes)

    def draw_surfaces(
        self, camera: Camera, partition: Partition | None, more: Settings, blended: bool = False
    ) -> None:
        """Those that hide what is behind them, or those that are blended over it."""
        (parted, planes), (lit, light), clip = (
            settings_of(partition),
            self.lighting,
            self.clip(camera),
        )
        flags = [*parted, *lit, *more[0], *["CONTACTS"] * bool(lit and self._bvh.count)]
        shared = {**planes, **light, **more[1], "clip_from_scene": clip, "eye": camera.position}
        if not blended:
            batches = self.geometry.batches(clip, lambda material: not material.is_blended)
            return self.geometry.draw(batches, "scene.frag", flags, shared)
        GL.glDepthMask(False)
        GL.glEnable(GL.GL_BLEND)
        GL.glBlendFuncSeparate(GL.GL_ONE, GL.GL_SRC1_COLOR, GL.GL_ZERO, GL.GL_ONE)
        GL.glEnable(GL.GL_POLYGON_OFFSET_FILL)
        GL.glPolygonOffset(0, -2)  # a far decal is nearer to its ground than a step of depth
        self.geometry.draw(
            self.geometry.blended(clip, camera.position), "scene.frag", flags, shared
        )
        GL.glDisable(GL.GL_POLYGON_OFFSET_FILL)
        GL.glBlendFunc(
            GL.GL_ONE, GL.GL_ZERO
        )  # with a second source, no pass could have several images
        GL.glDisable(GL.GL_BLEND)
        GL.glDepthMask(True)

    def draw_depth(self, clip: Array) -> None:
        self.geometry.draw_solid_depth(clip, self.lighting[1])

    def _draw_panes(self) -> None:
        self._windows.bind()
        GL.glDrawArrays(GL.GL_TRIANGLES, 0, 3 * self._window_count)

    def draw_windows(self, camera: Camera) -> None:
        """Dim what lies behind glass. As in the bake, a pane's two skins count once."""
        if (self._transmittance == 1).all():
            return
        self._glass.use(clip_from_scene=self.clip(camera), transmittance=self._transmittance)
        GL.glDepthMask(False)
        GL.glEnable(GL.GL_BLEND)
        GL.glBlendFunc(GL.GL_ZERO, GL.GL_SRC_COLOR)
        GL.glEnable(GL.GL_STENCIL_TEST)
        GL.glStencilFunc(GL.GL_EQUAL, 0, 0xFF)
        GL.glStencilOp(GL.GL_KEEP, GL.GL_KEEP, GL.GL_INCR)
        self._draw_panes()
        GL.glDisable(GL.GL_STENCIL_TEST)
        GL.glDisable(GL.GL_BLEND)
        GL.glDepthMask(True)

    def clip(self, camera: Camera) -> Array:
        return camera.clip_from_world(near_plane(camera.position, self.bounds))
