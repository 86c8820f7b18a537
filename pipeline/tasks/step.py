"""A step of a build, and the digest that says whether its outputs are current."""

import hashlib
import json
import re
from collections.abc import Callable
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path

from cavebake.artifacts.store import stored_digest

STAMP = "cavebake digest"  # in a picture's or a page's first kilobyte, followed by the digest


@dataclass(frozen=True)
class Step:
    group: str
    subject: str | None
    outputs: list[Path]
    digest: str  # of all that decides the outputs; each output holds it
    make: Callable[[str], None]  # given the digest
    needs: tuple["Step", ...] = ()

    @property
    def name(self) -> str:
        return f"{self.group}:{self.subject}" if self.subject else self.group

    def is_current(self) -> bool:
        return all(_digest_in(path) == self.digest for path in self.outputs)


def digest_of(*inputs: object) -> str:
    """Of settings, files and earlier steps. A file counts by name and content, not by place."""
    text = json.dumps(inputs, default=_identity)
    return hashlib.sha256(text.encode()).hexdigest()


def _identity(thing: object) -> object:
    if isinstance(thing, Step):
        return thing.digest
    if isinstance(thing, Path):
        if not thing.is_file():
            return thing.name, None
        with thing.open("rb") as file:
            return thing.name, hashlib.file_digest(file, "sha256").hexdigest()
    return thing.isoformat() if isinstance(thing, datetime) else vars(thing)


def _digest_in(path: Path) -> str | None:
    if path.suffix == ".h5":
        return stored_digest(path)
    if not path.is_file():
        return None
    with path.open("rb") as file:
        found = re.search(rf"{STAMP}.([0-9a-f]{{64}})".encode(), file.read(1024))
    return found[1].decode() if found else None
