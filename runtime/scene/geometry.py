"""A scene's faces on the GPU, drawn material by material with the shader that a pass names."""

import ctypes
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import cache
from itertools import groupby, pairwise
from operator import itemgetter

import numpy as np
from OpenGL import GL

from cavebake.artifacts.formats import Transfer
from cavebake.maths.geometry import Array, lengths
from cavebake.runtime.gl.program import Program
from cavebake.runtime.gl.storage import BufferTexture, VertexArray
from cavebake.runtime.scene.culling import Runs
from cavebake.runtime.scene.materials import GpuMaterial, uploaded
from cavebake.shading.material import PROJECTED, Material
from cavebake.shading.shader_tables import ShaderTables

Batch = tuple[GpuMaterial, Array]  # with the starts and stops of stretches of its faces

_OTHER_TEXTURES = 7  # that a surface reads besides its maps, without lamps or glass that shows

# In the order of scene.vert's locations: each attribute's field, the flag that says it is there,
# and the uniform of vertices.glsl that says where it starts.
_ATTRIBUTES = (
    ("positions", None, None),
    ("sides", None, "first_side"),
    ("normals", None, "first_normal"),
    ("uvs", "UVS", "first_uv"),
    ("colours", "COLOURED", "first_colour"),
    ("second_uvs", "SECOND_UVS", "first_second_uv"),
    ("alphas", "ALPHAS", "first_alpha"),
    ("tangents", "TANGENTS", None),
    ("boxes", "BOXES", "first_box"),
)


class Geometry:
    def __init__(self, transfer: Transfer, shows_glass: bool) -> None:
        self._vertices = VertexArray(*(getattr(transfer, field) for field, _, _ in _ATTRIBUTES))
        self._faces = BufferTexture.holding(transfer.faces, GL.GL_R32I)
        GL.glBindBuffer(GL.GL_ELEMENT_ARRAY_BUFFER, self._faces.buffer.name)
        self.flags = ["MOMENTS"] if len(transfer.bounce_directions) else []
        self.tables: dict[str, object] = {"vertices": self._vertices.table, "faces": self._faces}
        for (field, flag, uniform), start in zip(_ATTRIBUTES, self._vertices.starts, strict=False):
            if flag and len(getattr(transfer, field)):
                self.flags.append(flag)
            if uniform:
                self.tables[uniform] = start

        run_starts = np.asarray(transfer.run_starts)
        self.runs = Runs(run_starts, np.asarray(transfer.run_bounds))
        self.run_starts = BufferTexture.holding(run_starts.astype(np.int32), GL.GL_R32I)

        self.images = [uploaded(texture) for texture in transfer.textures]
        other_textures = _OTHER_TEXTURES + 2 * bool(transfer.lamps.groups) + shows_glass
        self._most_maps = int(GL.glGetIntegerv(GL.GL_MAX_TEXTURE_IMAGE_UNITS)) - other_textures
        self._projected = {n for n, own in enumerate(transfer.textures) if own.uv_set == PROJECTED}
        self._material_starts = transfer.material_starts[...].tolist()
        self._program = cache(lambda shader, *flags: Program("scene.vert", shader, flags=flags))
        self._depth_only = Program("position.vert")

    def wear(self, materials: Sequence[Material], tables: ShaderTables) -> None:
        """Before it is first drawn, and for other choices."""
        on_gpu = [
            GpuMaterial(material, number, tables, self.images, self._projected, self._most_maps)
            for number, material in enumerate(materials)
        ]
        ranges = zip(2 * on_gpu, pairwise(self._material_starts), strict=True)
        self._ranges = [(material, ends) for material, ends in ranges if ends[0] < ends[1]]
        self.kinds = {kind for material, _ in self._ranges for kind in material.kinds}
        self.has_blended = any(material.is_blended for material, _ in self._ranges)
        self.has_cut_outs = any(material.is_cut_out for material, _ in self._ranges)

    def release(self) -> None:
        self._vertices.release()
        for texture in (self._faces, self.run_starts, *self.images):
            texture.release()

    def batches(
        self, clip: Array, is_wanted: Callable[[GpuMaterial], bool], among: Array | bool = True
    ) -> Iterator[Batch]:
        """The faces in view of each wanted material, among these runs."""
        in_view = self.runs.in_view(clip, among)
        for material, ends in self._ranges:
            stretches = in_view.clip(*ends)
            has_faces = stretches[:, 0] < stretches[:, 1]
            if is_wanted(material) and has_faces.any():
                yield material, stretches[has_faces]

    def blended(self, clip: Array, eye: Array) -> Iterator[Batch]:
        """From the farthest run to the nearest."""
        runs = [
            (-float(lengths(middle - eye)), ends, material)
            for material, stretches in self.batches(clip, lambda material: material.is_blended)
            for ends, middle in self.runs.within(stretches)
        ]
        runs.sort(key=itemgetter(0, 1))
        for material, group in groupby(runs, itemgetter(2)):
            yield material, np.array([ends for _, ends, _ in group])

    def draw(
        self,
        batches: Iterator[Batch],
        shader: str,
        flags: Sequence[str],
        shared: Mapping[str, object],
    ) -> None:
        ready = None
        for material, stretches in batches:
            program = self._program(shader, *flags, *material.flags, *self.flags)
            if program is not ready:  # another program binds other textures to the same units
                program.offer(**shared)
                ready = program
            program.offer(**material.uniforms)
            self._draw_stretches(stretches)

    def draw_depth(self, batches: Iterator[Batch], clip: Array) -> None:
        """Of whole faces, with whatever colour."""
        self._depth_only.use(clip_from_scene=clip)
        stretches = [own for _, own in batches]
        if stretches:
            self._draw_stretches(np.concatenate(stretches))

    def draw_solid_depth(self, clip: Array, lighting: Mapping[str, object]) -> None:
        """Of all that is not blended, with the holes of its cut-outs."""
        self.draw_depth(self.batches(clip, lambda m: not (m.is_blended or m.is_cut_out)), clip)
        cut_outs = self.batches(clip, lambda material: material.is_cut_out)
        self.draw(cut_outs, "shadow.frag", [], {**lighting, "clip_from_scene": clip})

    def draw_faces(self, clip: Array) -> None:
        """All that are in view, with whichever program is in use."""
        self._draw_stretches(self.runs.in_view(clip))

    def _draw_stretches(self, stretches: Array) -> None:
        starts, stops = stretches.T
        counts = (3 * (stops - starts)).astype(np.int32)
        offsets = (12 * starts).astype(np.uintp)  # in bytes
        pointers = offsets.ctypes.data_as(ctypes.POINTER(ctypes.c_void_p))
        self._vertices.bind()
        GL.glMultiDrawElements(GL.GL_TRIANGLES, counts, GL.GL_UNSIGNED_INT, pointers, len(counts))
