"""The light that one view's lobes see, and the direct light of lamps. A pass draws a ray for each
texel, traces it and adds it up; the sums are then smoothed, for the surfaces' drawing to read."""

from collections.abc import Iterator, Set

import numpy as np
from OpenGL import GL

from cavebake.maths.camera import Camera
from cavebake.maths.geometry import Array
from cavebake.runtime.gl.framebuffers import DepthStencil, Framebuffer, MultiTargetFramebuffer, Size
from cavebake.runtime.reflections.efforts import Grid
from cavebake.runtime.reflections.tracer import SceneState, Tracer, accumulate, pixel_angle
from cavebake.runtime.scene.geometry import Batch
from cavebake.runtime.scene.lamps import HARD, SOFT
from cavebake.runtime.scene.materials import BROAD, SHARP, GpuMaterial

_NAMES = ("broad", "sharp", "soft", "hard")  # by kind
_MOST_TEXELS = 1 << 22  # each takes 130 bytes
_LOBE_SHARE = 1.0  # of alpha, as the filter's radius after one pass: half of the lobe's own
_STRIDE = 3  # texels between the filter's far taps
_SOFT_WIDTH = 0.04  # radians: the filter's radius for soft lamps, after one pass
_LEAST_WIDTHS = {SOFT: 2.5, HARD: 1.5}  # texels: against grain, and the steps in a shadow's edge


class ScratchBuffers:
    """What all grids use in turn."""

    def __init__(self) -> None:
        self.depths = DepthStencil()  # bit n of its stencil marks the lobes of kind n
        # The G-buffer of shaders/rays.glsl, without lamps and with.
        self.rays = [Framebuffer(count, depths=self.depths) for count in (5, 7)]
        self.lamp_targets = MultiTargetFramebuffer()
        self.averaged = [Framebuffer(depths=self.depths) for _ in range(2)]

    def release(self) -> None:
        self.depths.release()
        self.lamp_targets.release()
        for target in (*self.rays, *self.averaged):
            target.release()


class SurfaceGather:
    """For one grid. It can be started again and again, and keeps its memory."""

    def __init__(self, tracer: Tracer, scratch: ScratchBuffers, is_for_windows: bool) -> None:
        self.passes_left = 0
        self._tracer = tracer
        self._scratch = scratch
        self._is_for_windows = is_for_windows
        self._sums = [Framebuffer(depths=scratch.depths) for _ in _NAMES]
        self._gathered = [Framebuffer(1, GL.GL_RGBA32UI, scratch.depths) for _ in _NAMES]

    def start(
        self, lit: SceneState, camera: Camera, size: Size, grid: Grid, kinds: Set[int]
    ) -> None:
        self._scene = lit.scene
        self._light = lit.light
        self._grid = grid
        # A cover's reflection adds to its panel's, and so is followed as far as that.
        self._may_hold_covers = bool(lit.panels) and not self._is_for_windows
        self._kinds = kinds
        self._rays = self._scratch.rays[bool(lit.scene.lamps.kinds)]
        # A point without a size gives the same light in every pass.
        self._hard_passes = grid.passes if lit.scene.lamps.hard_size else 1
        self._passes = self._hard_passes if kinds == {HARD} else grid.passes
        self.passes_left = self._passes if kinds else 0

        pixel = pixel_angle(camera, size)
        step = float(np.clip(np.radians(grid.degrees) / pixel, 1, grid.pixels))
        step = max(step, (size[0] * size[1] / _MOST_TEXELS) ** 0.5)
        inner = np.ceil(np.divide(size, step))
        # With a margin the filter sees both sides of a seam, and so two walls agree there.
        margin = (_STRIDE - 1) * grid.reach
        self._camera = camera.cropped(np.array([-margin / inner, 1 + margin / inner]))
        self._size = int(inner[0] + 2 * margin), int(inner[1] + 2 * margin)
        self._pitch = step * pixel
        self._pixel_width = 1 / step

    @property
    def uniforms(self) -> dict[str, object]:
        """Of shaders/reflected.glsl."""
        half_size = np.divide(self._size, 2)
        texels_from_clip = np.diag([*half_size, 1, 1])
        texels_from_clip[:2, 3] = half_size
        grid = {
            "grid.texels_from_scene": texels_from_clip @ self._scene.clip(self._camera),
            "grid.eye": self._camera.position,
            "grid.pitch": self._pitch,
            "grid.size": self._size,
        }
        return {
            f"{_NAMES[kind]}_{name}": value
            for kind in self._kinds
            for name, value in {**grid, "gathered": self._gathered[kind].image}.items()
        }

    def add_pass(self, is_shown: bool) -> None:
        number = self._passes - self.passes_left
        self.passes_left -= 1
        sky = self._tracer.sunless_sky.uniforms(self._light)
        GL.glEnable(GL.GL_STENCIL_TEST)
        self._draw_rays(number)
        GL.glDisable(GL.GL_DEPTH_TEST)
        GL.glStencilOp(GL.GL_KEEP, GL.GL_KEEP, GL.GL_KEEP)
        for kind in self._kinds:
            self._sums[kind].begin(self._size)
            if number == 0:
                GL.glClear(GL.GL_COLOR_BUFFER_BIT)
            if kind in (BROAD, SHARP):
                self._trace_lobes(kind, number, sky)
        if self._scene.lamps.kinds:
            self._trace_lamps(number)
        if is_shown or not self.passes_left:
            for kind in self._kinds:
                self._smooth(kind, number + 1)
        GL.glDisable(GL.GL_STENCIL_TEST)
        GL.glEnable(GL.GL_DEPTH_TEST)

    def release(self) -> None:
        for target in (*self._sums, *self._gathered):
            target.release()

    def _draw_rays(self, number: int) -> None:
        scene = self._scene
        clip = scene.clip(self._camera)
        self._rays.begin(self._size)
        GL.glClear(GL.GL_COLOR_BUFFER_BIT | GL.GL_DEPTH_BUFFER_BIT | GL.GL_STENCIL_BUFFER_BIT)
        GL.glStencilOp(GL.GL_KEEP, GL.GL_KEEP, GL.GL_KEEP)
        GL.glStencilFunc(GL.GL_ALWAYS, 1 << SHARP, 0xFF)
        GL.glColorMask(False, False, False, False)
        if self._is_for_windows:
            scene.draw_depth(clip)
        else:
            scene.geometry.draw_depth(scene.geometry.batches(clip, self._only_hides), clip)
        GL.glColorMask(True, True, True, True)

        GL.glStencilOp(GL.GL_KEEP, GL.GL_KEEP, GL.GL_REPLACE)
        flags = ["LAMPS"] if scene.lamps.kinds else []
        view = {"clip_from_scene": clip, "eye": self._camera.position, "pass_number": number}
        view["pixel_width"] = self._pixel_width
        if self._is_for_windows:
            scene.windows.draw("pane_rays.frag", flags, view)
        else:
            scene.geometry.draw(self._marked(clip), "rays.frag", flags, scene.lighting[1] | view)

    def _is_shaded(self, material: GpuMaterial) -> bool:
        """Whether it starts rays in this grid, or has holes for others to show through."""
        has_a_kind = bool(self._kinds & {SOFT, HARD, *material.kinds})
        return material.is_cut_out or (material.has_rays and has_a_kind)

    def _only_hides(self, material: GpuMaterial) -> bool:
        return not (self._is_shaded(material) or material.is_blended)

    def _marked(self, clip: Array) -> Iterator[Batch]:
        """The batches with rays. Each is set to write its kinds to the stencil."""
        for material, stretches in self._scene.geometry.batches(clip, self._is_shaded):
            kinds = material.kinds | (self._kinds & {SOFT, HARD})
            GL.glStencilFunc(GL.GL_ALWAYS, sum(1 << kind for kind in kinds), 0xFF)
            yield material, stretches

    def _trace_lobes(self, kind: int, number: int, sky: dict[str, object]) -> None:
        _, origins, alphas, *rays = self._rays.images
        uniforms = sky | {
            "origins": origins,
            "rays": rays[kind],
            "alphas": alphas,
            "kind": kind,
            "bounces": self._grid.bounces,
            "follows_windows": self._may_hold_covers and kind == SHARP,
            "pass_number": number,
        }
        GL.glStencilFunc(GL.GL_NOTEQUAL, 0, 1 << kind)
        shader = self._tracer.prepare(self._scene, "gather.frag", self._scene.lighting[0], uniforms)
        accumulate(shader, self._size, rays=1)

    def _trace_lamps(self, number: int) -> None:
        scene = self._scene
        kinds = self._kinds if number < self._hard_passes else self._kinds - {HARD}
        targets = [sums if kind in kinds else None for kind, sums in enumerate(self._sums)]
        self._scratch.lamp_targets.begin(targets, self._size)
        guides, origins, alphas, _, _, broad_lobes, sharp_lobes = self._rays.images
        uniforms = {
            "guides": guides,
            "origins": origins,
            "alphas": alphas,
            "broad_lobes": broad_lobes,
            "sharp_lobes": sharp_lobes,
            "eye": self._camera.position,
            "pixel_blur": self._pitch**2 / 4,
            "pass_number": number,
            "wanted": [bool(target) for target in targets],
        }
        flags = [*scene.windows.flags, *scene.lamps.flags]
        shader = self._tracer.prepare(scene, "lamps.frag", flags, uniforms)
        accumulate(shader, self._size, scene.lamps.rays)

    def _smooth(self, kind: int, passes: int) -> None:
        """A separable bilateral filter, which narrows as the passes add up."""
        guides, _, alphas, *_ = self._rays.images
        width = self._scene.lamps.hard_size if kind == HARD else _SOFT_WIDTH
        least_width = _LEAST_WIDTHS.get(kind, 0) * self._pitch * passes**0.5
        uniforms = {
            "guides": guides,
            "alphas": alphas,
            "kind": kind,
            "size": self._size,
            "direction_from_place": self._camera.direction_from_place(),
            "pitch": self._pitch,
            "lobe_share": _LOBE_SHARE / passes**0.5,
            "width": max(width, least_width),
        }
        GL.glStencilFunc(GL.GL_NOTEQUAL, 0, 1 << kind)
        near = self._tracer.shader("smooth.frag", f"REACH {_STRIDE - 1}")
        far = self._tracer.shader("smooth.frag", f"REACH {self._grid.reach}")
        last = self._tracer.shader("smooth.frag", f"REACH {self._grid.reach}", "LAST")
        one, other = self._scratch.averaged
        steps = [(near, one, (1, 0)), (near, other, (0, 1)), (far, one, (_STRIDE, 0))]
        source = self._sums[kind]
        for shader, target, stride in steps:
            target.begin(self._size)
            GL.glClear(GL.GL_COLOR_BUFFER_BIT)
            shader.run(sums=source.image, stride=stride, **uniforms)
            source = target
        self._gathered[kind].begin(self._size)
        GL.glClearBufferuiv(GL.GL_COLOR, 0, np.zeros(4, np.uint32))
        last.run(sums=source.image, stride=(0, _STRIDE), **uniforms)
