"""Every step of the project in the current folder."""

from collections.abc import Sequence
from pathlib import Path

from cavebake.artifacts.folder import BuildFolder
from cavebake.errors import UserError, suggest
from cavebake.io.files import PROJECT_FILE, signature
from cavebake.pipeline.engine.inputs import SourceFiles
from cavebake.pipeline.engine.step import Planner, Step, with_needs
from cavebake.pipeline.importers.warps.mpcdi_index import mpcdi_keys
from cavebake.pipeline.project.load import load_project
from cavebake.pipeline.tasks.bakes import plan_bakes
from cavebake.pipeline.tasks.exports import plan_export
from cavebake.pipeline.tasks.pictures import plan_report
from cavebake.pipeline.tasks.scene_exports import plan_scene_exports
from cavebake.pipeline.tasks.sources import Sources

FOLDER = BuildFolder(Path("build"))

GROUPS = {
    "mesh": "Clean the meshes",
    "panel": "Place the displays, and tabulate their BRDFs",
    "light": "Project the lights to spherical harmonics",
    "calibration": "Find a rig's surface and projectors in its photographs",
    "warp": "Trace each projector's pixels to the surface",
    "rig": "Bake the projectors' warp and blend maps",
    "export": "Write the scenes and the rigs in the formats that their `export` lists",
    "transfer": "Trace the light transport of the scenes",
    "leaks": "Draw where light gets in through no window",
    "picture": "Render the report's pictures, and estimate their error; needs OpenGL",
    "legibility": "Sweep the sun over each display for the report; needs OpenGL",
    "glare": "Sweep the sun over the reflecting windows for the report",
    "simulation": "Simulate each rig for the report; needs OpenGL",
}


class Plan:
    def __init__(self) -> None:
        self._read_as = signature(PROJECT_FILE)
        self.project = load_project(Path(), mpcdi_keys)
        self.files = SourceFiles()
        self.sources = Sources(self.project, FOLDER, self.files)
        planner = Planner(FOLDER, self.files)
        self.bakes = plan_bakes(self.project, planner, self.sources)
        exports = [
            plan_export(name, rig, form, planner, self.bakes.rigs[name])
            for name, rig in self.project.rig.items()
            for form in dict.fromkeys(rig.export)
        ]
        for name in self.project.scene:
            exports += plan_scene_exports(name, self.project, planner, self.bakes)
        self.steps = [*self.bakes.steps, *exports, *plan_report(self.project, planner, self.bakes)]

    @property
    def is_overtaken(self) -> bool:
        """By an edit since it was made."""
        return signature(PROJECT_FILE) != self._read_as or bool(self.files.saved_since())

    def select(self, targets: Sequence[str]) -> list[Step]:
        """What a build of these targets covers; with none, everything."""
        named = {"bake": self.bakes.steps}
        named |= {group: [s for s in self.steps if s.group == group] for group in GROUPS}
        named |= {step.name: [step] for step in self.steps}
        for target in targets:
            if target not in named:
                raise UserError(f"There is no target '{target}'. {suggest(target, named)}")
        chosen = [step for target in targets for step in named[target]] if targets else self.steps
        wanted = {*with_needs([self.bakes.contents, *chosen] if chosen else [])}
        return [s for s in self.steps if s in wanted]  # stage by stage, so scenes are due together
