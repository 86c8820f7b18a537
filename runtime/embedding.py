"""cavebake inside another PyOpenGL program. docs/embedding.md is the manual.

Every call needs that program's OpenGL 3.3 context to be current, and leaves its state as it was.
Matrices are 4 x 4 and act on column vectors, as in `projection @ view @ point`.
"""

import os
import time
from collections import deque
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike
from OpenGL import GL

from cavebake.artifacts.folder import BuildFolder
from cavebake.artifacts.formats.choice import check_choices
from cavebake.errors import IN_THIS_BUILD, UserError, check_name
from cavebake.maths.camera import Camera, Viewpoint
from cavebake.maths.geometry import Array, axes_of, world_from_camera
from cavebake.runtime.display.settings import Correction
from cavebake.runtime.display.tone import AutoExposure, Tone
from cavebake.runtime.gl.framebuffers import Framebuffer, MultisampleFramebuffer, Size
from cavebake.runtime.gl.guard import Snapshot, guarded, reset
from cavebake.runtime.reflections.efforts import EFFORTS, OFF, USUAL, Pace
from cavebake.runtime.session.frame_renderer import FrameRenderer
from cavebake.runtime.session.selection import Request, select
from cavebake.runtime.session.state import State
from cavebake.shading.lamps import check_dimmers

_NEAR = 0.02  # metres
_VIEWS_A_FRAME = 12  # six walls, for both eyes


class BakedScene:
    """Its coordinates are the scene's: metres, Y up."""

    def __init__(self, build: str | os.PathLike[str], scene: str | None = None) -> None:
        selection = select(Path(build), Request(scene=scene))
        # Not pinned: nothing here takes up a new build, and a light is loaded at its first use.
        selection = replace(selection, folder=BuildFolder(Path(build)), is_live=True)
        if selection.scene is None:
            raise UserError(f"{build} holds no scene. Add one to the project, and build it.")
        with guarded():
            self._frame_renderer = FrameRenderer(selection)
            self._scene = self._frame_renderer.scene(selection.scene)
            start = self._frame_renderer.first_viewpoint(selection.scene, 60, (1, 1))
        self._state = State(selection.scene, selection.light, start)
        self._exposure = AutoExposure()
        self._last_drawn = 0.0
        self._recent_views = deque[object](maxlen=_VIEWS_A_FRAME)
        self.lights: list[str] = [*selection.contents.lights]
        self.lamps: list[str] = self._scene.lamps.table.names
        self.options: dict[str, list[str]] = selection.scene.options
        self.view: Array = _view_matrix(start.position + self._scene.origin, start.axes)

    def draw(  # noqa: PLR0913 (its keywords are public)
        self,
        view: ArrayLike,
        projection: ArrayLike,
        *,
        light: str | None = None,
        turn: float = 0.0,
        exposure: float = 0.0,
        tone_map: bool = True,
        reflections: str = USUAL,
        lamps: Mapping[str, ArrayLike] | None = None,
        options: Mapping[str, str] | None = None,
    ) -> None:
        """Fills the viewport with the scene and its sky, and writes their depth. It is sRGB, or
        without `tone_map` radiance in cd/m2. `projection` is a perspective. Reflections settle
        while the same view is drawn again and again. `lamps` are dimmers, as in a light's table,
        and `options` give a choice for any of the scene's."""
        choices = tuple((options or {}).items())
        check_choices(choices, self.options, "")
        check_name("effort", reflections, [OFF, *EFFORTS])
        check_name("light", light or None, self.lights)
        dimmers = tuple((name, _level(level)) for name, level in (lamps or {}).items())
        check_dimmers(dimmers, self.lamps)
        clip = np.asarray(projection, float) @ np.asarray(view, float)
        clip[:, 3] += clip[:, :3] @ self._scene.origin
        seen = clip.tobytes(), light, turn, dimmers, choices
        pace = Pace(reflections, is_moving=seen not in self._recent_views)
        self._recent_views.append(seen)
        light = light or self._state.light
        state = replace(
            self._state, light=light, turn=turn, lamps=dimmers, choices=choices, pace=pace
        )
        with guarded() as theirs:
            renderer = self._frame_renderer.resources.renderer
            size = (theirs.viewport[2], theirs.viewport[3])
            camera = _camera(clip)
            self._frame_renderer.load(state)
            image = renderer.radiance(self._frame_renderer.world(state), camera, size)
            if tone_map:
                image = renderer.tone_mapped(image, self._tone(image, exposure))
            theirs.bind_framebuffer()
            GL.glEnable(GL.GL_DEPTH_TEST)
            GL.glDepthFunc(GL.GL_ALWAYS)
            renderer.copy(image)
            GL.glDepthFunc(GL.GL_LESS)
            GL.glColorMask(False, False, False, False)
            self._scene.draw_depth(clip)

    def release(self) -> None:
        with guarded():
            self._frame_renderer.release()

    def _tone(self, radiance: Framebuffer, stops: float) -> Tone:
        resources = self._frame_renderer.resources
        if not resources.meters[None].is_busy:
            resources.renderer.measure(radiance, resources.meters[None])
        readings = self._frame_renderer.readings([None], wait=not self._exposure.has_started)
        now = time.perf_counter()
        self._exposure.take(readings, now - self._last_drawn)
        self._last_drawn = now
        return self._exposure.adapted(Tone(exposure=stops))


class ProjectorPass:
    """Its coordinates are the rig's."""

    def __init__(
        self, build: str | os.PathLike[str], projector: str, rig: str | None = None
    ) -> None:
        selection = select(Path(build), Request(rig=rig, pattern="white"))
        assert selection.rig
        check_name("projector", projector, selection.rig.projectors, IN_THIS_BUILD)
        self._name = projector
        self._side = selection.rig.output(projector).eye
        with guarded():
            self._frame_renderer = FrameRenderer(selection)
            self._face = MultisampleFramebuffer()
            self.size: Size = self._frame_renderer.projector(projector).size

    def draw(
        self,
        render: Callable[[Array, Array], object],
        *,
        head: ArrayLike | None = None,
        facing: tuple[float, float, float] = (0, 0, 0),
        hot_spots: float = 1.0,
        gain: float = 1.0,
    ) -> None:
        """Calls `render(view, projection)` one to six times, with a cleared framebuffer bound, for
        linear colour from 0 to 1. Then fills the viewport, of `size`, with the signal."""
        correction = Correction(hot_spots=hot_spots, gain=gain)
        state = State(None, None, Viewpoint(np.zeros(3)), correction=correction)
        position = None if head is None else np.asarray(head, float)
        state = replace(state, head=position, facing=axes_of(*facing))
        resources = self._frame_renderer.resources
        with guarded() as theirs:
            view = self._frame_renderer.view(state, self._name, self._side)
            draw = partial(self._rendered, render, theirs)
            image = resources.warping.projected(view, draw, Tone(), None, "OPAQUE")
            theirs.bind_framebuffer()
            resources.renderer.copy(image)

    def release(self) -> None:
        with guarded():
            self._frame_renderer.release()
            self._face.release()

    def _rendered(
        self, render: Callable[[Array, Array], object], theirs: Snapshot, camera: Camera, size: Size
    ) -> Framebuffer:
        self._face.begin(size)
        GL.glClear(GL.GL_COLOR_BUFFER_BIT)
        face = int(GL.glGetIntegerv(GL.GL_DRAW_FRAMEBUFFER_BINDING))
        theirs.restore()
        GL.glBindFramebuffer(GL.GL_FRAMEBUFFER, face)
        GL.glViewport(0, 0, *size)
        middle = camera.direction_from_place() @ [0.5, 0.5, 1]
        view = _view_matrix(camera.position, world_from_camera(middle))
        render(view, camera.clip_from_world(_NEAR) @ np.linalg.inv(view))
        reset()
        GL.glBindFramebuffer(GL.GL_FRAMEBUFFER, face)
        return self._face.finish()


def _level(level: ArrayLike) -> tuple[float, ...]:
    values = np.ravel(level).astype(float)
    if len(values) not in (1, 3) or not (np.isfinite(values) & (values >= 0)).all():
        raise UserError(f"{level!r} is no dimmer's level. Give a number or (r, g, b), 0 or more.")
    return tuple(np.broadcast_to(values, 3).tolist())


def _view_matrix(position: Array, axes: Array) -> Array:
    return np.vstack([np.column_stack([axes.T, -axes.T @ position]), [0, 0, 0, 1]])


def _camera(clip: Array) -> Camera:
    x, y, _, w = clip
    if not w[:3].any():
        raise UserError("The projection is no perspective. Transpose it if it is for row vectors.")
    rows = np.array([(x + w) / 2, (y + w) / 2, w])
    rays = np.linalg.inv(rows[:, :3])
    return Camera(-rays @ rows[:, 3], rays * [1, 1, -1], np.array([[0, 0], [1, 1]]))
