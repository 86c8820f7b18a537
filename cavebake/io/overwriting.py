"""No command writes over a source of a project, or over an input of its own."""

from collections.abc import Callable, Iterable
from functools import cache
from pathlib import Path

import click

from ..errors import UserError
from .files import PROJECT_FILE, identity

SourceFinder = Callable[[Path], Iterable[Path]]  # from a project's folder to its sources


def refuse_overwriting(
    outputs: Iterable[Path | None], inputs: Iterable[Path | None] = (), build: Path | None = None
) -> None:
    """Call it before any work. The projects that count are those around the current folder, the
    outputs and `build`. Only the pipeline can list their sources, so the front door lends that."""
    find_sources: SourceFinder = click.get_current_context().obj
    sources_in = cache(lambda root: {*map(identity, find_sources(root))})
    own = {identity(path) for path in inputs if path}
    for output in outputs:
        if not output or not (target := identity(output)):
            continue
        if target in own:
            raise _refusal(output, "an input of this command")
        for root in _projects_around(Path(), output.parent, output, build):
            if target in sources_in(root):
                raise _refusal(output, f"a source of the project in {root}")


def _projects_around(*places: Path | None) -> list[Path]:
    starts = [place.resolve() for place in places if place]
    folders = dict.fromkeys(folder for start in starts for folder in (start, *start.parents))
    return [folder for folder in folders if identity(folder / PROJECT_FILE)]


def _refusal(output: Path, role: str) -> UserError:
    return UserError(f"{output} is {role}, and was left alone. Write to another name.")
