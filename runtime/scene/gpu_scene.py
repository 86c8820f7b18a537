"""A baked scene on the GPU: lit once for each change of light, then drawn from anywhere."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace

import numpy as np
from OpenGL import GL

from cavebake.artifacts.formats import Transfer
from cavebake.artifacts.packing import read_array
from cavebake.maths.camera import Camera, near_plane
from cavebake.maths.geometry import Array
from cavebake.maths.partition import Partition
from cavebake.runtime.gl.storage import Buffer, BufferTexture, Texture2D
from cavebake.runtime.scene.geometry import Batch, Geometry
from cavebake.runtime.scene.hit_tables import HitTables
from cavebake.runtime.scene.lamps import GpuLamps
from cavebake.runtime.scene.light import LightState
from cavebake.runtime.scene.partition import settings_of
from cavebake.runtime.scene.relighting import Relighting
from cavebake.runtime.scene.shadows import Shadows
from cavebake.runtime.scene.windows import Windows
from cavebake.shading.ggx_albedo import ggx_albedos

Settings = tuple[list[str], dict[str, object]]  # a shader's flags and uniforms

_OF_THE_SUN = ("SUN", "TINTED", "CONTACTS", "SUN_RAYS", "HAS_CUT_OUTS")


class GpuScene:
    def __init__(self, transfer: Transfer) -> None:
        self.origin, self.bounds = np.asarray(transfer.origin), np.asarray(transfer.bounds)
        self.scene_from_file = np.asarray(transfer.scene_from_file)
        self._relighting, self.viewing_distance = Relighting(transfer), transfer.viewing_distance
        self.notes = transfer.notes
        self._lit_by: LightState | None = None
        self._shadows: Shadows | None = None
        self._sunny, self._is_sunlit = False, np.empty((0, 2), bool)

        textures = [
            replace(texture, pixels=read_array(texture.pixels)) for texture in transfer.textures
        ]
        self.geometry = Geometry(transfer, textures)
        self.windows, self.lamps = Windows(transfer), GpuLamps(transfer)
        is_traced = self.geometry.kinds or self.windows.reflect or transfer.lamps.groups
        self.hit_tables = HitTables(transfer, textures) if is_traced else None
        self._albedos = self.hit_tables and Texture2D.holding(ggx_albedos(), GL.GL_RG32F)
        self._bvh = BufferTexture(Buffer.holding(transfer.bvh), GL.GL_RGBA32I, 16)

    def take_pictures(self, showing: Transfer) -> None:
        """The same transfer, with its panels' pictures."""
        if self.hit_tables:
            self.hit_tables.release()
            self.hit_tables = HitTables(showing, showing.textures)
        self.lamps.table, self._lit_by = showing.lamps, None

    def release(self) -> None:
        parts = self.geometry, self.windows, self.lamps, self._relighting, self._bvh
        for part in filter(None, (*parts, self.hit_tables, self._albedos, self._shadows)):
            part.release()

    @property
    def lighting(self) -> Settings:
        """For any shader that shades its surfaces."""
        uniforms: dict[str, object] = {
            "white_radiance": self._relighting.white_radiance, "ggx_albedos": self._albedos,
            "lamp_radiance": self._relighting.lamp_radiance, "bvh": self._bvh,
            "bvh_size": self._bvh.count, **self.windows.uniforms, **self.lamps.uniforms,
        }  # fmt: skip
        if not (self._sunny and self._shadows):
            return self.windows.flags, uniforms
        flags = ["SUN", *self.windows.flags, *["TINTED"] * self.geometry.has_blended]
        return flags, uniforms | self._shadows.uniforms

    def light_with(self, light_state: LightState) -> None:
        """May bind another framebuffer."""
        if (before := self._lit_by) == light_state:
            return
        lighting, self._lit_by = light_state.lighting(), light_state
        self.lamps.set(light_state.levels(self.lamps.table.names), lighting.mean_radiance)
        is_new_sky = not before or replace(before, dimmers=light_state.dimmers) != light_state
        if is_new_sky:
            self._relighting.take_sky(lighting)
        self._relighting.run(self.lamps)
        self._sunny = bool(lighting.sun_illuminance.any())
        if self._sunny and is_new_sky:
            self._shadows = self._shadows or Shadows(self.bounds, self.viewing_distance)
            self._shadows.cast(lighting, self.geometry, self.lighting[1], self.windows)

    def prepare_shadows(self, rays: int) -> list[str]:
        """After `light_with`; it binds other framebuffers. Returns the flags for `draw_surfaces`.
        With rays, each penumbra has its true width, where the shadow map gives all the same."""
        if not (self._sunny and self._shadows):
            return []
        is_traced = bool(rays and self._bvh.count)
        self._is_sunlit = self._shadows.sunlit_sides(self.geometry, is_traced)
        return [f"SUN_RAYS {rays}", f"HAS_CUT_OUTS {self.geometry.has_cut_outs:d}"] * is_traced

    def draw_surfaces(
        self, camera: Camera, partition: Partition | None, more: Settings, blended: bool = False
    ) -> None:
        """Those that hide what is behind them, or those that are blended over it."""
        (parted, planes), (lit, light), clip = (
            settings_of(partition),
            self.lighting,
            self.clip(camera),
        )
        flags = [*parted, *lit, *more[0], *["CONTACTS"] * bool("SUN" in lit and self._bvh.count)]
        shared = {**planes, **light, **more[1], "clip_from_scene": clip, "eye": camera.position}
        if not blended:
            for culled, among, own in self._passes(flags):
                solid = self.geometry.batches(
                    clip, lambda m: not (m.is_blended or m.is_stand_in), among
                )
                with _culling(culled):
                    self.geometry.draw(solid, "scene.frag", own, shared)
            return None
        GL.glEnable(GL.GL_POLYGON_OFFSET_FILL)
        GL.glPolygonOffset(0, -2)  # a far decal is nearer to its ground than a step of depth
        with _blending():
            batches = _inner_faces_first(self.geometry.blended(clip, camera.position))
            self.geometry.draw(batches, "scene.frag", flags, shared)
        GL.glDisable(GL.GL_POLYGON_OFFSET_FILL)

    def _passes(self, flags: list[str]) -> list[tuple[int | None, Array | bool, list[str]]]:
        """Each one's culled side, runs and flags. A side in shade needs no shadow map."""
        if not self._sunny:
            return [(None, True, flags)]
        sunless = [flag for flag in flags if flag.split()[0] not in _OF_THE_SUN]
        front, back = self._is_sunlit.T
        return [
            (None, ~front & ~back, sunless),
            (GL.GL_BACK, ~front & back, sunless),
            (GL.GL_FRONT, front & ~back, sunless),
            (GL.GL_BACK, front & ~back, flags),
            (GL.GL_FRONT, ~front & back, flags),
            (None, front & back, flags),
        ]

    def draw_depth(self, clip: Array) -> None:
        self.geometry.draw_solid_depth(clip, self.lighting[1])

    def draw_windows(self, camera: Camera, mirrored: Settings) -> None:
        """Dim what lies behind glass, and add what it mirrors. Two skins count once."""
        if not self.windows.show:
            return
        own = {"clip_from_scene": self.clip(camera), "eye": camera.position}
        with _blending():
            self.windows.draw_layers("glass.frag", mirrored[0], own | mirrored[1])

    def clip(self, camera: Camera) -> Array:
        return camera.clip_from_world(near_plane(camera.position, self.bounds))


def _inner_faces_first(batches: Iterator[Batch]) -> Iterator[Batch]:
    """The two faces of a solid lens are too close for its runs to be sorted."""
    for batch in batches:
        for culled in (GL.GL_FRONT, GL.GL_BACK) if batch[0].is_lens else (None,):
            with _culling(culled):
                yield batch


@contextmanager
def _culling(side: int | None) -> Iterator[None]:
    if side:
        GL.glEnable(GL.GL_CULL_FACE)
        GL.glCullFace(side)
    yield
    GL.glDisable(GL.GL_CULL_FACE)


@contextmanager
def _blending() -> Iterator[None]:
    """A shader's first colour is added, and its second multiplies what lies behind."""
    GL.glDepthMask(False)
    GL.glEnable(GL.GL_BLEND)
    GL.glBlendFuncSeparate(GL.GL_ONE, GL.GL_SRC1_COLOR, GL.GL_ZERO, GL.GL_ONE)
    yield
    GL.glBlendFunc(GL.GL_ONE, GL.GL_ZERO)  # with a second source, no pass could have several images
    GL.glDisable(GL.GL_BLEND)
    GL.glDepthMask(True)
