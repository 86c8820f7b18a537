"""The light that one view's lobes see, and the direct light of lamps. A pass draws a ray for each
texel, traces it and adds it up; the sums are then smoothed, for the surfaces' drawing to read."""

from collections.abc import Iterator, Sequence
from functools import cache

import numpy as np
from OpenGL import GL

from cavebake.maths.camera import Camera
from cavebake.maths.geometry import lengths, turn_about_y, unit
from cavebake.runtime.gl.framebuffers import DepthStencil, Framebuffer, MultiTargetFramebuffer, Size
from cavebake.runtime.gl.program import ScreenPass
from cavebake.runtime.gl.storage import Texture2D
from cavebake.runtime.reflections.efforts import Grid
from cavebake.runtime.scene.geometry import Batch
from cavebake.runtime.scene.gpu_scene import GpuScene
from cavebake.runtime.scene.lamps import HARD, SOFT
from cavebake.runtime.scene.light import LightState
from cavebake.runtime.scene.materials import BROAD, SHARP, GpuMaterial
from cavebake.threads import spans

_NAMES = ("broad", "sharp", "soft", "hard")  # by kind
_MOST_TEXELS = 1 << 22  # each takes 130 bytes
_RAYS_A_DRAW = 1 << 19  # Windows resets a GPU that is busy for two seconds
_WIDEST_SKY = 2048
_LOBE_SHARE = 1.0  # of alpha, as the filter's radius after one pass: half of the lobe's own
_STRIDE = 3  # texels between the filter's far taps
_SOFT_WIDTH = 0.04  # radians: the filter's radius for soft lamps, after one pass
_LEAST_WIDTHS = {SOFT: 2.5, HARD: 1.5}  # texels: against grain, and the steps in a shadow's edge


class Workshop:
    """What all gatherings use in turn."""

    def __init__(self) -> None:
        self.depths = DepthStencil()  # bit n of its stencil marks the lobes of kind n
        # As shaders/rays.frag.glsl writes them, without lamps and with.
        self.rays = [Framebuffer(count, depths=self.depths) for count in (5, 7)]
        self.ensemble = MultiTargetFramebuffer()
        self.averaged = [Framebuffer(depths=self.depths) for _ in range(2)]
        self.shader = cache(ScreenPass)
        self._sky, self._sky_of = Framebuffer(), tuple[object, ...]()

    def sunless(self, light: LightState) -> Texture2D:
        """May bind another framebuffer."""
        both = light.first, light.second
        if self._sky_of != (*both, light.fade):
            width, height = max(each.sky.size for each in both)
            size = min(width, _WIDEST_SKY), min(height, _WIDEST_SKY // 2)
            if size != self._sky.size:  # it wraps around, so it must have no room to spare
                self._sky.release()
                self._sky = Framebuffer()
            self._sky.begin(size)
            self.shader("sunless.frag").run(
                sky=light.first.sky, next_sky=light.second.sky, fade=light.fade,
                glare_cones=[each.glare_cone for each in both],
                glare_levels=[each.glare_level for each in both],
            )  # fmt: skip
            self._sky.image.wrap("repeat", "clamp").with_mipmaps()
            self._sky_of = *both, light.fade
        return self._sky.image

    def release(self) -> None:
        self.depths.release()
        self.ensemble.release()
        for target in (*self.rays, *self.averaged, self._sky):
            target.release()


class Gathering:
    """For one grid. It can be started again and again, and keeps its memory."""

    def __init__(self, workshop: Workshop, is_for_windows: bool = False) -> None:
        self._workshop, self._is_for_windows = workshop, is_for_windows
        self._sums = [Framebuffer(depths=workshop.depths) for _ in _NAMES]
        self._gathered = [Framebuffer(1, GL.GL_RGBA32UI, workshop.depths) for _ in _NAMES]
        self.passes_left = 0

    def start(
        self, scene: GpuScene, camera: Camera, size: Size, grid: Grid, kinds: Sequence[int]
    ) -> None:
        self._scene, self._grid, self._kinds = scene, grid, kinds
        self._rays = self._workshop.rays[bool(scene.lamps.kinds)]
        # A point without a size gives the same light in every pass.
        self._hard_passes = grid.passes if scene.lamps.hard_size else 1
        self._passes = self._hard_passes if [*kinds] == [HARD] else grid.passes * bool(kinds)
        self.passes_left = self._passes
        rays = camera.direction_from_place()
        ahead = abs(unit(np.cross(rays[:, 0], rays[:, 1])) @ rays[:, 2])
        pixel = float((lengths(rays.T[:2]) / size).min() / ahead)  # in radians, where it is widest
        step = float(np.clip(np.radians(grid.degrees) / pixel, 1, grid.pixels))
        step = max(step, (size[0] * size[1] / _MOST_TEXELS) ** 0.5)
        # With a margin the filter sees both sides of a seam, and so two walls agree there.
        inner, margin = np.ceil(np.divide(size, step)), (_STRIDE - 1) * grid.reach
        self._camera = camera.cropped(np.array([-margin / inner, 1 + margin / inner]))
        self._size = int(inner[0] + 2 * margin), int(inner[1] + 2 * margin)
        self._pitch = step * pixel

    @property
    def uniforms(self) -> dict[str, object]:
        """Of shaders/reflected.glsl."""
        halves = np.diag([*np.divide(self._size, 2), 1, 1])
        halves[:2, 3] = halves.diagonal()[:2]
        own = {
            "texels": halves @ self._scene.clip(self._camera),
            "eye": [*self._camera.position, self._pitch],
            "size": self._size,
        }
        return {
            f"{_NAMES[kind]}_{name}": value
            for kind in self._kinds
            for name, value in {**own, "gathered": self._gathered[kind].image}.items()
        }

    def add_pass(self, light: LightState, is_shown: bool) -> None:
        number, sky = self._passes - self.passes_left, self._workshop.sunless(light)
        self.passes_left -= 1
        GL.glEnable(GL.GL_STENCIL_TEST)
        self._draw_rays(number)
        GL.glDisable(GL.GL_DEPTH_TEST)
        GL.glStencilOp(GL.GL_KEEP, GL.GL_KEEP, GL.GL_KEEP)
        for kind in self._kinds:
            self._sums[kind].begin(self._size)
            if number == 0:
                GL.glClear(GL.GL_COLOR_BUFFER_BIT)
            if kind in (BROAD, SHARP):
                GL.glStencilFunc(GL.GL_NOTEQUAL, 0, 1 << kind)
                self._trace(kind, number, sky, light.turn)
        if self._scene.lamps.kinds:
            self._trace_lamps(number)
        for kind in self._kinds if is_shown or not self.passes_left else ():
            GL.glStencilFunc(GL.GL_NOTEQUAL, 0, 1 << kind)
            self._smooth(kind, number + 1)
        GL.glDisable(GL.GL_STENCIL_TEST)
        GL.glEnable(GL.GL_DEPTH_TEST)

    def release(self) -> None:
        for target in (*self._sums, *self._gathered):
            target.release()

    def _draw_rays(self, number: int) -> None:
        scene, clip, kinds = self._scene, self._scene.clip(self._camera), {*self._kinds}
        own = {"clip_from_scene": clip, "eye": self._camera.position, "pass_number": number}
        flags, lit = ["LAMPS"] * bool(scene.lamps.kinds), kinds & {SOFT, HARD}

        def has_rays(material: GpuMaterial) -> bool:
            return material.has_rays and bool(lit or material.kinds & kinds)

        def marked() -> Iterator[Batch]:
            for material, stretches in scene.geometry.batches(
                clip, lambda m: has_rays(m) or m.is_cut_out
            ):
                GL.glStencilFunc(GL.GL_ALWAYS, sum(1 << k for k in material.kinds | lit), 0xFF)
                yield material, stretches

        self._rays.begin(self._size)
        GL.glClear(GL.GL_COLOR_BUFFER_BIT | GL.GL_DEPTH_BUFFER_BIT | GL.GL_STENCIL_BUFFER_BIT)
        GL.glStencilOp(GL.GL_KEEP, GL.GL_KEEP, GL.GL_KEEP)
        GL.glStencilFunc(GL.GL_ALWAYS, 1 << SHARP, 0xFF)
        GL.glColorMask(False, False, False, False)
        if self._is_for_windows:
            scene.draw_depth(clip)
        else:
            plain = scene.geometry.batches(
                clip, lambda m: not (has_rays(m) or m.is_cut_out or m.is_blended)
            )
            scene.geometry.draw_depth(plain, clip)
        GL.glColorMask(True, True, True, True)
        GL.glStencilOp(GL.GL_KEEP, GL.GL_KEEP, GL.GL_REPLACE)
        if self._is_for_windows:
            scene.windows.draw("pane_rays.frag", flags, own)
        else:
            scene.geometry.draw(marked(), "rays.frag", flags, scene.lighting[1] | own)

    def _trace(self, kind: int, number: int, sky: Texture2D, turn: float) -> None:
        _, origins, alphas, *rays = self._rays.images
        self._add(
            "gather.frag", self._scene.lighting[0], 1, origins=origins, rays=rays[kind],
            alphas=alphas, kind=kind, bounces=self._grid.bounces, pass_number=number, sunless=sky,
            light_from_scene=turn_about_y(-turn),
        )  # fmt: skip

    def _trace_lamps(self, number: int) -> None:
        scene, (guides, origins, alphas, _, _, broad, sharp) = self._scene, self._rays.images
        kinds = {*self._kinds} - ({HARD} if number >= self._hard_passes else set())
        targets = [sums if kind in kinds else None for kind, sums in enumerate(self._sums)]
        self._workshop.ensemble.begin(targets, self._size)
        self._add(
            "lamps.frag", [*scene.windows.flags, *scene.lamps.flags], scene.lamps.rays,
            guides=guides, origins=origins, alphas=alphas, broad_lobes=broad, sharp_lobes=sharp,
            eye=self._camera.position, pixel_blur=self._pitch**2 / 4, pass_number=number,
            wanted=[bool(target) for target in targets],
        )  # fmt: skip

    def _add(self, name: str, flags: Sequence[str], each: int, **uniforms: object) -> None:
        """A shader that traces this many rays for each texel."""
        tables = self._scene.hit_tables
        assert tables
        shader, (width, height) = self._workshop.shader(name, *flags, *tables.flags), self._size
        shader.offer(**self._scene.lighting[1], **tables.uniforms, **uniforms)
        GL.glEnable(GL.GL_BLEND)
        GL.glBlendFunc(GL.GL_ONE, GL.GL_ONE)
        GL.glEnable(GL.GL_SCISSOR_TEST)
        for rows in spans(height, max(_RAYS_A_DRAW // (each * width), 1)):
            GL.glScissor(0, rows.start, width, rows.stop - rows.start)
            shader.draw()
            GL.glFlush()
        GL.glDisable(GL.GL_SCISSOR_TEST)
        GL.glDisable(GL.GL_BLEND)

    def _smooth(self, kind: int, passes: int) -> None:
        shop = self._workshop
        guides, _, alphas, *_ = self._rays.images
        width = self._scene.lamps.hard_size if kind == HARD else _SOFT_WIDTH
        shared = {
            "guides": guides, "alphas": alphas, "kind": kind, "size": self._size,
            "direction_from_place": self._camera.direction_from_place(), "pitch": self._pitch,
            "lobe_share": _LOBE_SHARE / passes**0.5,
            "width": max(width, _LEAST_WIDTHS.get(kind, 0) * self._pitch * passes**0.5),
        }  # fmt: skip
        source, (one, other) = self._sums[kind], shop.averaged
        for target, stride in ((one, (1, 0)), (other, (0, 1)), (one, (_STRIDE, 0))):
            target.begin(self._size)
            GL.glClear(GL.GL_COLOR_BUFFER_BIT)
            reach = self._grid.reach if _STRIDE in stride else _STRIDE - 1
            shop.shader("smooth.frag", f"REACH {reach}").run(
                sums=source.image, stride=stride, **shared
            )
            source = target
        self._gathered[kind].begin(self._size)
        GL.glClearBufferuiv(GL.GL_COLOR, 0, np.zeros(4, np.uint32))
        last = shop.shader("smooth.frag", f"REACH {self._grid.reach}", "LAST")
        last.run(sums=source.image, stride=(0, _STRIDE), **shared)
