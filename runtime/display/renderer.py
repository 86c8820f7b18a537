"""The radiance that a camera sees, and from that a monitor's picture."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache

import numpy as np
from OpenGL import GL

from cavebake.artifacts.formats import Light
from cavebake.artifacts.formats.choice import Chosen
from cavebake.maths.camera import Camera
from cavebake.maths.geometry import Array, turn_about_y
from cavebake.maths.partition import Partition
from cavebake.runtime.display.meter import Meter
from cavebake.runtime.display.settings import PACKINGS
from cavebake.runtime.display.tone import Tone
from cavebake.runtime.gl.framebuffers import DepthStencil, Framebuffer, MultisampleFramebuffer, Size
from cavebake.runtime.gl.program import Program, ScreenPass
from cavebake.runtime.gl.state import blending
from cavebake.runtime.reflections.efforts import Pace
from cavebake.runtime.reflections.tracer import SceneState
from cavebake.runtime.reflections.views import Reflections
from cavebake.runtime.scene.gpu_scene import GpuScene
from cavebake.runtime.scene.light import GpuLight, LightState
from cavebake.runtime.scene.panels import GpuPanel
from cavebake.runtime.scene.partition import settings_of

_METER_SIDE = 192


@dataclass(frozen=True)
class GpuWorld:
    scene: GpuScene | None
    light: LightState
    panels: tuple[GpuPanel, ...] = ()
    pace: Pace = Pace()  # noqa: RUF009
    choices: Chosen = ()
    marks: Sequence[Array] = ()  # the two ends of each line that is drawn over the scene


class Renderer:
    """Each method returns a target of its own, which the next call may draw over."""

    def __init__(self, is_live: bool = False) -> None:
        self.reflections = Reflections(is_live)
        self._view = MultisampleFramebuffer()
        self._depths = DepthStencil()
        self._jagged = Framebuffer(depths=self._depths)
        self._smoothed = Framebuffer()
        self.latest = self._smoothed  # the last radiance
        self._output = Framebuffer()
        self._packed = Framebuffer()
        self._pass = cache(ScreenPass)
        self._program = cache(Program)
        self.plain_light = GpuLight(Light.uniform((1.0, 1.0, 1.0)))  # for a project without one

    def radiance(
        self, world: GpuWorld, camera: Camera, size: Size, partition: Partition | None = None
    ) -> Framebuffer:
        GL.glEnable(GL.GL_DEPTH_TEST)
        GL.glEnable(GL.GL_DEPTH_CLAMP)  # what is nearer than the near plane still hides the sky
        GL.glDepthFunc(GL.GL_LEQUAL)
        scene = world.scene
        flags, planes = settings_of(partition)
        is_multisampled = True
        if scene:
            self._smoothed.begin((1, 1))  # relighting needs a framebuffer too, and EGL gives none
            scene.light_with(world.light, world.choices)
            lit = SceneState(scene, world.light, world.panels, world.choices)
            traced = self.reflections.traced(lit, camera, size, world.pace)
            is_multisampled = traced.is_multisampled
        self._begin(size, is_multisampled)
        if scene:
            scene.draw_surfaces(camera, partition, traced.surfaces)
            for panel in traced.panels:
                program = self._program("panel.vert", "panel.frag", flags=tuple(flags))
                program.use(clip_from_scene=scene.clip(camera), eye=camera.position, **planes)
                panel.draw(program)
        rays = camera.direction_from_place()
        sky = self._pass("sky.frag", *flags)
        sky.offer(scene_from_place=rays, light_from_place=turn_about_y(-world.light.turn) @ rays)
        sky.run(**planes, **world.light.sky_uniforms())
        if scene:
            scene.draw_windows(camera, traced.windows)
            if scene.geometry.has_blended:
                scene.draw_surfaces(camera, partition, traced.surfaces, blended=True)
            for ends in world.marks:
                self._draw_mark(ends, scene.clip(camera), camera.position)
        GL.glDisable(GL.GL_DEPTH_CLAMP)
        GL.glDisable(GL.GL_DEPTH_TEST)
        self.latest = self._finish(size, is_multisampled)
        return self.latest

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
        in_use = [*left.in_use, *right.in_use]
        mode = PACKINGS.index(packing)
        self._pass("stereo.frag").run(
            left=left.image, right=right.image, in_use=in_use, packing=mode
        )
        return self._packed

    def _draw_mark(self, ends: Array, clip: Array, eye: Array) -> None:
        self._program("mark.vert", "mark.frag").use(clip_from_scene=clip, eye=eye, ends=ends)
        with blending((GL.GL_DST_COLOR, GL.GL_ZERO), (GL.GL_ZERO, GL.GL_ONE)):
            GL.glDrawArrays(GL.GL_TRIANGLE_STRIP, 0, 4)

    def _begin(self, size: Size, is_multisampled: bool) -> None:
        if is_multisampled:
            return self._view.begin(size)
        self._jagged.begin(size)
        GL.glClear(GL.GL_DEPTH_BUFFER_BIT | GL.GL_STENCIL_BUFFER_BIT)

    def _finish(self, size: Size, is_multisampled: bool) -> Framebuffer:
        if is_multisampled:
            return self._view.finish()
        self._smoothed.begin(size)
        self._pass("edges.frag").run(picture=self._jagged.image, size=size)
        return self._smoothed

    def release(self) -> None:
        targets = self._view, self._jagged, self._smoothed, self._output, self._packed
        for part in (self.reflections, self.plain_light, self._depths, *targets):
            part.release()
