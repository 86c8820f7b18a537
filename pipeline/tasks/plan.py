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
from cavebake.pipeline.tasks.exports import plan_rig_exports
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
    "worst": "Compare the view in which a bake is worst with the reference; needs OpenGL",
    "leaks": "Draw where light gets in through no window",
    "picture": "Render the report's pictures, and estimate their error; needs OpenGL",
    "legibility": "Sweep the sun over each display for the report; needs OpenGL",
    "glare": "Sweep the sun over the reflecting windows for the report",
    "simulation": "Simulate each rig for the report; needs OpenGL",
}


class Plan:
    def __init__(self) -> None:
        self._project_signature = signature(PROJECT_FILE)
        self.project = load_project(Path(), mpcdi_keys)
        self.files = SourceFiles()
        self.sources = Sources(self.project, FOLDER, self.files)
        planner = Planner(FOLDER, self.files)
        self.bakes = plan_bakes(self.project, planner, self.sources)
        self.steps = [
            *self.bakes.steps,
            *plan_rig_exports(self.project, planner, self.bakes),
            *plan_scene_exports(self.project, planner, self.bakes),
            *plan_report(self.project, planner, self.bakes),
        ]

    @property
    def is_stale(self) -> bool:
        """Whether a source has been saved since it was made."""
        return signature(PROJECT_FILE) != self._project_signature or bool(self.files.saved_since())

    @property
    def targets(self) -> dict[str, list[Step]]:
        """The steps that each name on a command line stands for."""
        targets = {"bake": self.bakes.steps}
        for group in GROUPS:
            targets[group] = [step for step in self.steps if step.group == group]
        return targets | {step.name: [step] for step in self.steps}

    def select(self, names: Sequence[str]) -> list[Step]:
        """What a build of these targets covers; with none, everything."""
        if not names:
            return self.steps
        targets = self.targets
        chosen: list[Step] = []
        for name in names:
            if name not in targets:
                raise UserError(f"There is no target '{name}'. {suggest(name, targets)}")
            chosen += targets[name]
        wanted = {*with_needs([self.bakes.contents, *chosen])} if chosen else set()
        # In the plan's order, stage by stage, so that scenes are due together.
        return [step for step in self.steps if step in wanted]
