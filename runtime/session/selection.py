"""What the user asked to see, checked against what the build folder holds."""

from dataclasses import dataclass
from pathlib import Path

from cavebake.artifacts.folder import BuildFolder
from cavebake.artifacts.formats import Contents, RigEntry, SceneEntry, TimelineEntry
from cavebake.errors import IN_THIS_BUILD, UserError, check_name
from cavebake.runtime.films.playback import Film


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
    is_live: bool = False  # whether panels refine while frames go on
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
        paths = (
            [folder.projector(self.rig.name, p) for p in self.rig.projectors] if self.rig else []
        )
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


def select(
    build: Path,
    scene: str | None,
    light: str | None,
    rig: str | None,
    pattern: str | None,
    timeline: str | None,
    needs_rig: str | None = None,
) -> Selection:
    """The first light and scene are the defaults, but a rig shows a scene only if one is named.
    `needs_rig` is an option that makes the first rig the default."""
    folder = BuildFolder(build).pinned()
    contents = folder.read(folder.contents, Contents)
    scenes, rigs = {s.name: s for s in contents.scenes}, {r.name: r for r in contents.rigs}
    timelines = {entry.name: entry for entry in contents.timelines}
    for kind, name, names in (
        ("scene", scene, scenes),
        ("light", light, contents.lights),
        ("rig", rig, rigs),
        ("timeline", timeline, timelines),
    ):
        check_name(kind, name, names, IN_THIS_BUILD)
    if timeline and light:
        raise UserError("--timeline replaces the light. Leave out one or the other.")
    if not (contents.lights or pattern):
        timeline = timeline or next(iter(timelines), None)
    option = "--image" if pattern == "image" else "--pattern"
    if pattern and (scene or light or timeline):
        raise UserError(f"{option} replaces the scene and the light. Leave out one or the other.")
    if rig is None and (pattern or needs_rig or not (scenes or contents.lights or timeline)):
        if not rigs:
            raise UserError(
                f"{needs_rig or option} is for projectors, and the project has no rig. Add one."
            )
        rig = next(iter(rigs))
    if rig is None:
        scene = scene or next(iter(scenes), None)
    elif not (scene or contents.lights or timeline):
        pattern = pattern or "grid"
    light = light or next(iter(contents.lights), None)
    return Selection(
        folder,
        contents,
        scenes.get(scene or ""),
        light,
        rigs.get(rig or ""),
        pattern,
        timelines.get(timeline or ""),
    )
