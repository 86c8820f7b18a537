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
from cavebake.runtime.display.faces import cube_towards, faces_needed, through_homography
from cavebake.runtime.display.head_pose import HeadPose
from cavebake.runtime.display.meter import Meter, weights_of
from cavebake.runtime.display.projector import Correction, GpuProjector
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
        parted, planes = settings_of(self.on_screen)
        return flags + parted, uniforms | planes


class WarpPass:
    """Each method returns the same target."""

    def __init__(self) -> None:
        self._output, self._pass = Framebuffer(), cache(ScreenPass)

    def projected(
        self,
        projector_view: ProjectorView,
        draw: Draw,
        tone: Tone,
        meter: Meter | None,
        *flags: str,
    ) -> Framebuffer:
        projector, eye = projector_view.projector, projector_view.pose.eye(projector_view.side)
        direct = (
            None
            if projector_view.correction.two_pass
            else through_homography(projector.homography, projector.size, eye)
        )
        rig_from_cube = np.eye(3) if direct else cube_towards(projector.tile_bounds, eye)
        largest = min(max(_LARGEST_FACE, *projector.size), largest_side())
        tiles = (projector.tile_bounds, projector.tile_pitch)
        own, maps = projector_view.settings()
        meter_size = projector.meter.shape[1], len(projector.meter)
        for target, size in [(self._output, projector.size)] + (
            [(meter.target, meter_size)] if meter else []
        ):
            target.begin(size)
            GL.glClear(GL.GL_COLOR_BUFFER_BIT)
        for face in [direct] if direct else faces_needed(*tiles, eye, rig_from_cube, largest):
            view = draw(camera := Camera(eye, face.axes, face.window), face.size)
            view.image.with_mipmaps(face.coarsest > _WITHOUT_MIPMAPS)
            look_up = {
                "widest": _SLANT * max(face.coarsest, _WITHOUT_MIPMAPS),
                "face": view.image,
                "eye": eye,
                "face_number": face.number,
                "face_size": view.size,
                "cube_from_rig": rig_from_cube.T,
                "texels_from_rig": np.diag([*view.size, 1])
                @ np.linalg.inv(camera.direction_from_place()),
            }
            self._output.begin(projector.size)
            self._pass("warp.frag", *own, *flags, *["ONE_PASS"] * bool(direct)).run(
                **({"face": view.image, "mirrored": face.mirrored} if direct else look_up),
                **maps,
                **tone.uniforms(),
            )
            if meter:
                meter.target.begin(meter_size)
                self._pass("warp.frag", "METERING").run(
                    warp=projector.warp, meter_size=meter_size, **look_up
                )
            view.image.with_mipmaps(False)
        if meter:
            gaze: Array = -projector_view.pose.facing[:, 2]
            meter.start_reading(weights_of(projector.meter, projector_view.pose.head, gaze))
        return self._output

    def painted(
        self, projector_view: ProjectorView, shader: str, own: dict[str, object]
    ) -> Framebuffer:
        """A pattern or a picture, which needs no view. `own` are that shader's uniforms."""
        flags, maps = projector_view.settings()
        self._output.begin(projector_view.projector.size)
        self._pass(shader, *flags).run(**maps | own)
        return self._output

    def release(self) -> None:
        self._output.release()
