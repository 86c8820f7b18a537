"""Every file that a project names, directly or through another, so that none is written over.

It reads the project file without the schema: a project with a mistake in it has sources too.
"""

import os
import re
import tomllib
from collections.abc import Iterator
from pathlib import Path

from cavebake.io.files import PROJECT_FILE, identity
from cavebake.io.text import read_text

from ..importers.meshes import side_files
from ..importers.warps.mpcdi_files import unzipped_members
from ..project.paths import as_written, matching


def source_files(root: Path) -> list[Path]:
    project = root / PROJECT_FILE
    texts = dict.fromkeys(filter(None, map(str.strip, _strings_in(read_text(project)))))
    return [project, root / "dodo.py", *(f for t in texts for f in _named(project.parent, t))]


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
            yield from (*matching(found, "*/left/*"), *matching(found, "*/right/*"))
        elif found.is_file():
            yield from (found, *side_files(found))
