"""The files that a model brings in: materials, textures, buffers and layers.

Only reading a model tells them. What its reader opened, or looked for and missed, is remembered
with each file's content. The same content leads a reader to the same files, so a model is read
again only once one of those has changed.
"""

import json
import os
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any

from cavebake.artifacts.folder import BuildFolder
from cavebake.io.files import signature
from cavebake.io.sources import Opened, recording
from cavebake.pipeline.engine.inputs import SourceFiles
from cavebake.pipeline.engine.memos import read_memo, write_memo
from cavebake.pipeline.engine.step import VERSIONS
from cavebake.pipeline.project.paths import in_any_case

# `digests` by path, None for a miss; and the project's `root`, if a path is absolute.
Reading = dict[str, Any]


class SideFiles:
    def __init__(self, root: Path, folder: BuildFolder, sources: SourceFiles) -> None:
        self._root = root
        self._path = folder.memos / "side-files.json"
        self._sources = sources
        self._remembered: dict[str, Reading] = read_memo(self._path)
        self._in_use: dict[str, Reading] = {}

    def of(
        self, models: Sequence[Path], variants: list[str | None], read: Callable[[], bool]
    ) -> list[Path]:
        """`read` is called if need be, and returns whether it read the models to their end."""
        key = json.dumps([VERSIONS["mesh"], [model.as_posix() for model in models], variants])
        reading = self._in_use.get(key) or self._remembered.get(key)
        if reading and self._holds(reading):
            self._in_use[key] = reading
        else:
            opened: Opened = {}
            with recording(opened):
                is_whole = read()
            reading = self._reading_of(opened)
            if is_whole:
                self._in_use[key] = reading
        return _besides(models, self._files_of(reading))

    def remembered(self) -> Iterator[tuple[list[Path], list[Path]]]:
        """The models of each earlier reading that still holds, and all the files that it opened."""
        for key, reading in self._remembered.items():
            version, models, _ = json.loads(key)
            if version == VERSIONS["mesh"] and self._holds(reading):
                yield [self._root / model for model in models], self._files_of(reading)

    def remember(self) -> None:
        """Leaves out any reading whose files were saved while they were read."""
        before = self._sources.signatures
        steady = {
            key: reading
            for key, reading in self._in_use.items()
            if all(signature(path) == before[path] for path in map(Path, reading["digests"]))
        }
        write_memo(self._path, steady)

    def _reading_of(self, opened: Opened) -> Reading:
        for path, before in opened.items():
            self._sources.signatures.setdefault(path, before)
        digests = {path.as_posix(): self._digest(path) for path in opened}
        has_absolute_path = any(path.is_absolute() for path in opened)
        return {
            "digests": digests,
            "root": str(self._root.resolve()) if has_absolute_path else None,
        }

    def _holds(self, reading: Reading) -> bool:
        if reading["root"] not in (None, str(self._root.resolve())):
            return False
        digests = reading["digests"]
        return all(self._digest(self._root / name) == digests[name] for name in digests)

    def _digest(self, path: Path) -> str | None:
        """A file that was missed may since have come under a name in another case."""
        try:
            return self._sources.digest(path) or self._sources.digest(in_any_case(path) or path)
        except OSError:  # an exporter may have left a path into someone else's home
            return None

    def _files_of(self, reading: Reading) -> list[Path]:
        found = (self._root / name for name, digest in reading["digests"].items() if digest)
        return [path for path in found if path.is_file()]


def _besides(models: Sequence[Path], files: list[Path]) -> list[Path]:
    """The files that are not the models, each once. Their order depends neither on threads nor on
    the project's place."""
    anchor = models[0].parent.absolute()

    def place(path: Path) -> tuple[str, ...]:
        is_on_same_drive = path.absolute().drive == anchor.drive
        return Path(os.path.relpath(path, anchor) if is_on_same_drive else path).parts

    by_place = {place(path): path for path in files}
    return [by_place[key] for key in sorted(by_place.keys() - {*map(place, models)})]
