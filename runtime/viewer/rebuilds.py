"""Takes up a new build while the viewer runs."""

import time
from contextlib import suppress
from dataclasses import replace

import numpy as np

from cavebake.artifacts.folder import BuildFolder
from cavebake.errors import UserError, warn
from cavebake.io.files import signature
from cavebake.runtime.gl.framebuffers import Size
from cavebake.runtime.session.frame_renderer import FrameRenderer
from cavebake.runtime.session.selection import Request, select
from cavebake.runtime.session.state import State

_RETRY = 0.5  # seconds between looks at a build that is not whole


class Rebuilds:
    """A build renames a new manifest into place after each task. A copy may bring it first."""

    def __init__(self, folder: BuildFolder) -> None:
        self._folder, self._complaint = BuildFolder(folder.root), ""
        self._seen: object = None  # so a build during the start is not missed
        self._files: object = None  # as they were when taking them up failed
        self._due = 0.0

    def taken_up(
        self, frame_renderer: FrameRenderer, state: State, size: Size
    ) -> tuple[FrameRenderer, State] | None:
        """None if there is nothing new, or if it is not yet whole; the old then stays on show."""
        if not self._has_changed():
            return None
        newer = None
        try:
            newer = _reopened(frame_renderer, state)
            state = carried_over(state, newer, size, frame_renderer)
            newer.load(state)
            for name in filter(None, newer.selection.displays):
                newer.projector(name)
        except (UserError, OSError) as error:
            if newer:
                newer.scene_loader.release()
                newer.gpu_cache.release_all_but(frame_renderer.gpu_cache)
            if str(error) != self._complaint:
                warn(f"Still showing the earlier build. {error}")
            self._complaint = str(error)
            return None
        frame_renderer.scene_loader.release()
        frame_renderer.gpu_cache.release_all_but(newer.gpu_cache)
        self._complaint = ""
        return newer, state

    def _has_changed(self) -> bool:
        if not (stamp := signature(self._folder.manifest)):
            return False
        before, self._seen = self._seen, stamp
        if before == stamp and not (self._complaint and time.perf_counter() > self._due):
            return False
        files, self._due = self._files, time.perf_counter() + _RETRY
        with suppress(UserError, OSError):
            self._files = [signature(self._folder.root / place) for place in self._folder.listed]
        return before != stamp or files != self._files


def carried_over(
    state: State, frame_renderer: FrameRenderer, size: Size, earlier: FrameRenderer | None = None
) -> State:
    """The same state in another build. The view stays if its start is where it was `earlier`."""
    contents = frame_renderer.selection.contents
    scenes = {entry.name: entry for entry in contents.scenes}
    timelines = {entry.name: entry for entry in contents.timelines}
    scene = state.scene and scenes.get(state.scene.name, frame_renderer.selection.scene)
    start = frame_renderer.first_viewpoint(scene, state.fov, size, state.seat)
    before = earlier and earlier.first_viewpoint(state.scene, state.fov, size, state.seat)
    if not (before and scene == state.scene and np.allclose(before.position, start.position)):
        state = replace(state, viewpoint=start)
    timeline = state.timeline and timelines.get(state.timeline.name)
    light = state.light if state.light in contents.lights else frame_renderer.selection.light
    playing = state.playing and bool(timeline or frame_renderer.selection.film)
    return replace(state, scene=scene, light=light, timeline=timeline, playing=playing)


def _reopened(frame_renderer: FrameRenderer, state: State) -> FrameRenderer:
    old = frame_renderer.selection
    scene, rig = (entry.name if entry else None for entry in (state.scene, old.rig))
    selection = select(old.folder.root, Request(scene=scene, rig=rig))
    return FrameRenderer(
        replace(
            selection,
            folder=replace(selection.folder, outdated=old.folder.outdated),
            image=old.image,
            film=old.film,
            layout=old.layout,
            stereo=old.stereo,
            only=old.only,
            is_live=True,
        ),
        frame_renderer,
    )
