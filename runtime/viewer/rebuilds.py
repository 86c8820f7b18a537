"""Loads a new build while the viewer runs."""

import time
from contextlib import suppress
from dataclasses import replace

import numpy as np

from cavebake.artifacts.folder import BuildFolder
from cavebake.artifacts.formats import SceneEntry
from cavebake.errors import UserError, warn
from cavebake.io.files import signature
from cavebake.runtime.gl.framebuffers import Size
from cavebake.runtime.session.frame_renderer import FrameRenderer
from cavebake.runtime.session.selection import Request, select
from cavebake.runtime.session.state import State
from cavebake.runtime.viewer.displays import Displays

_RETRY = 0.5  # seconds between looks at a build that is not whole


class BuildWatcher:
    """A build renames a new manifest into place after each task. A copy may bring it first."""

    def __init__(self, displays: Displays) -> None:
        self._displays = displays
        self._folder = BuildFolder(displays.renderer.selection.folder.root)
        self._seen: object = None  # so a build during the start is not missed
        self._files: object = None  # as they were when loading them failed
        self._complaint = ""
        self._due = 0.0

    def reload(self, state: State) -> State | None:
        """The same state in a new build, which the displays then show. None if there is nothing
        new, or if it is not yet whole."""
        if not self._has_changed():
            return None
        old = self._displays.renderer
        new = None
        try:
            new = _reopened(old, state)
            state = carried_over(state, new, self._displays.size, old)
            new.load(state)
            for name in filter(None, new.selection.displays):
                new.projector(name)
        except (UserError, OSError) as error:
            if new:
                new.scene_loader.release()
                new.gpu_cache.release_all_but(old.gpu_cache)
            if str(error) != self._complaint:
                warn(f"Still showing the earlier build. {error}")
            self._complaint = str(error)
            return None
        old.scene_loader.release()
        old.gpu_cache.release_all_but(new.gpu_cache)
        self._complaint = ""
        self._displays.open(new)
        return state

    def _has_changed(self) -> bool:
        stamp = signature(self._folder.manifest)
        is_retry = self._complaint and time.perf_counter() > self._due
        if not stamp or (stamp == self._seen and not is_retry):
            return False
        before = self._seen, self._files
        self._seen = stamp
        self._due = time.perf_counter() + _RETRY
        with suppress(UserError, OSError):
            self._files = [signature(self._folder.root / place) for place in self._folder.listed]
        return (self._seen, self._files) != before


def carried_over(
    state: State, renderer: FrameRenderer, size: Size, earlier: FrameRenderer | None = None
) -> State:
    """The same state in another build. The view stays if its start is where it was `earlier`."""
    selection = renderer.selection
    scenes = {entry.name: entry for entry in selection.contents.scenes}
    timelines = {entry.name: entry for entry in selection.contents.timelines}
    scene = state.scene and scenes.get(state.scene.name, selection.scene)
    if scene and state.scene and earlier:
        scene = _with_options_kept(scene, state.scene, earlier)
    start = renderer.first_viewpoint(scene, state.fov, size, state.seat)
    before = earlier and earlier.first_viewpoint(state.scene, state.fov, size, state.seat)
    has_same_start = scene and state.scene and _start_of(scene) == _start_of(state.scene)
    if not (
        before and (has_same_start or not scene) and np.allclose(before.position, start.position)
    ):
        state = replace(state, viewpoint=start)
    timeline = state.timeline and timelines.get(state.timeline.name)
    light = state.light if state.light in selection.contents.lights else selection.light
    playing = state.playing and bool(timeline or selection.film)
    return replace(state, scene=scene, light=light, timeline=timeline, playing=playing)


def _start_of(scene: SceneEntry) -> tuple[object, ...]:
    return scene.name, scene.eye, scene.look, scene.seats


def _with_options_kept(new: SceneEntry, shown: SceneEntry, earlier: FrameRenderer) -> SceneEntry:
    """Where the shown scene differs from its build's, --eye or --look has had the say."""
    built = next((e for e in earlier.selection.contents.scenes if e.name == new.name), shown)
    return new.with_view(
        shown.eye if shown.eye != built.eye else None,
        shown.look if shown.look != built.look else None,
    )


def _reopened(renderer: FrameRenderer, state: State) -> FrameRenderer:
    old = renderer.selection
    scene, rig = (entry.name if entry else None for entry in (state.scene, old.rig))
    new = select(old.folder.root, Request(scene=scene, rig=rig))
    folder = replace(new.folder, outdated=old.folder.outdated)
    named = {key: getattr(new, key) for key in ("contents", "scene", "light", "rig", "timeline")}
    return FrameRenderer(replace(old, folder=folder, **named), renderer)
