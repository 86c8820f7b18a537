"""What all the parts of the reader share."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

from cavebake.pipeline.importers.common.model import Model, omission


@dataclass(frozen=True)
class StageContext:
    path: Path
    time: Any
    model: Model  # so far
    is_blenders: bool  # Blender wrote it, with conventions of its own

    def note(self, what: str, remedy: str) -> None:
        """That some things are left out, though no surface is."""
        self.model.notes.append(omission(self.path, what, remedy))

    def omit(self, what: str, remedy: str) -> None:
        """That some surfaces are left out."""
        self.model.omissions.append(omission(self.path, what, remedy))


def display_name(prim: Any) -> str:
    return str(prim.GetDisplayName() or prim.GetName())
