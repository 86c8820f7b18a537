"""Builds what another command is about to read, if it is due, and nothing else."""

import sys
from collections.abc import Iterable, Iterator
from contextlib import chdir, contextmanager, redirect_stdout
from pathlib import Path

from cavebake.artifacts.folder import BuildFolder
from cavebake.errors import UserError
from cavebake.pipeline.engine.step import Step, with_needs
from cavebake.pipeline.tasks import manifest
from cavebake.pipeline.tasks.build import Build
from cavebake.pipeline.tasks.plan import FOLDER, Plan
from cavebake.pipeline.tasks.running import run_on_demand


class Updater:
    """Call it with the paths to read. Its log goes to standard error, since the command's own
    output may be JSON."""

    def __init__(self, root: Path) -> None:
        self._root = root
        self.folder = BuildFolder(root / FOLDER.root)
        with self._in_project():
            self.plan = Plan()

    def __call__(self, paths: Iterable[Path]) -> BuildFolder:
        """Whatever else is out of date in the folder that it returns cannot be read."""
        wanted = {FOLDER.root / self.folder.place(path) for path in paths}
        with self._in_project(), redirect_stdout(sys.stderr):
            steps = [step for step in self.plan.steps if not wanted.isdisjoint(step.outputs)]
            self.plan = brought_up_to_date(self.plan, steps)
            planned = {step.digest for step in self.plan.steps}
            listed = {entry.digest for entry in FOLDER.listed.values()}
        return BuildFolder(self.folder.root, outdated=frozenset(listed - planned))

    @contextmanager
    def _in_project(self) -> Iterator[None]:
        try:
            with chdir(self._root):
                yield
        except UserError as error:
            if not self.folder.contents.is_file():
                raise
            raise UserError(
                f"{error}\nTo use the last build as it is, add --build {self.folder.root}"
            ) from None


def brought_up_to_date(plan: Plan, steps: list[Step]) -> Plan:
    """The plan that was built, which is another if a source was saved meanwhile. With nothing due
    it takes no lock, and so neither waits for a long build nor needs to write."""
    needed = with_needs([plan.bakes.contents, *steps])
    if all(map(Build(plan).is_current, needed)) and manifest.lists(FOLDER, needed):
        plan.sources.remember()
        return plan
    build = run_on_demand(plan, [step.name for step in needed])
    if build.errors:
        raise UserError("The build failed, for the reason above.")
    return build.plan
