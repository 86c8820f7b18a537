"""No command writes over a source of a project, an input of its own, or a file of another kind."""

import re
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import click

from cavebake.errors import UserError
from cavebake.io.files import PROJECT_FILE, identity

SourceFinder = Callable[[Path], Iterable[Path]]  # from a project's folder to its sources

_HEAD = 64  # bytes


@dataclass(frozen=True)
class FileKind:
    name: str
    ending: str  # empty if any will do
    opening: bytes  # a pattern for how such a file starts


PNG = FileKind("a PNG picture", ".png", rb"\x89PNG")
EXR = FileKind("an OpenEXR picture", ".exr", rb"v/1\x01")
MP4 = FileKind("an MP4 film", ".mp4", rb"(?s)....ftyp")
PICTURES = {kind.ending: kind for kind in (PNG, EXR, MP4)}


def refuse_overwriting(
    outputs: Mapping[Path | None, FileKind],
    inputs: Iterable[Path | None] = (),
    build: Path | None = None,
) -> None:
    """Call it before any work. The projects that count are those around the current folder, the
    outputs and `build`. Only the pipeline can list their sources, so cli.py lends that."""
    find_sources: SourceFinder = click.get_current_context().obj.source_files
    sources_in = cache(lambda root: {*map(identity, find_sources(root))})
    own = {identity(path) for path in inputs if path}
    for output, kind in outputs.items():
        if not output:
            continue
        if target := identity(output):
            if target in own:
                raise _refusal(output, "an input of this command")
            for root in _projects_around(Path(), output.parent, output, build):
                if target in sources_in(root):
                    raise _refusal(output, f"a source of the project in {root}")
            if _is_of_another_kind(output.resolve(), kind):
                raise _refusal(output, f"not {kind.name}")
        if not output.name.lower().endswith(kind.ending):
            raise UserError(f"This writes {kind.name}. End {output} in {kind.ending}.")


def _is_of_another_kind(path: Path, kind: FileKind) -> bool:
    """An empty file, a pipe or a terminal has nothing to lose."""
    if not path.is_file():
        return False
    with path.open("rb") as file:
        head = file.read(_HEAD)
    return bool(head) and not re.match(kind.opening, head)


def _projects_around(*places: Path | None) -> list[Path]:
    starts = [place.resolve() for place in places if place]
    folders = dict.fromkeys(folder for start in starts for folder in (start, *start.parents))
    return [folder for folder in folders if identity(folder / PROJECT_FILE)]


def _refusal(output: Path, role: str) -> UserError:
    return UserError(f"{output} is {role}, and was left alone. Write to another name.")
