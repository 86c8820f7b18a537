"""The reflections of each view: made anew while the head moves, and added to while it rests.

A pass depends on its view and its number alone, so nodes that draw the same frames stay in step.
"""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from OpenGL import GL

from cavebake.io.progress import tracked
from cavebake.maths.camera import Camera
from cavebake.maths.geometry import lengths
from cavebake.runtime.gl.framebuffers import Size
from cavebake.runtime.reflections.efforts import EFFORTS, OFF, SETTLED, USUAL, Effort, Pace
from cavebake.runtime.reflections.gathering import Gathering, Workshop
from cavebake.runtime.scene.gpu_scene import GpuScene, Settings
from cavebake.runtime.scene.lamps import HARD, SOFT
from cavebake.runtime.scene.light import LightState
from cavebake.runtime.scene.materials import SHARP

_MOST_VIEWS = 24  # at rest: the faces of several projectors, for both eyes
_TREMOR = 0.012  # metres: twice what the viewer takes for a head at rest, and a little
_DRIFT = 0.02  # of a view's width, which such a tremor may move it by
_MIRROR_PASSES = 4  # a window's rays have no noise, and only smooth edges
_LAMP_FLAGS = {SOFT: "SOFT_LAMPS", HARD: "HARD_LAMPS"}


class TracedView(NamedTuple):
    surfaces: Settings
    windows: Settings
    is_multisampled: bool


@dataclass(eq=False)
class _View:
    gatherings: tuple[Gathering, Gathering, Gathering]  # coarse, fine, and for the windows
    subject: tuple[GpuScene, LightState] | None = None  # None leaves it free
    camera: Camera = field(init=False)
    size: Size = field(init=False)

    def is_like(self, camera: Camera, size: Size) -> bool:
        own, other = self.camera.direction_from_place(), camera.direction_from_place()
        return bool(
            lengths(camera.position - self.camera.position) < _TREMOR
            and abs(own - other).max() < _DRIFT * lengths(own[:, 0])
            and np.allclose(size, self.size, rtol=_DRIFT)
        )


class Reflections:
    def __init__(self, is_live: bool) -> None:
        """Live, a view at rest gains a pass in each frame. Otherwise it is settled at once."""
        self._is_live, self._workshop, self._views = is_live, Workshop(), list[_View]()
        self.are_unsettled = False  # in some view, since the caller last cleared this

    def traced(
        self, scene: GpuScene, light: LightState, camera: Camera, size: Size, pace: Pace
    ) -> TracedView:
        """It binds other framebuffers."""
        of_sun = scene.prepare_shadows(pace.sun_rays(self._is_live))
        if pace.effort == OFF or not (
            scene.geometry.kinds or scene.lamps.kinds or scene.windows.reflect
        ):
            flags = [f"RELIEF_TAPS {EFFORTS[USUAL].relief_taps}", *of_sun]
            return TracedView((flags, {}), ([], {}), True)
        is_kept = self._is_live and not pace.is_moving
        view = self._view_for(
            scene, light, camera, size, EFFORTS[pace.effort] if pace.is_moving else SETTLED, is_kept
        )
        if is_kept:
            for gathering in view.gatherings:
                if gathering.passes_left:
                    gathering.add_pass(light, is_shown=True)
        else:
            passes = [each for each in view.gatherings for _ in range(each.passes_left)]
            for gathering in passes if pace.is_moving else tracked(passes, "reflections"):
                gathering.add_pass(light, is_shown=False)
                if not pace.is_moving:
                    GL.glFinish()  # or the progress would be that of the queue
        is_settled = not (pace.is_moving or any(each.passes_left for each in view.gatherings))
        self.are_unsettled |= not is_settled
        effort = SETTLED if is_settled else EFFORTS[pace.effort]
        coarse, fine, mirrored = (gathering.uniforms for gathering in view.gatherings)
        flags = [
            "TRACED",
            f"RELIEF_TAPS {effort.relief_taps}",
            *of_sun,
            *["LAMPS"] * bool(scene.lamps.kinds),
        ]
        flags += [flag for kind, flag in _LAMP_FLAGS.items() if kind in scene.lamps.kinds]
        windows = ["TRACED"] * scene.windows.reflect, mirrored
        return TracedView((flags, coarse | fine), windows, effort.is_multisampled)

    def release(self) -> None:
        self._workshop.release()
        for view in self._views:
            for gathering in view.gatherings:
                gathering.release()

    def _view_for(
        self, scene: GpuScene, light: LightState, camera: Camera, size: Size, effort: Effort,
        is_kept: bool,
    ) -> _View:  # fmt: skip
        for view in self._views:
            if not is_kept or view.subject != (scene, light):
                view.subject = None
            elif view.is_like(camera, size):
                return view
        free = [view for view in self._views if view.subject is None]
        if free or len(self._views) == _MOST_VIEWS:
            self._views.remove(view := (free or self._views)[0])
        else:
            view = _View(
                (Gathering(shop := self._workshop), Gathering(shop), Gathering(shop, True))
            )
        self._views.insert(len(self._views) if is_kept else 0, view)
        view.subject, view.camera, view.size = (scene, light) if is_kept else None, camera, size
        present, fine = scene.geometry.kinds | scene.lamps.kinds, effort.sharp or effort.broad
        sharp = present & {SHARP, HARD} if effort.sharp else set()
        shares = present - sharp, sharp, {SHARP} if scene.windows.reflect else set()
        grids = effort.broad, fine, fine._replace(passes=min(fine.passes, _MIRROR_PASSES))
        for gathering, grid, kinds in zip(view.gatherings, grids, shares, strict=True):
            gathering.start(scene, camera, size, grid, sorted(kinds))
        return view
