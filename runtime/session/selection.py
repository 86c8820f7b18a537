"""What the user asked to see, checked against what the build folder holds."""

from dataclasses import dataclass
from pathlib import Path

from cavebake.artifacts.folder import BuildFolder
from cavebake.artifacts.formats import Contents, RigEntry, SceneEntry, TimelineEntry
from cavebake.errors import IN_THIS_BUILD, UserError, check_name
from cavebake.runtime.films.playback import Film


@dataclass(frozen=True)
class Request:
    """The names that the user gave."""

    scene: str | None = None
    light: str | None = None
    rig: str | None = None
    pattern: str | None = None
    timeline: str | None = None
    needs_rig: str | None = None  # an option that makes the first rig the default


@dataclass(frozen=True)
class Selection:
    folder: BuildFolder
    contents: Contents
    scene: SceneEntry | None
    light: str | None
    rig: RigEntry | None
    pattern: str | None
    timeline: TimelineEntry | None
    image: Path | None = None
    film: Film | None = None  # if the image is one
    layout: str | None = None
    stereo: str | None = None  # for the displays that have no eye of their own
    is_live: bool = False  # whether reflections settle from frame to frame, and not at once
    light_file: Path | None = None  # an artifact from outside the build, for the report
    only: tuple[str | None, ...] = ()  # of the rig's projectors; None is a monitor

    @property
    def displays(self) -> list[str | None]:
        if self.rig is None:
            return [None]
        for name in self.only:
            check_name("projector", name, self.rig.projectors, IN_THIS_BUILD)
        return [*(self.only or self.rig.projectors)]

    def artifacts(self, has_keys: bool) -> list[Path]:
        """Those that it shows. With keys, one press leads to any light or the first timeline."""
        folder = self.folder
        paths = []
        if self.rig:
            paths += [folder.projector(self.rig.name, name) for name in self.rig.projectors]
        if self.scene:
            paths.append(folder.transfer(self.scene.name))
            paths += [folder.panel(self.scene.name, panel) for panel in self.scene.panels]
        lights: list[str | None] = [*self.timeline.lights] if self.timeline else [self.light]
        if has_keys:
            lights += self.contents.lights
            lights += [light for first in self.contents.timelines[:1] for light in first.lights]
        if not self.pattern:
            paths += [folder.light(light) for light in lights if light]
        return paths


def select(build: Path, request: Request | None = None) -> Selection:
    """The first light and scene are the defaults, but a rig shows a scene only if one is named."""
    request = request or Request()
    folder = BuildFolder(build).pinned()
    contents = folder.read(folder.contents, Contents)
    scenes = {entry.name: entry for entry in contents.scenes}
    rigs = {entry.name: entry for entry in contents.rigs}
    timelines = {entry.name: entry for entry in contents.timelines}
    check_name("scene", request.scene, scenes, IN_THIS_BUILD)
    check_name("light", request.light, contents.lights, IN_THIS_BUILD)
    check_name("rig", request.rig, rigs, IN_THIS_BUILD)
    check_name("timeline", request.timeline, timelines, IN_THIS_BUILD)
    option = "--image" if request.pattern == "image" else "--pattern"
    if request.timeline and request.light:
        raise UserError("--timeline replaces the light. Leave out one or the other.")
    if request.pattern and (request.scene or request.light or request.timeline):
        raise UserError(f"{option} replaces the scene and the light. Leave out one or the other.")

    timeline = timelines.get(request.timeline or "")
    if not (timeline or contents.lights or request.pattern):
        timeline = next(iter(contents.timelines), None)
    has_light = bool(contents.lights or timeline)

    rig = rigs.get(request.rig or "")
    if not rig and (request.pattern or request.needs_rig or not (scenes or has_light)):
        if not rigs:
            cause = request.needs_rig or option
            raise UserError(f"{cause} is for projectors, and the project has no rig. Add one.")
        rig = contents.rigs[0]

    scene = scenes.get(request.scene or "")
    if not (scene or rig):
        scene = next(iter(contents.scenes), None)
    pattern = request.pattern or (None if scene or has_light else "grid")
    light = request.light or next(iter(contents.lights), None)
    return Selection(folder, contents, scene, light, rig, pattern, timeline)
