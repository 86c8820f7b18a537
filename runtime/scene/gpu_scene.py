"""A baked scene on the GPU: lit once for each change of light, then drawn from anywhere."""

import ctypes
from functools import cache
from itertools import pairwise

import numpy as np
from OpenGL import GL

from cavebake.artifacts.formats import Transfer
from cavebake.maths.camera import Camera, near_plane
from cavebake.maths.geometry import Array
from cavebake.maths.partition import Partition

from ..gl.program import Program
from ..gl.storage import Texture2D, VertexArray
from .culling import Runs
from .light import LightState
from .partition import settings_of
from .relighting import Relighting
from .shadows import Shadows


class GpuScene:
    def __init__(self, transfer: Transfer) -> None:
        self.origin, self.bounds = np.asarray(transfer.origin), np.asarray(transfer.bounds)
        self.scene_from_file = np.asarray(transfer.scene_from_file)
        self._relighting, self.viewing_distance = Relighting(transfer), transfer.viewing_distance
        self.notes = transfer.notes
        self._lit_by: LightState | None = None
        self._shadows: Shadows | None = None
        self._sunny, self._coloured = False, len(transfer.colours) > 0

        self._surface = VertexArray(
            transfer.positions, transfer.sides, transfer.normals, transfer.uvs, transfer.colours
        ).indexed_by(transfer.faces)
        self._face_count = len(transfer.faces)
        self.runs = Runs(transfer.run_starts[...], transfer.run_bounds[...])
        ranges = pairwise(transfer.material_starts[...].tolist())
        self._materials = [
            (m, ends)
            for m, ends in zip(2 * transfer.materials, ranges, strict=True)
            if ends[0] < ends[1]
        ]
        self._textures = [
            *(
                Texture2D.holding(t.pixels, GL.GL_SRGB8_ALPHA8)
                .wrap(t.wrap_u, t.wrap_v)
                .with_mipmaps()
                for t in transfer.textures
            ),
            Texture2D.holding(np.full((1, 1, 3), 255, np.uint8), GL.GL_RGBA8),  # number -1
        ]
        self._windows, self._window_count = VertexArray(transfer.windows), len(transfer.windows)
        self._transmittance = np.array(transfer.window_transmittance)
        self._opaque = cache(lambda *flags: Program("scene.vert", "scene.frag", flags=flags))
        self._glass = Program("position.vert", "glass.frag")

    def release(self) -> None:
        parts = self._surface, self._windows, self._relighting, self._shadows, *self._textures
        for part in filter(None, parts):
            part.release()

    def light_with(self, light_state: LightState) -> None:
        """May bind another framebuffer."""
        if self._lit_by == light_state:
            return
        lighting = light_state.lighting()
        self._relighting.run(lighting)
        self._lit_by, self._sunny = light_state, bool(lighting.sun_illuminance.any())
        if self._sunny:
            self._shadows = self._shadows or Shadows(self.bounds, self.viewing_distance)
            self._shadows.cast(lighting, self.draw_faces, self._draw_panes)

    def draw_faces(self, stretches: Array | None = None) -> None:
        """All, or from each start to its stop; with whichever program is in use."""
        starts, stops = np.array([[0, self._face_count]] if stretches is None else stretches).T
        counts, offsets = (3 * (stops - starts)).astype(np.int32), (12 * starts).astype(np.uintp)
        pointers = offsets.ctypes.data_as(ctypes.POINTER(ctypes.c_void_p))
        self._surface.bind()
        GL.glMultiDrawElements(GL.GL_TRIANGLES, counts, GL.GL_UNSIGNED_INT, pointers, len(counts))

    def draw_opaque(self, camera: Camera, partition: Partition | None) -> None:
        parted, shared = settings_of(partition)
        shared |= {
            "clip_from_scene": self.clip(camera),
            "white_radiance": self._relighting.white_radiance,
        }
        if self._sunny and self._shadows:
            shared |= {**self._shadows.uniforms, "transmittance": self._transmittance}
        ready, in_view = None, self.runs.in_view(self.clip(camera))
        for material, ends in self._materials:
            stretches = in_view.clip(*ends)
            if not len(stretches := stretches[stretches[:, 0] < stretches[:, 1]]):
                continue
            textured = max(material.texture, material.emission_texture) >= 0
            flags = {"TEXTURED": textured, "COLOURED": self._coloured, "SUN": self._sunny}
            program = self._opaque(*parted, *(flag for flag, is_on in flags.items() if is_on))
            program.use(colour=material.colour, emission=material.emission)
            if program is not ready:
                program.use(**shared)
                ready = program  # another program binds other textures to the same units
            if textured:
                program.use(
                    base_colour=self._textures[material.texture],
                    emission_pattern=self._textures[material.emission_texture],
                )
            self.draw_faces(stretches)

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
