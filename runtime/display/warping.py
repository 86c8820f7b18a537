"""From views of the eye to a projector's signal: in one pass where a homography is enough, else
by the two-pass correction of Johnson et al. 2007."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache

import numpy as np
from OpenGL import GL

from cavebake.maths.camera import Camera
from cavebake.maths.geometry import Array
from cavebake.maths.partition import Partition
from cavebake.runtime.display.faces import Face, cube_towards, faces_needed, through_homography
from cavebake.runtime.display.head_pose import HeadPose
from cavebake.runtime.display.meter import Meter, weights_of
from cavebake.runtime.display.projector import GpuProjector
from cavebake.runtime.display.settings import Correction
from cavebake.runtime.display.tone import Tone
from cavebake.runtime.gl.framebuffers import Framebuffer, Size
from cavebake.runtime.gl.program import ScreenPass
from cavebake.runtime.gl.storage import largest_side
from cavebake.runtime.scene.partition import settings_of

Draw = Callable[[Camera, Size], Framebuffer]  # for a camera in the rig

_LARGEST_FACE = 4096
_WITHOUT_MIPMAPS = 6.0  # texels to a pixel that taps alone can average
_SLANT = 4.0  # how much longer than wide a pixel may be


@dataclass(frozen=True)
class ProjectorView:
    """One eye's view of one projector's picture."""

    projector: GpuProjector
    pose: HeadPose
    side: str | None
    correction: Correction
    on_screen: Partition | None = None  # for content without depth, or whose alpha is no share

    def settings(self) -> tuple[list[str], dict[str, object]]:
        flags, uniforms = self.projector.settings(self.pose.head, self.correction)
        partition_flags, planes = settings_of(self.on_screen)
        return flags + partition_flags, uniforms | planes


class WarpPass:
    """Each method returns the same target."""

    def __init__(self) -> None:
        self._output = Framebuffer()
        self._pass = cache(ScreenPass)

    def projected(
        self, view: ProjectorView, draw: Draw, tone: Tone, meter: Meter | None, *flags: str
    ) -> Framebuffer:
        projector = view.projector
        eye = view.pose.eye(view.side)
        faces, rig_from_cube = _faces_for(view, eye)
        own_flags, uniforms = view.settings()
        meter_size = projector.meter.shape[1::-1]
        _clear(self._output, projector.size)
        if meter:
            _clear(meter.target, meter_size)
        for face in faces:
            camera = Camera(eye, face.axes, face.window)
            drawn = draw(camera, face.size)
            drawn.image.with_mipmaps(face.coarsest > _WITHOUT_MIPMAPS)
            place_from_rig = np.linalg.inv(camera.direction_from_place())
            look_up = {
                "face": drawn.image,
                "widest": _SLANT * max(face.coarsest, _WITHOUT_MIPMAPS),
                "eye": eye,
                "face_number": face.number,
                "face_size": drawn.size,
                "cube_from_rig": rig_from_cube.T,
                "texels_from_rig": np.diag([*drawn.size, 1]) @ place_from_rig,
            }
            self._output.begin(projector.size)
            program = self._pass("warp.frag", *own_flags, *flags, *["ONE_PASS"] * face.is_exact)
            program.offer(mirrored=face.mirrored, **look_up)
            program.run(**uniforms, **tone.uniforms())
            if meter:
                meter.target.begin(meter_size)
                metering = self._pass("warp.frag", "METERING")
                metering.run(warp=projector.warp, meter_size=meter_size, **look_up)
            drawn.image.with_mipmaps(False)
        if meter:
            gaze = -view.pose.facing[:, 2]
            meter.start_reading(weights_of(projector.meter, view.pose.head, gaze))
        return self._output

    def painted(self, view: ProjectorView, shader: str, own: dict[str, object]) -> Framebuffer:
        """A pattern or a picture, which needs no view. `own` are that shader's uniforms."""
        flags, uniforms = view.settings()
        self._output.begin(view.projector.size)
        self._pass(shader, *flags).run(**uniforms | own)
        return self._output

    def release(self) -> None:
        self._output.release()


def _faces_for(view: ProjectorView, eye: Array) -> tuple[list[Face], Array]:
    """With the rig_from_cube that they belong to."""
    projector = view.projector
    exact = through_homography(projector.homography, projector.size, eye)
    if exact and not view.correction.two_pass:
        return [exact], np.eye(3)
    rig_from_cube = cube_towards(projector.tile_bounds, eye)
    largest = min(max(_LARGEST_FACE, *projector.size), largest_side())
    faces = faces_needed(projector.tile_bounds, projector.tile_pitch, eye, rig_from_cube, largest)
    return faces, rig_from_cube


def _clear(target: Framebuffer, size: Size) -> None:
    target.begin(size)
    GL.glClear(GL.GL_COLOR_BUFFER_BIT)
