"""The scene, its panels and the light of a state, loaded when they are first needed."""

from cavebake.artifacts import store
from cavebake.artifacts.formats import Light, Panel, SceneEntry, Transfer
from cavebake.artifacts.formats.panel import group_of_panel
from cavebake.runtime.display.renderer import GpuWorld
from cavebake.runtime.scene.gpu_scene import GpuScene
from cavebake.runtime.scene.light import GpuLight, LightState
from cavebake.runtime.scene.panels import GpuPanel
from cavebake.runtime.session.gpu_cache import GpuCache
from cavebake.runtime.session.selection import Selection
from cavebake.runtime.session.state import State
from cavebake.runtime.session.timeline import dimmers_at, heading_at, lights_at

_LIGHTS_KEPT = 8


class SceneLoader:
    def __init__(self, selection: Selection, gpu_cache: GpuCache, plain_light: GpuLight) -> None:
        self._selection = selection
        self._gpu_cache = gpu_cache
        self._plain_light = plain_light
        self._panels: dict[str, tuple[GpuPanel, ...]] = {}  # of each scene

    def scene(self, entry: SceneEntry) -> GpuScene:
        return self._gpu_cache.get(self._selection.folder.transfer(entry.name), Transfer, GpuScene)

    def world(self, state: State) -> GpuWorld:
        light = self._light_state(state)
        _check_fade(light)
        if state.scene is None:
            return GpuWorld(None, light, (), state.pace)
        scene = self.scene(state.scene)
        groups = scene.lamps.table.names
        for shown in light.shown:
            shown.missing_unit.refuse_lamps(groups, light.levels(groups), state.scene.panels)
        if state.scene.name not in self._panels:
            self._panels[state.scene.name] = self._load_panels(state.scene)
        marks = [*state.marks] if state.beam is None else [*state.marks, state.beam]
        panels = self._panels[state.scene.name]
        return GpuWorld(scene, light, panels, state.pace, state.choices, marks)

    def release(self) -> None:
        while self._panels:
            for panel in self._panels.popitem()[1]:
                panel.release()

    def _load_panels(self, entry: SceneEntry) -> tuple[GpuPanel, ...]:
        """Their pictures also go to the scene, whose bake does not depend on them."""
        if not entry.panels:
            return ()
        folder = self._selection.folder
        panels = {name: folder.read(folder.panel(entry.name, name), Panel) for name in entry.panels}
        scene = self.scene(entry)
        path = folder.transfer(entry.name)
        with store.opened(path, Transfer, folder.listed_digest(path)) as transfer:
            scene.take_pictures(transfer.showing(panels))
        return tuple(
            GpuPanel(panel, scene.origin, group_of_panel(name, transfer.materials))
            for name, panel in panels.items()
        )

    def _light_state(self, state: State) -> LightState:
        if state.timeline is None:
            light = self._light(state.light)
            return LightState(light, light, 0.0, state.turn, tuple(state.lamps))
        first, second, fade = lights_at(state.timeline, state.time)
        turn = state.turn + heading_at(state.timeline, state.time)
        dimmers = (*dimmers_at(state.timeline, state.time), *state.lamps)
        return LightState(self._light(first), self._light(second), fade, turn, dimmers)

    def _light(self, name: str | None) -> GpuLight:
        """The last few stay on the GPU: a sequence may be too long for it."""
        if name is None:
            return self._plain_light
        path = self._selection.light_file or self._selection.folder.light(name)
        light = self._gpu_cache.get(path, Light, GpuLight)
        self._gpu_cache.keep_newest(GpuLight, _LIGHTS_KEPT)
        return light


def _check_fade(light: LightState) -> None:
    """A map without a unit shows alone, or fades into another such, as in a recorded drive."""
    if any(not each.missing_unit and each.lighting.coefficients.any() for each in light.shown):
        for each in light.shown:
            each.missing_unit.refuse("the timeline fades between it and a light in cd/m2")
