"""What a panel reflects towards one eye: a final gather over the baked light (Dmitriev, Annen,
Krawczyk, Myszkowski and Seidel 2004, 4.3).

Its rays start from the panel's own texels, and not from a view's. So it holds behind a cover, and
is the same on both sides of a seam.
"""

import math

import numpy as np
from OpenGL import GL

from cavebake.maths.geometry import Array
from cavebake.runtime.gl.framebuffers import Framebuffer
from cavebake.runtime.gl.program import Program
from cavebake.runtime.gl.storage import BufferTexture
from cavebake.runtime.reflections.tracer import SceneState, Tracer, accumulate
from cavebake.runtime.scene.lamps import GpuLamps
from cavebake.runtime.scene.panels import GpuPanel
from cavebake.shading.lamps import NO_GROUP

SETTLED_SAMPLES = 128  # of a texel, or of a pixel where that is larger

_LOBE_RAYS = 4  # of a sample: two lobes, and what a window reflects of each
_SKY_RAYS = 3  # its shadow rays, besides one for each group of lamps
_FAINT_SHARE = 1 / 8  # of the samples follow a faint lamp, and what a window reflects
_SMALLEST_DISC = 1e-3  # radians


class PanelGather:
    """It can be started again and again, and keeps its memory."""

    def __init__(self, tracer: Tracer, panel: GpuPanel, lamps: GpuLamps) -> None:
        self.panel = panel
        self.passes_left = 0
        self._tracer = tracer
        self._sums = Framebuffer()
        points = [
            (place, n) for n, group in enumerate(lamps.table.groups) for place in group.points
        ]
        table = np.array(points, np.uint32).reshape(-1, 2)
        self._lamp_points = BufferTexture.holding(table, GL.GL_RG32UI)

    def start(
        self, lit: SceneState, eye: Array, pixel: float, budget: int, is_moving: bool
    ) -> None:
        """`pixel` is one's angle, and `budget` the samples in a pass over the whole panel."""
        self._lit = lit
        self._eye = eye
        pixel_width = max(pixel * self.panel.distance_from(eye), self.panel.texel_width)
        share = (self.panel.texel_width / pixel_width) ** 2  # that a texel has of a pixel
        self._wanted = math.ceil(share * SETTLED_SAMPLES)
        affordable = max(share * budget / math.prod(self.panel.size), 1)
        self._samples_a_pass = 2 ** round(math.log2(min(affordable, self._wanted)))
        self._samples = 0
        self.passes_left = 1 if is_moving else math.ceil(self._wanted / self._samples_a_pass)

    def add_pass(self, is_shown: bool) -> None:
        scene = self._lit.scene
        size = self.panel.size
        samples = min(self._samples_a_pass, self._wanted - self._samples)
        faint_samples = math.ceil(_FAINT_SHARE * samples)
        uniforms = {
            **self.panel.uniforms,
            **self._sky_uniforms(),
            **self._lamp_uniforms(),
            "eye": self._eye,
            "pass_number": self._samples // self._samples_a_pass,
            "samples_a_pass": self._samples_a_pass,
            "faint_samples": faint_samples,
            "faint_weight": samples / faint_samples,
        }
        self._sums.begin(size)
        if not self._samples:
            GL.glClear(GL.GL_COLOR_BUFFER_BIT)
        lobes = self._tracer.prepare(scene, "panel_lobes.frag", scene.lighting[0], uniforms)
        accumulate(lobes, size, _LOBE_RAYS, samples)
        flags = [*scene.windows.flags, *scene.lamps.flags]
        lights = self._tracer.prepare(scene, "panel_lights.frag", flags, uniforms)
        accumulate(lights, size, _SKY_RAYS + len(scene.lamps.levels), samples)

        self._samples += samples
        self.passes_left -= 1
        if is_shown or not self.passes_left:
            self._sums.image.with_mipmaps()

    def draw(self, program: Program) -> None:
        """The panel with its reflection so far, which is blurred for the samples that it lacks."""
        group = self.panel.lamp_group
        program.use(
            reflected=self._sums.image,
            blur=math.log2(SETTLED_SAMPLES / self._samples) / 2,
            dimmer=np.ones(3) if group == NO_GROUP else self._lit.scene.lamps.dimmers[group],
        )
        self.panel.draw(program)

    def release(self) -> None:
        self._sums.release()
        self._lamp_points.release()

    def _sky_uniforms(self) -> dict[str, object]:
        light = self._lit.light
        lighting = light.lighting()
        return {
            **self._tracer.whole_sky.uniforms(light),
            "disc_direction": lighting.sun_direction,
            "disc_illuminance": light.disc,
            "disc_radius": max(lighting.sun_radius, _SMALLEST_DISC),
        }

    def _lamp_uniforms(self) -> dict[str, object]:
        """Each group that shines gets shadow rays, since one that is faint may still glint."""
        lamps = self._lit.scene.lamps
        groups = lamps.table.groups
        trees = [
            (group.first, group.leaves, number)
            for number, group in enumerate(groups)
            if group.leaves and lamps.levels[number].any()
        ]
        bright = [tree for tree in trees if lamps.is_traced[tree[2]]]
        faint = [tree for tree in trees if tree not in bright]
        levels = np.column_stack([lamps.levels, [group.area for group in groups]])
        return {
            "lamp_levels": np.vstack([[1, 1, 1, 0], levels]),
            "trees": bright + faint or [(0, 0, 0)],
            "bright_trees": len(bright),
            "tree_count": len(trees),
            "lamp_points": self._lamp_points,
            "point_count": self._lamp_points.count,
        }
