"""USD in all its forms. Pixar's library composes the stage, in a child process."""

import sys
from pathlib import Path

from cavebake.io.extras import require_extra
from cavebake.pipeline.importers.common.archive import Archive
from cavebake.pipeline.importers.common.model import Model
from cavebake.pipeline.importers.common.texture_budget import isolated_within_budget

_DEEPEST_CALLS = 10_000  # the limit on nesting comes first, and has the better message


def read(path: Path, variant: str | None = None) -> Model:
    """`variant` is chosen in every set that has one of that name."""
    require_extra("pxr", "usd", f"{path} is a USD file, which", "usd-core")
    if path.suffix.lower() == ".usdz":
        Archive(path)  # which checks its limits
    return isolated_within_budget(_read, path, variant)


def _read(path: Path, variant: str | None) -> Model:
    from cavebake.pipeline.importers.meshes.usd.stage import read_stage

    sys.setrecursionlimit(_DEEPEST_CALLS)
    return read_stage(path, variant)
