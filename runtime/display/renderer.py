"""The radiance that a camera sees, and from that a monitor's picture."""

from dataclasses import dataclass
from functools import cache
from typing import TYPE_CHECKING

import numpy as np
from OpenGL import GL

from cavebake.artifacts.formats import Light
from cavebake.maths.camera import Camera
from cavebake.maths.geometry import turn_about_y
from cavebake.maths.partition import Partition

from ..gl.framebuffers import Framebuffer, MultisampleFramebuffer, Size
from ..gl.program import ScreenPass
from ..scene.gpu_scene import GpuScene
from ..scene.light import GpuLight, LightState
from ..scene.partition import settings_of
from .meter import Meter
from .packings import PACKINGS
from .tone import Tone

if TYPE_CHECKING:
    from ..panels.drawing import Panels

_METER_SIDE = 192


@dataclass(frozen=True)
class World:
    scene: GpuScene | None
    light: LightState
    panels: "Panels | None" = None


class Renderer:
    """Each method returns a target of its own, which the next call may draw over."""

    def __init__(self) -> None:
        self._view = MultisampleFramebuffer()
        self._output = Framebuffer()
        self._packed = Framebuffer()
        self._pass = cache(ScreenPass)
        self.plain_light = GpuLight(Light.uniform((1.0, 1.0, 1.0)))  # for a project without one

    def radiance(
        self, world: World, camera: Camera, size: Size, partition: Partition | None = None
    ) -> Framebuffer:
        GL.glEnable(GL.GL_DEPTH_TEST)
        GL.glEnable(GL.GL_DEPTH_CLAMP)  # what is nearer than the near plane still hides the sky
        GL.glDepthFunc(GL.GL_LEQUAL)
        self._view.begin(size)  # relighting needs a framebuffer too, and EGL gives no default one
        if world.scene:
            world.scene.light_with(world.light)
            self._view.begin(size)
            world.scene.draw_opaque(camera, partition)
            if world.panels:
                world.panels.draw(world.scene.clip(camera), camera.position, partition)
        (flags, uniforms), rays = settings_of(partition), camera.direction_from_place()
        uniforms |= world.light.sky_uniforms() | ({"scene_from_place": rays} if flags else {})
        self._pass("sky.frag", *flags).run(
            light_from_place=turn_about_y(-world.light.turn) @ rays, **uniforms
        )
        if world.scene:
            world.scene.draw_windows(camera)
        GL.glDisable(GL.GL_DEPTH_CLAMP)
        GL.glDisable(GL.GL_DEPTH_TEST)
        return self._view.finish()

    def tone_mapped(self, radiance: Framebuffer, tone: Tone) -> Framebuffer:
        self._output.begin(radiance.size)
        self._pass("display.frag").run(radiance=radiance.image, **tone.uniforms())
        return self._output

    def measure(self, radiance: Framebuffer, meter: Meter) -> None:
        """No gaze is known on a monitor, so all of it counts."""
        meter.target.begin((_METER_SIDE, _METER_SIDE))
        self.copy(radiance)
        meter.start_reading(np.ones((2, _METER_SIDE, _METER_SIDE)))

    def copy(self, source: Framebuffer) -> None:
        """Over the viewport."""
        self._pass("copy.frag").run(picture=source.image, in_use=source.in_use)

    def packed(self, left: Framebuffer, right: Framebuffer, packing: str) -> Framebuffer:
        self._packed.begin(left.size)
        self._pass("stereo.frag").run(
            left=left.image, right=right.image, in_use=[*left.in_use, *right.in_use],
            packing=PACKINGS.index(packing),
        )  # fmt: skip
        return self._packed

    def release(self) -> None:
        for part in (self._view, self._output, self._packed, self.plain_light):
            part.release()
