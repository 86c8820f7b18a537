"""The passes of a frame: the scene from a camera, and from that a monitor's or a projector's image
(the two-pass correction of Johnson et al. 2007)."""

from dataclasses import dataclass
from functools import cache

import numpy as np
from OpenGL import GL

from cavebake.artifacts.formats import Light
from cavebake.geometry import Array, turn_about_y

from .camera import Camera, Viewpoint
from .faces import CUBE, cube_towards, faces_needed
from .gl.program import ScreenPass
from .gl.storage import largest_side
from .gl.targets import SampledTarget, Size, Target
from .light import GpuLight, Moment
from .projector import Correction, GpuProjector
from .scene import GpuScene
from .tone import Adaptation, Tone

_LARGEST_FACE = 4096
_METER_SIZE = (48, 48)
_UNWARPED_FOV = 90.0


@dataclass(frozen=True)
class World:
    scene: GpuScene | None
    light: Moment


@dataclass(frozen=True)
class Seat:
    """A head in a rig, and the rig in the scene: its resting place lies at the viewpoint."""

    viewpoint: Viewpoint
    viewer: Array
    head: Array

    def camera(self, axes: Array, window: Array) -> Camera:
        """From the head, with axes given in the rig."""
        scene_from_rig = self.viewpoint.axes
        position = self.viewpoint.position + scene_from_rig @ (self.head - self.viewer)
        return Camera(position, scene_from_rig @ axes, window)


class Renderer:
    """Each method returns a target of its own, which the next call may draw over."""

    def __init__(self) -> None:
        self._view, self._meter, self._output = SampledTarget(), SampledTarget(), Target()
        self._sky, self._display = ScreenPass("sky.frag"), ScreenPass("display.frag")
        self._pass = cache(ScreenPass)
        self.plain_light = GpuLight(Light.uniform((1.0, 1.0, 1.0)))  # for a project without one

    def radiance(self, world: World, camera: Camera, size: Size) -> Target:
        return self._draw(self._view, world, camera, size)

    def tone_mapped(self, radiance: Target, tone: Tone) -> Target:
        self._output.begin(radiance.size)
        self._display.run(radiance=radiance.image, **tone.uniforms())
        return self._output

    def adaptation_around(self, world: World, seat: Seat) -> Adaptation:
        """To all that surrounds the head, so that every projector gets the same curve."""
        square = np.array([[-1.0, -1.0], [1.0, 1.0]])
        views = (self._draw(self._meter, world, seat.camera(a, square), _METER_SIZE) for a in CUBE)
        return Adaptation.to(np.stack([view.read() for view in views]))

    def projected(
        self, world: World, projector: GpuProjector, seat: Seat, tone: Tone, correction: Correction
    ) -> Target:
        rig_from_cube = cube_towards(projector.tile_bounds, seat.head)
        largest = min(max(_LARGEST_FACE, *projector.size), largest_side())
        tiles = projector.tile_bounds, projector.tile_pitch
        flags, maps = projector.settings(seat.head, correction)
        self._output.begin(projector.size)
        GL.glClear(GL.GL_COLOR_BUFFER_BIT)
        for face in faces_needed(*tiles, seat.head, rig_from_cube, largest):
            view = self.radiance(world, seat.camera(face.axes, face.window), face.size)
            rig_from_place = Camera(seat.head, face.axes, face.window).direction_from_place()
            in_use = np.diag([*np.divide(view.size, view.image.size), 1])
            self._output.begin(projector.size)
            self._pass("warp.frag", *flags).run(
                face=view.image,
                face_number=face.number,
                cube_from_rig=rig_from_cube.T,
                texture_from_rig=in_use @ np.linalg.inv(rig_from_place),
                **maps | {"head": seat.head},
                **tone.uniforms(),
            )
        return self._output

    def unwarped(self, world: World, projector: GpuProjector, seat: Seat, tone: Tone) -> Target:
        """A plain perspective view towards the projector's picture, to compare with."""
        axes = cube_towards(projector.tile_bounds, seat.head)
        window = Camera.with_fov(seat.head, axes, _UNWARPED_FOV, projector.size).window
        return self.tone_mapped(
            self.radiance(world, seat.camera(axes, window), projector.size), tone
        )

    def painted(
        self,
        shader: str,
        projector: GpuProjector,
        head: Array,
        correction: Correction,
        own: dict[str, object],
    ) -> Target:
        """A pattern or a picture, which needs no first pass. `own` are that shader's uniforms."""
        flags, maps = projector.settings(head, correction)
        self._output.begin(projector.size)
        self._pass(shader, *flags).run(**maps | own)
        return self._output

    def _draw(self, target: SampledTarget, world: World, camera: Camera, size: Size) -> Target:
        GL.glEnable(GL.GL_DEPTH_TEST)
        GL.glEnable(GL.GL_DEPTH_CLAMP)  # what is nearer than the near plane still hides the sky
        GL.glDepthFunc(GL.GL_LEQUAL)
        target.begin(size)  # relighting needs a framebuffer too, and EGL gives no default one
        if world.scene:
            world.scene.light_with(world.light)
            target.begin(size)
            world.scene.draw_opaque(camera)
        light_from_place = turn_about_y(-world.light.turn) @ camera.direction_from_place()
        self._sky.run(light_from_place=light_from_place, **world.light.sky_uniforms())
        if world.scene:
            world.scene.draw_windows(camera)
        GL.glDisable(GL.GL_DEPTH_CLAMP)
        GL.glDisable(GL.GL_DEPTH_TEST)
        return target.finish()
