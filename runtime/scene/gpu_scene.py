"""A baked scene on the GPU: lit once for each change of light, then drawn from anywhere."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from OpenGL import GL

from cavebake.artifacts.formats import Transfer
from cavebake.artifacts.formats.choice import Chosen
from cavebake.maths import harmonics
from cavebake.maths.camera import Camera, near_plane
from cavebake.maths.geometry import Array
from cavebake.maths.partition import Partition
from cavebake.runtime.gl.state import blending, culling, enabled
from cavebake.runtime.gl.storage import BufferTexture, Texture2D
from cavebake.runtime.scene.finishes import SceneFinishes
from cavebake.runtime.scene.geometry import Batch, Geometry
from cavebake.runtime.scene.hit_tables import HitTables
from cavebake.runtime.scene.lamps import GpuLamps
from cavebake.runtime.scene.light import LightState
from cavebake.runtime.scene.partition import settings_of
from cavebake.runtime.scene.relighting import Relighting
from cavebake.runtime.scene.shadows import Shadows
from cavebake.runtime.scene.windows import Windows
from cavebake.shading.material import pattern_origin

Settings = tuple[list[str], dict[str, object]]  # a shader's flags and uniforms

_SUN_FLAGS = ("SUN", "TINTED", "SUN_RAYS", "HAS_CUT_OUTS", "CONTACTS")
# A shader's first colour is added, and its second multiplies what lies behind. Alpha stays.
_DUAL_SOURCE = (GL.GL_ONE, GL.GL_SRC1_COLOR), (GL.GL_ZERO, GL.GL_ONE)


class GpuScene:
    def __init__(self, transfer: Transfer) -> None:
        """May bind another framebuffer."""
        self.origin = np.asarray(transfer.origin)
        self.bounds = np.asarray(transfer.bounds)
        self.scene_from_file = np.asarray(transfer.scene_from_file)
        self.viewing_distance = transfer.viewing_distance
        self.notes = transfer.notes
        self.cameras = transfer.cameras
        self.is_building = transfer.is_building
        self._direct_seen = np.asarray(transfer.direct_seen)
        self.windows = Windows(transfer)
        self.lamps = GpuLamps(transfer)
        self.geometry = Geometry(transfer, self.windows.show)
        self.hit_tables = HitTables(transfer, self.geometry)
        self._finishes = SceneFinishes(transfer)
        self._wear(())
        self._relighting = Relighting(transfer)
        self._albedos = Texture2D.holding(transfer.shader_tables.ggx_albedos, GL.GL_RG32F)
        self._bvh = BufferTexture.holding(transfer.bvh_texels(), GL.GL_RGBA32I)
        self._lit_by: LightState | None = None
        self._shadows: Shadows | None = None  # made at the first sun, since its maps are large
        self._is_sunny = False
        self._is_sunlit = np.empty((0, 2), bool)  # the fronts and the backs of each run

    def take_pictures(self, showing: Transfer) -> None:
        """The same transfer, with its panels' pictures. May bind another framebuffer."""
        self.hit_tables.take_pictures(showing)
        self._finishes.take_pictures(showing)
        self._wear(self._worn)
        self.lamps.table = showing.lamps
        self._lit_by = None

    def release(self) -> None:
        parts = self.geometry, self.windows, self.lamps, self.hit_tables, self._relighting
        for part in (*parts, self._bvh, self._albedos):
            part.release()
        if self._shadows:
            self._shadows.release()

    @property
    def lighting(self) -> Settings:
        """For any shader that shades its surfaces."""
        uniforms: dict[str, object] = {
            "white_radiance": self._relighting.white_radiance,
            "lamp_radiance": self._relighting.lamp_radiance,
            "sky_moments": self._relighting.sky_moments,
            "ggx_albedos": self._albedos,
            "pattern_origin": pattern_origin(self.origin),
            "bvh": self._bvh,
            "bvh_size": self._bvh.count,
            **self.windows.uniforms,
            **self.lamps.uniforms,
        }
        if not (self._is_sunny and self._shadows):
            return self.windows.flags, uniforms
        flags = ["SUN", *self.windows.flags, *["TINTED"] * self.geometry.has_blended]
        return flags, uniforms | self._shadows.uniforms

    def arriving(self, light_state: LightState) -> Array | None:
        """(3,) the mean light that comes straight to what is seen. An earlier bake has none."""
        if not len(self._direct_seen):
            return None
        names = self.lamps.table.names
        of_sky, of_lamps = np.split(self._direct_seen, [len(self._direct_seen) - len(names)])
        lighting = light_state.lighting()
        sun = harmonics.basis(lighting.sun_direction[None], math.isqrt(len(of_sky)))[0] @ of_sky
        sky = (of_sky * lighting.coefficients[: len(of_sky)]).sum(axis=0)
        lamps = (of_lamps * light_state.levels(names) * self.lamps.table.tints).sum(axis=0)
        return np.asarray(sky.clip(0) + sun.clip(0) * lighting.sun_illuminance + lamps)

    def light_with(self, light_state: LightState, chosen: Chosen = ()) -> None:
        """May bind another framebuffer."""
        before = self._lit_by
        numbers = self._finishes.numbers_of(chosen)
        is_new_choice = numbers != self._worn
        if before == light_state and not is_new_choice:
            return
        if is_new_choice:
            self._wear(numbers)
        self._lit_by = light_state
        lighting = light_state.lighting()
        self.lamps.set(light_state.levels(self.lamps.table.names), lighting.mean_radiance)
        is_new_sky = not before or replace(before, dimmers=light_state.dimmers) != light_state
        if is_new_sky or is_new_choice:
            self._relighting.take_sky(lighting, numbers)
        self._relighting.run(self.lamps)
        self._is_sunny = bool(lighting.sun_illuminance.any())
        if self._is_sunny and is_new_sky:
            self._shadows = self._shadows or Shadows(self.bounds, self.viewing_distance)
            self._shadows.cast(lighting, self.geometry, self.lighting[1], self.windows)

    def prepare_shadows(self, rays: int) -> list[str]:
        """After `light_with`; it binds other framebuffers. Returns the flags for `draw_surfaces`.
        Rays give each penumbra its true width, where the shadow map gives all the same."""
        if not (self._is_sunny and self._shadows):
            return []
        self._is_sunlit = self._shadows.sunlit_sides(self.geometry, rays > 0)
        traced = [f"SUN_RAYS {rays}", f"HAS_CUT_OUTS {self.geometry.has_cut_outs:d}"]
        return ["CONTACTS", *traced] if rays else ["CONTACTS"]

    def draw_surfaces(
        self, camera: Camera, partition: Partition | None, more: Settings, blended: bool = False
    ) -> None:
        """Those that hide what is behind them, or those that are blended over it."""
        clip = self.clip(camera)
        flags: list[str] = []
        uniforms: dict[str, object] = {"clip_from_scene": clip, "eye": camera.position}
        for own_flags, own_uniforms in (settings_of(partition), self.lighting, more):
            flags += own_flags
            uniforms |= own_uniforms
        if blended:
            GL.glPolygonOffset(0, -2)  # a far decal is nearer to its ground than a step of depth
            with enabled(GL.GL_POLYGON_OFFSET_FILL), blending(*_DUAL_SOURCE):
                batches = _inner_faces_first(self.geometry.blended(clip, camera.position))
                self.geometry.draw(batches, "scene.frag", flags, uniforms)
            return
        for culled, runs, pass_flags in self._passes(flags):
            solid = self.geometry.batches(clip, lambda m: not (m.is_blended or m.is_stand_in), runs)
            with culling(culled):
                self.geometry.draw(solid, "scene.frag", pass_flags, uniforms)

    def draw_depth(self, clip: Array) -> None:
        self.geometry.draw_solid_depth(clip, self.lighting[1])

    def draw_windows(self, camera: Camera, mirrored: Settings) -> None:
        """Dim what lies behind glass, and add what it mirrors. Two skins count once."""
        if self.windows.show:
            flags, uniforms = mirrored
            view = {"clip_from_scene": self.clip(camera), "eye": camera.position}
            with blending(*_DUAL_SOURCE):
                self.windows.draw_layers("glass.frag", flags, view | uniforms)

    def clip(self, camera: Camera) -> Array:
        return camera.clip_from_world(near_plane(camera.position, self.bounds))

    def _wear(self, numbers: tuple[int, ...]) -> None:
        self._worn = numbers
        materials, tables = self._finishes.combined(numbers)
        self.geometry.wear(materials, tables)
        self.hit_tables.wear(tables)

    def _passes(self, flags: list[str]) -> list[tuple[int | None, Array | bool, list[str]]]:
        """Each one's culled side, runs and flags. A side in shade needs no shadow map."""
        if not self._is_sunny:
            return [(None, True, flags)]
        sunless = [flag for flag in flags if flag.split()[0] not in _SUN_FLAGS]
        front, back = self._is_sunlit.T
        return [
            (None, ~front & ~back, sunless),
            (GL.GL_BACK, ~front & back, sunless),
            (GL.GL_FRONT, front & ~back, sunless),
            (GL.GL_BACK, front & ~back, flags),
            (GL.GL_FRONT, ~front & back, flags),
            (None, front & back, flags),
        ]


def _inner_faces_first(batches: Iterator[Batch]) -> Iterator[Batch]:
    """The two faces of a solid lens are too close for its runs to be sorted."""
    for material, stretches in batches:
        for culled in (GL.GL_FRONT, GL.GL_BACK) if material.is_lens else (None,):
            with culling(culled):
                yield material, stretches
