"""The scene, its panels and the light of a state, loaded when they are first needed."""

import hashlib
import json
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from cavebake.artifacts import store
from cavebake.artifacts.formats import Light, Panel, SceneEntry, Transfer
from cavebake.maths.geometry import Array
from cavebake.runtime.display.renderer import World
from cavebake.runtime.scene.gpu_scene import GpuScene
from cavebake.runtime.scene.light import GpuLight, LightState
from cavebake.runtime.session.gpu_cache import GpuCache
from cavebake.runtime.session.selection import Selection
from cavebake.runtime.session.state import State
from cavebake.runtime.session.timeline import dimmers_at, heading_at, lights_at

if TYPE_CHECKING:
    from cavebake.runtime.panels.drawing import Panels

_LIGHTS_KEPT = 8


class SceneLoader:
    def __init__(self, selection: Selection, gpu_cache: GpuCache, plain_light: GpuLight) -> None:
        self._selection, self._folder = selection, selection.folder
        self._gpu_cache, self._plain_light = gpu_cache, plain_light
        self._panels: tuple[str, Panels] | None = None

    @property
    def panels(self) -> "Panels | None":
        """Those of the scene that was last asked for."""
        return self._panels[1] if self._panels else None

    def scene(self, entry: SceneEntry) -> GpuScene:
        return self._gpu_cache.get(self._folder.transfer(entry.name), Transfer, GpuScene)

    def at(self, state: State, eye: Array) -> World:
        """The panels' reflections are for this eye, in the scene."""
        first, second, fade = (
            lights_at(state.timeline, state.time)
            if state.timeline
            else (state.light, state.light, 0.0)
        )
        turn = state.turn + (heading_at(state.timeline, state.time) if state.timeline else 0)
        dimmers = (
            *(dimmers_at(state.timeline, state.time) if state.timeline else ()),
            *state.lamps,
        )
        light_state = LightState(self._light(first), self._light(second), fade, turn, dimmers)
        scene = self.scene(state.scene) if state.scene else None
        _check_units(light_state, scene, state.scene.panels if state.scene else [])
        if (panels := self._panels_of(state.scene)) and scene:
            from cavebake.runtime.panels.gatherer import Job

            levels = light_state.levels(scene.lamps.table.names)
            name = json.dumps(
                [
                    state.scene and state.scene.name,
                    first,
                    second,
                    fade + 0.0,
                    turn + 0.0,
                    (eye.round(5) + 0.0).tolist(),
                    hashlib.sha256(levels.tobytes()).hexdigest()[:16],
                ]
            )
            job = Job(
                name,
                eye,
                (first, second),
                fade,
                turn,
                light_state.disc,
                light_state.lighting,
                levels,
            )
            if self._selection.is_live:
                panels.gatherer.pursue(job)
            else:
                panels.gatherer.finish(job, is_one_pass=state.pace.is_moving)
        return World(scene, light_state, panels, state.pace)

    def release(self) -> None:
        if self.panels:
            self.panels.release()
        self._panels = None

    def _panels_of(self, scene: SceneEntry | None) -> "Panels | None":
        if self._panels and not (scene and self._panels[0] == scene.name):
            self.release()
        if scene and scene.panels and not self._panels:
            from cavebake.runtime.panels.drawing import Panels

            folder = self._folder
            panels = {n: folder.read(folder.panel(scene.name, n), Panel) for n in scene.panels}
            transfer = folder.read(folder.transfer(scene.name), Transfer).showing(panels)
            self.scene(scene).take_pictures(transfer)
            self._panels = scene.name, Panels(transfer, panels, self._sky_pixels)
        return self.panels

    def _path(self, light: str) -> Path:
        return self._selection.light_file or self._folder.light(light)

    def _sky_pixels(self, name: str | None) -> Array:
        if name is None:
            return np.ones((1, 2, 3), np.float32)
        digest = (
            None if self._selection.light_file else self._folder.listed_digest(self._path(name))
        )
        return store.read(self._path(name), Light, digest).sky

    def _light(self, name: str | None) -> GpuLight:
        """The last few stay on the GPU: a sequence may be too long for it."""
        if name is None:
            return self._plain_light
        light = self._gpu_cache.get(self._path(name), Light, GpuLight)
        self._gpu_cache.keep_newest(GpuLight, _LIGHTS_KEPT)
        return light


def _check_units(light_state: LightState, scene: GpuScene | None, panels: list[str]) -> None:
    """A map without a unit shows alone, or fades into another such, as in a recorded drive."""
    shown = light_state.shown
    for unit in filter(None, (light.missing_unit for light in shown)):
        if any(not light.missing_unit and light.lighting.coefficients.any() for light in shown):
            unit.refuse("the timeline fades between it and a light in cd/m2")
        if scene:
            groups = scene.lamps.table.names
            unit.refuse_lamps(groups, light_state.levels(groups), panels)
