"""A selection on the GPU, and its pictures in a given state. `render` and `view` both draw here."""

import numpy as np

from cavebake.artifacts.formats import Light, ProjectorMaps, SceneEntry, Transfer

from .camera import Camera, Viewpoint, first_viewpoint
from .gl.targets import Size, Target
from .light import GpuLight, Moment
from .picture import Picture
from .projector import GpuProjector
from .renderer import Renderer, Seat, World
from .residents import Residents
from .scene import GpuScene
from .selection import Selection
from .state import State
from .timeline import heading_at, lights_at
from .tone import Adaptation, Tone

_METERED_PIXELS = 1 << 16
_LIGHTS_KEPT = 8


class Show:
    def __init__(self, selection: Selection, earlier: "Show | None" = None) -> None:
        """From an earlier show it takes what has not been rebuilt."""
        self.selection = selection
        self.renderer: Renderer = earlier.renderer if earlier else Renderer()
        self._picture: Picture | None = (
            earlier._picture if earlier else Picture(selection.image) if selection.image else None
        )
        self.residents: Residents = (
            earlier.residents.still_listed() if earlier else Residents(selection.folder)
        )

    def scene(self, entry: SceneEntry) -> GpuScene:
        return self.residents.get(self.selection.folder.transfer(entry.name), Transfer, GpuScene)

    def projector(self, name: str) -> GpuProjector:
        assert self.selection.rig
        path = self.selection.folder.projector(self.selection.rig.name, name)
        return self.residents.get(path, ProjectorMaps, GpuProjector)

    def load(self, state: State) -> None:
        """All that this state needs, now instead of when it is drawn."""
        if not state.pattern:
            self._world(state)
        for name in self.selection.rig.projectors if self.selection.rig else ():
            self.projector(name)

    def first_viewpoint(self, entry: SceneEntry | None, fov: float, size: Size) -> Viewpoint:
        if entry is None:
            return Viewpoint(np.zeros(3), heading=0.0 if self.selection.rig else 180.0)
        scene = self.scene(entry)
        half_angle = np.arctan(np.tan(np.radians(fov) / 2) * min(1, size[1] / size[0]))
        viewpoint = first_viewpoint(
            entry, scene.scene_from_file, scene.origin, scene.bounds, half_angle
        )
        return viewpoint.levelled() if self.selection.rig else viewpoint

    def radiance(self, state: State, size: Size) -> Target:
        camera = Camera.with_fov(state.viewpoint.position, state.viewpoint.axes, state.fov, size)
        return self.renderer.radiance(self._world(state), camera, size)

    def monitor_image(self, state: State, size: Size) -> Target:
        radiance, adaptation = self.radiance(state, size), None
        if state.tone_mapped:
            stride = max(1, int(np.sqrt(size[0] * size[1] / _METERED_PIXELS)))
            adaptation = Adaptation.to(radiance.read()[::stride, ::stride])
        return self.renderer.tone_mapped(radiance, Tone(adaptation, state.exposure))

    def rig_tone(self, state: State) -> Tone:
        if state.pattern or not state.tone_mapped:
            return Tone(None, state.exposure)
        adaptation = self.renderer.adaptation_around(self._world(state), self._seat(state))
        return Tone(adaptation, state.exposure)

    def projector_image(self, state: State, projector: GpuProjector, tone: Tone) -> Target:
        seat = self._seat(state)
        if state.pattern:
            own: dict[str, object] = {"brightness": 2**state.exposure * (state.pattern != "black")}
            if state.pattern == "image":
                assert self._picture and self.selection.rig
                shader = "picture.frag"
                own |= self._picture.uniforms(self.selection.rig, self.selection.layout)
            else:
                shader, own = (
                    "pattern.frag",
                    own | {"grid": state.pattern == "grid", "head": seat.head},
                )
            return self.renderer.painted(shader, projector, seat.head, state.correction, own)
        if not state.warped:
            return self.renderer.unwarped(self._world(state), projector, seat, tone)
        return self.renderer.projected(self._world(state), projector, seat, tone, state.correction)

    def _world(self, state: State) -> World:
        scene = self.scene(state.scene) if state.scene else None
        if state.timeline is None:
            return World(scene, Moment(light := self._light(state.light), light, turn=state.turn))
        first, second, fade = lights_at(state.timeline, state.time)
        turn = state.turn + heading_at(state.timeline, state.time)
        return World(scene, Moment(self._light(first), self._light(second), fade, turn))

    def _light(self, name: str | None) -> GpuLight:
        """The last few stay on the GPU: a sequence may be too long for it."""
        if name is None:
            return self.renderer.plain_light
        light = self.residents.get(self.selection.folder.light(name), Light, GpuLight)
        self.residents.keep_newest(GpuLight, _LIGHTS_KEPT)
        return light

    def _seat(self, state: State) -> Seat:
        assert self.selection.rig
        viewer = np.array(self.selection.rig.viewer)
        return Seat(state.viewpoint, viewer, viewer if state.head is None else state.head)
