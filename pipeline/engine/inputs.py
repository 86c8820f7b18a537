"""Digests of what a step is made from: keys, files and earlier steps."""

import hashlib
import json
from collections.abc import Iterable, Mapping
from datetime import datetime
from pathlib import Path

from cavebake.errors import UserError
from cavebake.io.files import Signature, identity, signature
from cavebake.io.sources import declare

_SHORT = 16  # hexadecimal digits: enough to tell which input changed


class SourceChangedError(UserError):
    """Building again will mend it."""


class SourceFiles:
    """The files as they were when the build was planned, before any step read them."""

    def __init__(self) -> None:
        self.signatures: dict[Path, Signature] = {}
        self._digests: dict[Path, str | None] = {}
        self._identities: set[object] = set()

    def __contains__(self, path: Path) -> bool:
        """However the path is spelled."""
        found = identity(path)
        return found is not None and found in self._identities

    def digest(self, path: Path) -> str | None:
        if path not in self._digests:
            self.signatures.setdefault(path, signature(declare(path)))
            self._digests[path] = _file_digest(path)
            self._identities.add(identity(path))
        return self._digests[path]

    def saved_since(self) -> list[Path]:
        return [path for path, before in self.signatures.items() if signature(path) != before]

    def check_unchanged(self, paths: Iterable[Path]) -> None:
        for path in paths:
            # The content too: a coarse clock can miss a write.
            same = self._digests[path] == _file_digest(path)
            if not same or self.signatures[path] != signature(path):
                raise SourceChangedError(f"{path} changed during the build. Build again.")


class Inputs:
    """The digest of a step's keys, and a short one of each. A path among them counts by its file's
    name and content, not by its place."""

    def __init__(self, keys: Mapping[str, object], sources: SourceFiles) -> None:
        self.sources = sources
        self.files: list[Path] = []  # `_as_json` adds each that it meets
        # An unset key is left out, so that a new optional key rebuilds nothing.
        parts = {
            label: json.dumps(value, default=self._as_json)
            for label, value in keys.items()
            if value is not None
        }
        for path in self.files:
            label = f"the file {path.name}"
            parts[label] = f"{parts.get(label, '')}{sources.digest(path)}"
        self.digest = _text_digest(json.dumps(parts))
        self.parts = {label: _part(text) for label, text in parts.items()}

    def check_unchanged(self) -> None:
        self.sources.check_unchanged(dict.fromkeys(self.files))

    def changed_since(self, parts: Mapping[str, str]) -> list[str]:
        return [key for key in {**self.parts, **parts} if parts.get(key) != self.parts.get(key)]

    def _as_json(self, thing: object) -> object:
        if isinstance(thing, Path):
            self.files.append(thing)
            return thing.name
        return thing.isoformat() if isinstance(thing, datetime) else vars(thing)


def part_for(need: str) -> str:
    """What a seal's `inputs` hold for an earlier step of this digest."""
    return _part(json.dumps(need))


def _part(text: str) -> str:
    return _text_digest(text)[:_SHORT]


def _text_digest(text: str) -> str:
    return hashlib.sha256(text.encode()).hexdigest()


def _file_digest(path: Path) -> str | None:
    if not path.is_file():
        return None
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()
