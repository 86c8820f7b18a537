"""In a project, a command first builds what it is about to read. A copy is used as it is."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from pathlib import Path

import click

from cavebake.artifacts.folder import BuildFolder, find_folder, find_project
from cavebake.errors import warn

# Builds these outputs of a project's build folder if they are due, and returns the folder.
Update = Callable[[Iterable[Path]], BuildFolder]


@dataclass(frozen=True)
class BuildSource:
    """Where a command's artifacts come from."""

    root: Path
    update: Update | None = None

    def current(self, paths: Iterable[Path] = ()) -> BuildFolder:
        """The folder, in which the contents and `paths` are up to date if it is a project's."""
        return self.update(paths) if self.update else BuildFolder(self.root)


def open_build_source(build: Path | None) -> BuildSource:
    """For a command's --build. Only the pipeline can build, so `cli.py` passes its updater in."""
    project = find_project() if build is None else None
    if project:
        try:
            return BuildSource(project / "build", click.get_current_context().obj.updater(project))
        except ModuleNotFoundError as error:
            warn(
                f"Nothing can be built here without {error.name}, so the build is used as it is, "
                "and may be out of date. Add `--build build` if that is meant."
            )
    return BuildSource(find_folder(build).root)
