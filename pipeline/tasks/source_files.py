"""Every file that a project names, directly or through another, so that none is written over.

It reads the project file without the schema: a project with a mistake in it has sources too.
"""

import os
import re
import tomllib
from collections.abc import Iterator
from pathlib import Path

from cavebake.artifacts.folder import BuildFolder
from cavebake.io.files import PROJECT_FILE, identity
from cavebake.io.sniff import MESH_FORMATS
from cavebake.io.text import read_text
from cavebake.pipeline.engine.inputs import SourceFiles
from cavebake.pipeline.importers.meshes import side_files
from cavebake.pipeline.importers.warps.mpcdi_files import unzipped_members
from cavebake.pipeline.project.paths import as_written, matching
from cavebake.pipeline.tasks.side_files import SideFiles

_PHOTOGRAPHS = ("*/*", "*/left/*", "*/right/*")  # of one camera, and of a pair


def source_files(root: Path) -> list[Path]:
    project = root / PROJECT_FILE
    texts = dict.fromkeys(filter(None, map(str.strip, _strings_in(read_text(project)))))
    named = [file for text in texts for file in _named(project.parent, text)]
    return [project, root / "dodo.py", *named, *_side_files_of(root, named)]


def _side_files_of(root: Path, named: list[Path]) -> Iterator[Path]:
    """A model is read only if the last build's reading of it no longer holds."""
    unread = {identity(path): path for path in named if path.suffix.lower()[1:] in MESH_FORMATS}
    readings = SideFiles(root, BuildFolder(root / "build"), SourceFiles())
    for models, files in readings.remembered():
        yield from files
        for model in models:
            unread.pop(identity(model), None)
    for model in unread.values():
        yield from side_files(model)


def _strings_in(text: str) -> Iterator[str]:
    try:
        pending: list[object] = [tomllib.loads(text)]
    except (ValueError, RecursionError):
        pending = [quoted[1] for quoted in re.findall(r"""(["'])(.*?)\1""", text)]
    while pending:
        value = pending.pop()
        if isinstance(value, str):
            yield value
        elif isinstance(value, dict | list):
            pending += value.values() if isinstance(value, dict) else value


def _named(folder: Path, text: str) -> Iterator[Path]:
    path = as_written(folder, os.path.expanduser(text))  # noqa: PTH111
    is_glob = not identity(path) and re.search(r"[*?[]", text)
    for found in filter(identity, matching(folder, text) if is_glob else [path]):
        yield from unzipped_members(found)
        if found.is_dir():
            for place in _PHOTOGRAPHS:
                yield from matching(found, place)
        elif found.is_file():
            yield found
