"""What every gather shares: the shaders that trace rays, and the sky that those see."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cache

import numpy as np
from OpenGL import GL

from cavebake.artifacts.formats.choice import Chosen
from cavebake.maths.camera import Camera
from cavebake.maths.geometry import lengths, turn_about_y, unit
from cavebake.runtime.gl.framebuffers import Framebuffer, Size
from cavebake.runtime.gl.program import ScreenPass
from cavebake.runtime.gl.state import blending, enabled
from cavebake.runtime.scene.gpu_scene import GpuScene
from cavebake.runtime.scene.light import LightState
from cavebake.runtime.scene.panels import GpuPanel
from cavebake.threads import spans

_RAYS_A_DRAW = 1 << 19  # Windows resets a GPU that is busy for two seconds
_ADDED = (GL.GL_ONE, GL.GL_ONE)
_MOST_SKY_ROWS = 1024
_PEAKED = 4.0  # times the sky's mean: a BRDF's own rays find what is dimmer, with no shadow ray
_NO_CONE = (0.0, 1.0, 0.0, 2.0)  # an axis, and a cosine that no direction reaches


@dataclass(frozen=True)
class SceneState:
    """All that a reflection depends on, but for the view."""

    scene: GpuScene
    light: LightState
    panels: tuple[GpuPanel, ...]
    choices: Chosen = ()


def pixel_angle(camera: Camera, size: Size) -> float:
    """In radians, where it is widest."""
    across, up, corner = camera.direction_from_place().T
    ahead = abs(unit(np.cross(across, up)) @ corner)
    return float(min(lengths(across) / size[0], lengths(up) / size[1]) / ahead)


class EnvironmentMap:
    """The sky of one moment as a single map with mipmaps. Its sides are powers of two."""

    def __init__(self, keeps_sun: bool) -> None:
        self._keeps_sun = keeps_sun
        self._shader = cache(ScreenPass)
        self._target = Framebuffer()
        self._drawn: object = None

    def uniforms(self, light: LightState) -> dict[str, object]:
        """May bind another framebuffer."""
        if self._drawn != (light.first, light.second, light.fade):
            self._draw(light)
            self._drawn = light.first, light.second, light.fade
        return {"environment": self._target.image, "light_from_scene": turn_about_y(-light.turn)}

    def release(self) -> None:
        self._target.release()

    def _draw(self, light: LightState) -> None:
        both = light.first, light.second
        most_rows = max(each.sky.size[1] for each in both)
        rows = min(1 << (most_rows - 1).bit_length(), _MOST_SKY_ROWS)
        size = 2 * rows, rows
        if size != self._target.size:  # it wraps around, so it must have no room to spare
            self._target.release()
            self._target = Framebuffer()
        self._target.begin(size)
        sunless_mean = light.lighting().coefficients[0].mean() / np.sqrt(4 * np.pi)
        self._shader("environment.frag").run(
            sky=light.first.sky,
            next_sky=light.second.sky,
            fade=light.fade,
            size=size,
            glare_cones=[_NO_CONE if self._keeps_sun else each.glare_cone for each in both],
            glare_levels=[each.glare_level for each in both],
            flat_level=_PEAKED * sunless_mean,
        )
        self._target.image.wrap("repeat", "clamp").with_mipmaps()


class Tracer:
    def __init__(self) -> None:
        self.shader = cache(ScreenPass)
        # A surface adds the sun's glint by itself. A panel finds it with its rays.
        self.sunless_sky = EnvironmentMap(keeps_sun=False)
        self.whole_sky = EnvironmentMap(keeps_sun=True)

    def prepare(
        self, scene: GpuScene, name: str, flags: Sequence[str], uniforms: Mapping[str, object]
    ) -> ScreenPass:
        """Puts a shader to use that traces rays in this scene."""
        tables = scene.hit_tables
        shader = self.shader(name, *flags, *tables.flags)
        shader.offer(**{**scene.lighting[1], **tables.uniforms, **uniforms})
        return shader

    def release(self) -> None:
        self.sunless_sky.release()
        self.whole_sky.release()


def accumulate(shader: ScreenPass, size: Size, rays: int, samples: int = 1) -> None:
    """Adds samples, each of about this many rays, to every texel of the bound target."""
    width, height = size
    rows_a_draw = max(_RAYS_A_DRAW // (rays * samples * width), 1)
    with blending(_ADDED, _ADDED), enabled(GL.GL_SCISSOR_TEST):
        for rows in spans(height, rows_a_draw):
            GL.glScissor(0, rows.start, width, rows.stop - rows.start)
            shader.draw(instances=samples)
            GL.glFlush()
