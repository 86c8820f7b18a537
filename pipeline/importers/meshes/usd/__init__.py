"""USD in all its forms. Pixar's library composes the stage, in a child process."""

from pathlib import Path

from cavebake.io.extras import require_extra
from cavebake.io.isolation import isolated
from cavebake.pipeline.importers.common.archive import Archive
from cavebake.pipeline.importers.common.model import Model
from cavebake.pipeline.importers.common.texture_budget import isolated_within_budget


def side_files(path: Path) -> list[Path]:
    _require(path)
    return isolated(_dependencies, path)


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

    return StageReader(path, variant).model()


def _dependencies(path: Path) -> list[Path]:
    """Layers, textures, and those that are missing. What lies in a package counts as that."""
    from pxr import Ar, UsdUtils

    layers, assets, missing = UsdUtils.ComputeAllDependencies(str(path))
    names = [*(layer.realPath for layer in layers), *assets, *missing]
    files = {path.parent / Ar.SplitPackageRelativePathOuter(name)[0] for name in names if name}
    return sorted(file for file in files if file.resolve() != path.resolve())
