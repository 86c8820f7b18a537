"""USD in all its forms. Pixar's library composes the stage, in a child process."""

from pathlib import Path

from cavebake.io.extras import require_extra
from cavebake.io.sources import declare
from cavebake.pipeline.importers.common.archive import Archive
from cavebake.pipeline.importers.common.model import Model
from cavebake.pipeline.importers.common.texture_budget import isolated_within_budget


def read(path: Path, variant: str | None = None) -> Model:
    """`variant` is chosen in every set that has one of that name."""
    _require(path)
    if path.suffix.lower() == ".usdz":
        Archive(path)  # which checks its limits
    return isolated_within_budget(_read, path, variant)


def _require(path: Path) -> None:
    require_extra("pxr", "usd", f"{path} is a USD file, which", "usd-core")


def _read(path: Path, variant: str | None) -> Model:
    from .stage import StageReader

    model = StageReader(path, variant).model()
    for file in _dependencies(path):
        declare(file)
    return model


def _dependencies(path: Path) -> list[Path]:
    """Layers, textures, and those that are missing. What lies in a package counts as that."""
    from pxr import Ar, UsdUtils

    layers, assets, missing = UsdUtils.ComputeAllDependencies(str(path))
    names = [*(layer.realPath for layer in layers), *assets, *missing]
    files = {path.parent / Ar.SplitPackageRelativePathOuter(name)[0] for name in names if name}
    return sorted(file for file in files if file.resolve() != path.resolve())
