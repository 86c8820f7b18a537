"""A scene's faces on the GPU, drawn material by material with the shader that a pass names."""

import ctypes
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import cache
from itertools import groupby, pairwise

import numpy as np
from OpenGL import GL

from cavebake.artifacts.formats import Transfer
from cavebake.maths.geometry import Array, lengths
from cavebake.runtime.gl.program import Program
from cavebake.runtime.gl.storage import Buffer, BufferTexture, VertexArray
from cavebake.runtime.scene.culling import Runs
from cavebake.runtime.scene.materials import GpuMaterial, uploaded
from cavebake.shading.material import Texture

Batch = tuple[GpuMaterial, Array]  # with the starts and stops of stretches of its faces

_OTHER_TEXTURES = (
    7  # that a surface reads besides its maps, and more with lamps or glass that shows
)


class Geometry:
    def __init__(self, transfer: Transfer, textures: Sequence[Texture]) -> None:
        self._surface = VertexArray(
            transfer.positions, transfer.sides, transfer.normals, transfer.uvs, transfer.colours,
            transfer.second_uvs, transfer.alphas, transfer.tangents,
        ).indexed_by(transfer.faces)  # fmt: skip
        self.runs = Runs(starts := transfer.run_starts[...], transfer.run_bounds[...])
        self._starts = BufferTexture(Buffer.holding(starts.astype(np.int32)), GL.GL_R32I, 4)
        self.tables = {  # for a shader that goes through the faces itself
            "positions": self._surface.as_table(0, GL.GL_R32F),
            "faces": self._surface.as_table(-1, GL.GL_R32I),
            "run_starts": self._starts,
            "runs": self.runs.count,
        }
        self._images = [uploaded(texture) for texture in textures]
        shows_glass = transfer.window_ior > 1 or transfer.glazing().is_tinted
        others = _OTHER_TEXTURES + 2 * bool(transfer.lamps.groups) + shows_glass
        most = int(GL.glGetIntegerv(GL.GL_MAX_TEXTURE_IMAGE_UNITS)) - others
        materials = [GpuMaterial(m, textures, self._images, most) for m in transfer.materials]
        ranges = zip(2 * materials, pairwise(transfer.material_starts[...].tolist()), strict=True)
        self._ranges = [(material, ends) for material, ends in ranges if ends[0] < ends[1]]
        self.kinds = {kind for material, _ in self._ranges for kind in material.kinds}
        self.has_blended = any(material.is_blended for material, _ in self._ranges)
        self.has_cut_outs = any(material.is_cut_out for material, _ in self._ranges)
        optional = {
            "COLOURED": transfer.colours,
            "ALPHAS": transfer.alphas,
            "TANGENTS": transfer.tangents,
        }
        present = [flag for flag, values in optional.items() if len(values)]
        self._program = cache(
            lambda shader, *flags: Program("scene.vert", shader, flags=[*flags, *present])
        )
        self._depth_only = Program("position.vert")

    def release(self) -> None:
        self._surface.release()
        self._starts.release()
        for part in self._images:
            part.release()

    def batches(
        self, clip: Array, is_wanted: Callable[[GpuMaterial], bool], among: Array | bool = True
    ) -> Iterator[Batch]:
        in_view = self.runs.in_view(clip, among)
        for material, ends in self._ranges:
            stretches = in_view.clip(*ends)
            if is_wanted(material) and (is_some := stretches[:, 0] < stretches[:, 1]).any():
                yield material, stretches[is_some]

    def blended(self, clip: Array, eye: Array) -> Iterator[Batch]:
        """From the farthest run to the nearest."""
        runs = [
            (-float(lengths(middle - eye)), ends, material)
            for material, stretches in self.batches(clip, lambda material: material.is_blended)
            for ends, middle in self.runs.within(stretches)
        ]
        for material, group in groupby(sorted(runs, key=lambda run: run[:2]), lambda run: run[2]):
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
            program = self._program(shader, *flags, *material.flags)
            if program is not ready:  # another program binds other textures to the same units
                program.offer(**shared)
                ready = program
            program.offer(**material.uniforms)
            self._draw_stretches(stretches)

    def draw_depth(self, batches: Iterator[Batch], clip: Array) -> None:
        """Of whole faces, with whatever colour."""
        self._depth_only.use(clip_from_scene=clip)
        if stretches := [own for _, own in batches]:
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
        counts, offsets = (3 * (stops - starts)).astype(np.int32), (12 * starts).astype(np.uintp)
        pointers = offsets.ctypes.data_as(ctypes.POINTER(ctypes.c_void_p))
        self._surface.bind()
        GL.glMultiDrawElements(GL.GL_TRIANGLES, counts, GL.GL_UNSIGNED_INT, pointers, len(counts))
