"""A selection on the GPU, and its pictures in a given state. `render` and `view` both draw here.

A display is a projector's name, or None for a monitor.
"""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from cavebake.artifacts.formats import ProjectorMaps, SceneEntry
from cavebake.errors import warn
from cavebake.maths.adaptation import Reading
from cavebake.maths.camera import Camera, Viewpoint, first_viewpoint
from cavebake.maths.partition import SIDES, Partition
from cavebake.runtime.display.faces import cube_towards
from cavebake.runtime.display.head_pose import HeadPose
from cavebake.runtime.display.meter import Meter
from cavebake.runtime.display.picture import Picture
from cavebake.runtime.display.projector import GpuProjector
from cavebake.runtime.display.renderer import Renderer, World
from cavebake.runtime.display.tiles import Tile
from cavebake.runtime.display.tone import Tone
from cavebake.runtime.display.warping import ProjectorView, WarpPass
from cavebake.runtime.gl.framebuffers import Framebuffer, Size
from cavebake.runtime.scene.gpu_scene import GpuScene
from cavebake.runtime.session.gpu_cache import GpuCache
from cavebake.runtime.session.scene_loader import SceneLoader
from cavebake.runtime.session.selection import Selection
from cavebake.runtime.session.state import State

Display = str | None

_EYE_DISTANCE = 0.064


@dataclass
class _Kit:
    """What outlasts a new build."""

    picture: Picture | None
    renderer: Renderer
    warping: WarpPass = field(default_factory=WarpPass)
    left: Framebuffer = field(default_factory=Framebuffer)
    meters: dict[Display, Meter] = field(default_factory=lambda: defaultdict(Meter))


class FrameRenderer:
    def __init__(self, selection: Selection, earlier: "FrameRenderer | None" = None) -> None:
        """From an earlier show it takes what has not been rebuilt."""
        self.selection = selection
        self.kit: _Kit = (
            earlier.kit
            if earlier
            else _Kit(
                Picture(selection.image, selection.film) if selection.image else None,
                Renderer(selection.is_live),
            )
        )
        self._unmetered: set[Display] = set()
        self._has_doubted_head = False
        self.gpu_cache: GpuCache = (
            earlier.gpu_cache.still_listed(selection.folder)
            if earlier
            else GpuCache(selection.folder)
        )
        self.scene_loader = SceneLoader(selection, self.gpu_cache, self.kit.renderer.plain_light)

    @property
    def is_unsettled(self) -> bool:
        """Whether the same state, drawn again, would tell or show more."""
        return bool(self._unmetered) or self.kit.renderer.reflections.are_unsettled

    def scene(self, entry: SceneEntry) -> GpuScene:
        return self.scene_loader.scene(entry)

    def projector(self, name: str) -> GpuProjector:
        assert self.selection.rig
        path = self.selection.folder.projector(self.selection.rig.name, name)
        return self.gpu_cache.get(path, ProjectorMaps, GpuProjector)

    def load(self, state: State) -> None:
        """Before each frame: all that this state needs but the projectors."""
        self.kit.renderer.reflections.are_unsettled = False
        if not state.pattern:
            self.world(state)
        if state.pattern == "image" and self.kit.picture:
            self.kit.picture.go_to(state.time)

    def first_viewpoint(
        self, entry: SceneEntry | None, fov: float, size: Size, seat: int = 0
    ) -> Viewpoint:
        if entry is None:
            return Viewpoint(np.zeros(3), heading=0.0 if self.selection.rig else 180.0)
        scene = self.scene(entry)
        eye, look = entry.view_from(seat, scene.scene_from_file, scene.origin)
        viewpoint = first_viewpoint(eye, look, scene.bounds, fov, size)
        return viewpoint.levelled() if self.selection.rig else viewpoint

    def images(self, state: State, display: Display, size: Size, tone: Tone) -> list[Framebuffer]:
        """One, or the left and the right for a quad buffer. `size` is for a monitor."""
        rig, stereo = self.selection.rig, self.selection.stereo
        side = rig.output(display).eye if rig and display else None
        is_skipped = state.adapts and self.kit.meters[display].is_busy
        (self._unmetered.add if is_skipped else self._unmetered.discard)(display)
        if side or not stereo:
            return [self._image(state, display, size, tone, side)]
        left = self.kit.left.copy_of(self._image(state, display, size, tone, "left"))
        right = self._image(state, display, size, tone, "right")
        return (
            [left, right] if stereo == "quad" else [self.kit.renderer.packed(left, right, stereo)]
        )

    def readings(self, displays: Iterable[Display], wait: bool = False) -> list[Reading]:
        """Of the last images that have arrived."""
        return [reading for name in displays if (reading := self.kit.meters[name].reading(wait))]

    def measured(self, state: State, display: Display, size: Size) -> list[Reading]:
        """Of this very state, which is drawn for the purpose, with the reflections of one frame."""
        if not state.adapts:
            return []
        self.readings([display], wait=True)
        self.images(replace(state, pace=state.pace._replace(is_moving=True)), display, size, Tone())
        return self.readings([display], wait=True)

    def radiance(
        self, state: State, size: Size, side: str | None = None, tile: Tile | None = None
    ) -> Framebuffer:
        """On a monitor. In stereo, what lies at the scene's usual distance lies on the glass."""
        world, seat = self.world(state), self.seat(state)
        camera = Camera.with_fov(seat.eye(side), seat.facing, state.fov, size)
        shift = (
            SIDES[side]
            * seat.eye_distance
            / 2
            / (world.scene.viewing_distance if world.scene else 2.0)
        )
        camera = replace(camera, window=camera.window - [shift, 0])
        if tile:
            camera, size = camera.cropped(tile.corners), tile.size
        return self.kit.renderer.radiance(world, seat.camera(camera), size)

    def view(self, state: State, name: str, side: str | None) -> ProjectorView:
        rig = self.selection.rig
        assert rig
        projector, seat = self.projector(name), self.seat(state)
        self._check_head(name, projector, state)
        frame = projector.frame[: None if rig.frame_masking else 0]
        partition = Partition.of(projector.insets, frame, rig.output(name).inset, seat.eyes, side)
        return ProjectorView(projector, seat, side, state.correction, partition)

    def world(self, state: State) -> World:
        return self.scene_loader.world(state)

    def seat(self, state: State) -> HeadPose:
        rig = self.selection.rig
        viewer = np.array(rig.viewer if rig else [0.0, 0.0, 0.0])
        head = viewer if state.head is None else state.head
        return HeadPose(
            state.viewpoint, viewer, head, state.facing, rig.eye_distance if rig else _EYE_DISTANCE
        )

    def release(self) -> None:
        kit = self.kit
        parts: list[Any] = [self.scene_loader, self.gpu_cache, kit.renderer, kit.warping, kit.left]
        for part in (*parts, *kit.meters.values(), *filter(None, [kit.picture])):
            part.release()

    def _image(
        self, state: State, display: Display, size: Size, tone: Tone, side: str | None
    ) -> Framebuffer:
        renderer, meter = self.kit.renderer, self.kit.meters[display]
        is_metered = state.adapts and not meter.is_busy
        if display is None and state.pattern == "image" and self.kit.picture:
            return self.kit.picture.preview(size)
        if display is None:
            radiance = self.radiance(state, size, side)
            if is_metered:
                renderer.measure(radiance, meter)
            return renderer.tone_mapped(radiance, tone)
        view = self.view(state, display, side)
        if state.pattern:
            return self._painted(state, view)
        world, seat, projector = self.world(state), view.pose, view.projector
        if not state.warped:  # a plain view towards its picture, to compare with
            axes = cube_towards(projector.tile_bounds, seat.head)
            camera = seat.camera(Camera.with_fov(seat.eye(side), axes, 90, projector.size))
            return renderer.tone_mapped(renderer.radiance(world, camera, projector.size), tone)
        partition = view.on_screen and seat.partition_in_scene(view.on_screen)
        return self.kit.warping.projected(
            replace(view, on_screen=None),
            lambda camera, face: renderer.radiance(world, seat.camera(camera), face, partition),
            tone,
            meter if is_metered and not (partition and partition.is_inset) else None,
        )

    def _check_head(self, name: str, projector: GpuProjector, state: State) -> None:
        """Once: a tracked head may lean through a wall all day."""
        if state.head is None or self._has_doubted_head:
            return
        if fault := projector.screen.fault_of(state.head, self.seat(state).viewer):
            self._has_doubted_head, place = True, ", ".join(f"{x:.4g}" for x in state.head)
            warn(
                f"The head at {place} is {fault}, for '{name}'. It is in the rig's metres: check "
                "--head, or the tracker's `units`, `axes` and `origin`."
            )

    def _painted(self, state: State, view: ProjectorView) -> Framebuffer:
        own: dict[str, object] = {"brightness": 2**state.exposure * (state.pattern != "black")}
        if state.pattern == "image" and self.kit.picture and self.selection.rig:
            own |= self.kit.picture.uniforms(self.selection.rig, self.selection.layout)
            return self.kit.warping.painted(view, "picture.frag", own)
        own |= {"grid": state.pattern in ("grid", "image"), "head": view.pose.head}
        return self.kit.warping.painted(view, "pattern.frag", own)
