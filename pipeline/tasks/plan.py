"""Every step of the project in the current folder."""

from collections.abc import Sequence
from pathlib import Path

from cavebake.artifacts.folder import BuildFolder
from cavebake.errors import UserError, suggest

from ..project.load import load_project
from .bakes import plan_bakes
from .inputs import SourceFiles
from .pictures import plan_report
from .sources import Sources
from .step import Planner, Step, with_needs

FOLDER = BuildFolder(Path("build"))

GROUPS = {
    "mesh": "Clean the meshes",
    "light": "Project the lights to spherical harmonics",
    "warp": "Trace each projector's pixels to the surface",
    "rig": "Bake the projectors' warp and blend maps",
    "transfer": "Trace the light transport of the scenes",
    "leaks": "Draw where light gets in through no window",
    "picture": "Render the report's pictures; needs OpenGL",
}


class Plan:
    def __init__(self) -> None:
        self.project, self.files = load_project(Path()), SourceFiles()
        self.sources, planner = Sources(self.project), Planner(FOLDER, self.files)
        self.bakes = plan_bakes(self.project, planner, self.sources)
        self.steps = [*self.bakes.steps, *plan_report(self.project, planner, self.bakes)]

    def select(self, targets: Sequence[str]) -> list[Step]:
        """What a build of these targets covers; with none, everything."""
        named = {"bake": self.bakes.steps}
        named |= {group: [s for s in self.steps if s.group == group] for group in GROUPS}
        named |= {step.name: [step] for step in self.steps}
        for target in targets:
            if target not in named:
                raise UserError(f"There is no target '{target}'. {suggest(target, named)}")
        chosen = [step for target in targets for step in named[target]] if targets else self.steps
        return with_needs([self.bakes.contents, *chosen] if chosen else [])
