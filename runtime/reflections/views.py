"""The reflections of each view: made anew while the head moves, and added to while it rests.

A pass depends on its view and its number alone, so nodes that draw the same frames stay in step.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from OpenGL import GL

from cavebake.io.progress import tracked
from cavebake.maths.camera import Camera
from cavebake.maths.geometry import lengths
from cavebake.runtime.gl.framebuffers import Size
from cavebake.runtime.reflections.efforts import EFFORTS, OFF, SETTLED, USUAL, Pace
from cavebake.runtime.reflections.panels import PanelGather
from cavebake.runtime.reflections.surfaces import ScratchBuffers, SurfaceGather
from cavebake.runtime.reflections.tracer import SceneState, Tracer, pixel_angle
from cavebake.runtime.scene.gpu_scene import GpuScene, Settings
from cavebake.runtime.scene.lamps import HARD, SOFT
from cavebake.runtime.scene.materials import SHARP

_MOST_VIEWS = 24  # at rest: the faces of several projectors, for both eyes
_TREMOR = 0.012  # metres: twice what the viewer takes for a head at rest, and a little
_DRIFT = 0.02  # of a view's width, which such a tremor may move it by
_MIRROR_PASSES = 4  # a window's rays have no noise, and only smooth edges
_LAMP_FLAGS = {SOFT: "SOFT_LAMPS", HARD: "HARD_LAMPS"}


@dataclass(frozen=True)
class TracedView:
    """What the drawing of one view needs of its reflections."""

    surfaces: Settings
    windows: Settings
    panels: Sequence[PanelGather]  # those in view
    is_multisampled: bool


class _View:
    def __init__(self, tracer: Tracer, scratch: ScratchBuffers) -> None:
        self._tracer = tracer
        self.coarse = SurfaceGather(tracer, scratch, is_for_windows=False)
        self.fine = SurfaceGather(tracer, scratch, is_for_windows=False)
        self.windows = SurfaceGather(tracer, scratch, is_for_windows=True)
        self.panels: list[PanelGather] = []
        self.kept_for: tuple[SceneState, bool] | None = None  # and whether surfaces are traced

    def start(self, lit: SceneState, camera: Camera, size: Size, pace: Pace) -> None:
        self._camera = camera
        self._size = size
        scene = lit.scene
        effort = pace.moving_effort if pace.is_moving else SETTLED
        is_on = pace.effort != OFF
        kinds = scene.geometry.kinds | scene.lamps.kinds if is_on else set()
        fine_kinds = kinds & {SHARP, HARD} if effort.sharp else set()
        window_kinds = {SHARP} if is_on and scene.windows.reflect else set()
        fine_grid = effort.sharp or effort.broad
        window_grid = replace(fine_grid, passes=min(fine_grid.passes, _MIRROR_PASSES))
        self.coarse.start(lit, camera, size, effort.broad, kinds - fine_kinds)
        self.fine.start(lit, camera, size, fine_grid, fine_kinds)
        self.windows.start(lit, camera, size, window_grid, window_kinds)
        self.traces_surfaces = bool(kinds or window_kinds)

        if tuple(gather.panel for gather in self.panels) != lit.panels:
            self._release_panels()
            self.panels = [PanelGather(self._tracer, panel, scene.lamps) for panel in lit.panels]
        pixel = pixel_angle(camera, size)
        for gather in self.panels:
            gather.start(lit, camera.position, pixel, effort.panel_samples, pace.is_moving)

    def is_like(self, camera: Camera, size: Size) -> bool:
        own = self._camera.direction_from_place()
        drift = abs(own - camera.direction_from_place()).max()
        return bool(
            lengths(camera.position - self._camera.position) < _TREMOR
            and drift < _DRIFT * lengths(own[:, 0])
            and np.allclose(size, self._size, rtol=_DRIFT)
        )

    def release(self) -> None:
        self._release_panels()
        for gather in (self.coarse, self.fine, self.windows):
            gather.release()

    def _release_panels(self) -> None:
        for gather in self.panels:
            gather.release()


class Reflections:
    def __init__(self, is_live: bool) -> None:
        """Live, a view at rest gains a pass in each frame. Otherwise it is settled at once."""
        self.are_unsettled = False  # in some view, since the caller last cleared this
        self._is_live = is_live
        self._tracer = Tracer()
        self._scratch = ScratchBuffers()
        self._views: list[_View] = []

    def traced(self, lit: SceneState, camera: Camera, size: Size, pace: Pace) -> TracedView:
        """It binds other framebuffers."""
        scene = lit.scene
        sun_flags = scene.prepare_shadows(pace.sun_rays(self._is_live))
        is_kept = self._is_live and not pace.is_moving
        view = self._view_for(lit, camera, size, pace, is_kept)
        panels = [gather for gather in view.panels if gather.panel.is_in_view(scene.clip(camera))]
        gathers: list[SurfaceGather | PanelGather] = [view.coarse, view.fine, view.windows, *panels]
        due = [gather for gather in gathers if gather.passes_left]
        if is_kept or pace.is_moving:
            for gather in due:
                for _ in range(1 if is_kept else gather.passes_left):
                    gather.add_pass(is_shown=is_kept)
        elif due:
            _settle(due)
        is_settled = not (pace.is_moving or any(gather.passes_left for gather in due))
        self.are_unsettled |= bool(due) and not is_settled

        if not view.traces_surfaces:
            flags = [f"RELIEF_TAPS {EFFORTS[USUAL].relief_taps}", *sun_flags]
            return TracedView((flags, {}), ([], {}), panels, is_multisampled=True)
        effort = SETTLED if is_settled else pace.moving_effort
        flags = ["TRACED", f"RELIEF_TAPS {effort.relief_taps}", *sun_flags, *_lamp_flags(scene)]
        surfaces = flags, view.coarse.uniforms | view.fine.uniforms
        windows = ["TRACED"] if scene.windows.reflect else [], view.windows.uniforms
        return TracedView(surfaces, windows, panels, effort.is_multisampled)

    def release(self) -> None:
        self._tracer.release()
        self._scratch.release()
        for view in self._views:
            view.release()

    def _view_for(
        self, lit: SceneState, camera: Camera, size: Size, pace: Pace, is_kept: bool
    ) -> _View:
        """The one that is kept for this camera, or else one that has just been started."""
        subject = (lit, pace.effort != OFF) if is_kept else None
        for view in self._views:
            if view.kept_for != subject:
                view.kept_for = None
            elif is_kept and view.is_like(camera, size):
                return view
        view = self._spare_view()
        view.kept_for = subject
        view.start(lit, camera, size, pace)
        return view

    def _spare_view(self) -> _View:
        """A free one, a new one, or the oldest."""
        for view in self._views:
            if view.kept_for is None:
                return view
        is_full = len(self._views) == _MOST_VIEWS
        self._views.append(self._views.pop(0) if is_full else _View(self._tracer, self._scratch))
        return self._views[-1]


def _settle(gathers: Sequence[SurfaceGather | PanelGather]) -> None:
    passes = [gather for gather in gathers for _ in range(gather.passes_left)]
    for gather in tracked(passes, "reflections"):
        gather.add_pass(is_shown=False)
        GL.glFinish()  # or the progress would be that of the queue


def _lamp_flags(scene: GpuScene) -> list[str]:
    flags = [flag for kind, flag in _LAMP_FLAGS.items() if kind in scene.lamps.kinds]
    return ["LAMPS", *flags] if flags else []
