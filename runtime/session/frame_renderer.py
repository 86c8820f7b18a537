"""A selection on the GPU, and its pictures in a given state. `render` and `view` both draw here.

A display is a projector's name, or None for a monitor.
"""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import replace
from functools import partial

import numpy as np

from cavebake.artifacts.formats import ProjectorMaps, SceneEntry
from cavebake.errors import warn
from cavebake.maths.adaptation import Reading
from cavebake.maths.camera import Camera, Viewpoint, first_viewpoint
from cavebake.maths.colour import light_of
from cavebake.maths.partition import SIDES, Partition
from cavebake.runtime.display.faces import cube_towards
from cavebake.runtime.display.head_pose import HeadPose
from cavebake.runtime.display.meter import Meter
from cavebake.runtime.display.panorama import Panorama
from cavebake.runtime.display.picture import Picture
from cavebake.runtime.display.projector import GpuProjector
from cavebake.runtime.display.renderer import GpuWorld, Renderer
from cavebake.runtime.display.tiles import Tile
from cavebake.runtime.display.tone import WHITE, AutoExposure, Tone
from cavebake.runtime.display.warping import ProjectorView, WarpPass
from cavebake.runtime.gl.framebuffers import Framebuffer, Size
from cavebake.runtime.scene.gpu_scene import GpuScene
from cavebake.runtime.session.gpu_cache import GpuCache
from cavebake.runtime.session.scene_loader import SceneLoader
from cavebake.runtime.session.selection import Selection
from cavebake.runtime.session.state import State

Display = str | None

_EYE_DISTANCE = 0.064  # metres, without a rig
_SKY_DISTANCE = 2.0  # stands for the viewing distance, without a scene


class DisplayResources:
    """What is on the GPU for the displays, and outlasts a new build."""

    def __init__(self, selection: Selection) -> None:
        self.picture = Picture(selection.image, selection.film) if selection.image else None
        self.renderer = Renderer(selection.is_live)
        self.warping = WarpPass()
        self.panorama = Panorama()
        self.left = Framebuffer()  # that eye's picture, while the other is drawn
        self.meters: dict[Display, Meter] = defaultdict(Meter)

    def release(self) -> None:
        parts = self.picture, self.renderer, self.warping, self.panorama, self.left
        for part in (*parts, *self.meters.values()):
            if part:
                part.release()


class FrameRenderer:
    def __init__(self, selection: Selection, earlier: "FrameRenderer | None" = None) -> None:
        """From an earlier one it takes what has not been rebuilt."""
        folder = selection.folder
        self.selection = selection
        self.resources: DisplayResources = (
            earlier.resources if earlier else DisplayResources(selection)
        )
        self.gpu_cache: GpuCache = (
            earlier.gpu_cache.still_listed(folder) if earlier else GpuCache(folder)
        )
        self._renderer = self.resources.renderer
        self.scene_loader = SceneLoader(selection, self.gpu_cache, self._renderer.plain_light)
        self._unmetered: set[Display] = set()
        self._has_warned_of_head = False

    @property
    def is_unsettled(self) -> bool:
        """Whether the same state, drawn again, would tell or show more."""
        return bool(self._unmetered) or self._renderer.reflections.are_unsettled

    def scene(self, entry: SceneEntry) -> GpuScene:
        return self.scene_loader.scene(entry)

    def world(self, state: State) -> GpuWorld:
        return self.scene_loader.world(state)

    def projector(self, name: str) -> GpuProjector:
        assert self.selection.rig
        path = self.selection.folder.projector(self.selection.rig.name, name)
        return self.gpu_cache.get(path, ProjectorMaps, GpuProjector)

    def load(self, state: State) -> None:
        """Before each frame: all that this state needs but the projectors."""
        self._renderer.reflections.are_unsettled = False
        if not state.pattern:
            self.world(state)
        if picture := self._picture(state):
            picture.go_to(state.time)

    def first_viewpoint(
        self, entry: SceneEntry | None, fov: float, size: Size, seat: int = 0
    ) -> Viewpoint:
        if entry is None:
            return Viewpoint(np.zeros(3), heading=0.0 if self.selection.rig else 180.0)
        scene = self.scene(entry)
        eye, look = entry.view_from(seat, scene.scene_from_file, scene.origin)
        viewpoint = first_viewpoint(eye, look, scene.bounds, fov, size)
        return viewpoint.levelled() if self.selection.rig else viewpoint

    def named_viewpoint(self, entry: SceneEntry, view: str) -> Viewpoint:
        return self.first_viewpoint(entry.at(view, self.scene(entry).cameras), 90, (1, 1))

    def tone(self, state: State, exposure: AutoExposure) -> Tone:
        tone = Tone(None, state.exposure, state.curve, self._white(state))
        return exposure.adapted(tone) if state.adapts else tone

    def images(self, state: State, display: Display, size: Size, tone: Tone) -> list[Framebuffer]:
        """One, or the left and the right for a quad buffer. `size` is for a monitor."""
        if state.adapts and self.resources.meters[display].is_busy:
            self._unmetered.add(display)
        else:
            self._unmetered.discard(display)
        rig = self.selection.rig
        side = rig.output(display).eye if rig and display else None
        stereo = self.selection.stereo
        if side or not stereo:
            return [self._image(state, display, size, tone, side)]
        left = self.resources.left.copy_of(self._image(state, display, size, tone, "left"))
        right = self._image(state, display, size, tone, "right")
        return [left, right] if stereo == "quad" else [self._renderer.packed(left, right, stereo)]

    def readings(self, displays: Iterable[Display], wait: bool = False) -> list[Reading]:
        """Of the last images that have arrived."""
        readings = (self.resources.meters[display].reading(wait) for display in displays)
        return [reading for reading in readings if reading]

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
        world = self.world(state)
        if state.is_panorama:
            draw = partial(self._renderer.radiance, world)
            self._renderer.latest = self.resources.panorama.drawn(draw, state.viewpoint, size, tile)
            return self._renderer.latest
        pose = self.pose(state)
        distance = world.scene.viewing_distance if world.scene else _SKY_DISTANCE
        shift = SIDES[side] * pose.eye_distance / 2 / distance
        camera = Camera.with_fov(pose.eye(side), pose.facing, state.fov, size)
        camera = replace(camera, window=camera.window - [shift, 0])
        if tile:
            return self._renderer.radiance(
                world, pose.camera(camera.cropped(tile.corners)), tile.size
            )
        return self._renderer.radiance(world, pose.camera(camera), size)

    def view(self, state: State, name: str, side: str | None) -> ProjectorView:
        rig = self.selection.rig
        assert rig
        projector = self.projector(name)
        pose = self.pose(state)
        self._check_head(name, projector, state)
        frame = projector.frame if rig.frame_masking else projector.frame[:0]
        partition = Partition.of(projector.insets, frame, rig.output(name).inset, pose.eyes, side)
        return ProjectorView(projector, pose, side, state.correction, partition)

    def pose(self, state: State) -> HeadPose:
        rig = self.selection.rig
        viewer = np.array(rig.viewer) if rig else np.zeros(3)
        head = viewer if state.head is None else state.head
        eye_distance = rig.eye_distance if rig else _EYE_DISTANCE
        return HeadPose(state.viewpoint, viewer, head, state.facing, eye_distance)

    def release(self) -> None:
        self.scene_loader.release()
        self.gpu_cache.release()
        self.resources.release()

    def _white(self, state: State) -> tuple[float, ...]:
        """From the light and not from a picture, so all walls agree and a red room stays red."""
        if state.white_balance is None or state.pattern:
            return WHITE
        if state.white_balance != "auto":
            return tuple(light_of(state.white_balance).tolist())
        world = self.world(state)
        light = world.scene.arriving(world.light) if world.scene else None
        if light is None:
            lighting = world.light.lighting()
            light = lighting.coefficients[0] * np.sqrt(4 * np.pi) + lighting.sun_illuminance
        return tuple((light / light.max()).tolist()) if light.max() > 0 else WHITE

    def _picture(self, state: State) -> Picture | None:
        return self.resources.picture if state.pattern == "image" else None

    def _image(
        self, state: State, display: Display, size: Size, tone: Tone, side: str | None
    ) -> Framebuffer:
        meter = self.resources.meters[display]
        is_metered = state.adapts and not meter.is_busy
        if display is not None:
            view = self.view(state, display, side)
            if state.pattern:
                return self._painted(state, view)
            return self._projected(state, view, tone, meter if is_metered else None)
        if picture := self._picture(state):
            return picture.preview(size)
        radiance = self.radiance(state, size, side)
        if is_metered:
            self._renderer.measure(radiance, meter)
        return self._renderer.tone_mapped(radiance, tone)

    def _projected(
        self, state: State, view: ProjectorView, tone: Tone, meter: Meter | None
    ) -> Framebuffer:
        world = self.world(state)
        pose = view.pose
        if not state.warped:  # a plain view towards its picture, to compare with
            size = view.projector.size
            axes = cube_towards(view.projector.tile_bounds, pose.head)
            camera = pose.camera(Camera.with_fov(pose.eye(view.side), axes, 90, size))
            return self._renderer.tone_mapped(self._renderer.radiance(world, camera, size), tone)
        partition = view.on_screen and pose.partition_in_scene(view.on_screen)
        return self.resources.warping.projected(
            replace(view, on_screen=None),
            lambda face, size: self._renderer.radiance(world, pose.camera(face), size, partition),
            tone,
            None if partition and partition.is_inset else meter,
        )

    def _painted(self, state: State, view: ProjectorView) -> Framebuffer:
        brightness = 0.0 if state.pattern == "black" else 2**state.exposure
        uniforms: dict[str, object] = {"brightness": brightness}
        picture = self._picture(state)
        if picture and self.selection.rig:
            uniforms |= picture.uniforms(self.selection.rig, self.selection.layout)
            return self.resources.warping.painted(view, "picture.frag", uniforms)
        uniforms |= {"grid": state.pattern in ("grid", "image"), "head": view.pose.head}
        return self.resources.warping.painted(view, "pattern.frag", uniforms)

    def _check_head(self, name: str, projector: GpuProjector, state: State) -> None:
        """Once: a tracked head may lean through a wall all day."""
        if state.head is None or self._has_warned_of_head:
            return
        if fault := projector.screen.fault_of(state.head, self.pose(state).viewer):
            self._has_warned_of_head = True
            place = ", ".join(f"{x:.4g}" for x in state.head)
            warn(
                f"The head at {place} is {fault}, for '{name}'. It is in the rig's metres: check "
                "--head, or the tracker's `units`, `axes` and `origin`."
            )
