"""The files that a layer names. Every place that is tried is a source of the build."""

from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

from pxr import Ar, Sdf, Tf, UsdUtils

from cavebake.io.sources import declare
from cavebake.pipeline.project.paths import as_written, side_file


class Asset(NamedTuple):
    written: str
    layer: Any  # that names it

    def resolved(self) -> str:
        """Where USD finds it, perhaps inside a package; or empty."""
        as_written(file_of(self.layer.realPath).parent, self.written)  # a source, even if missing
        anchored = Sdf.ComputeAssetPathRelativeToLayer(self.layer, self.written)
        if found := str(Ar.GetResolver().Resolve(anchored)):
            declare(file_of(found))
        return found

    def guessed(self, model: Path) -> Path | None:
        """Despite its spelling, beside its layer or else beside the model."""
        owners = dict.fromkeys([file_of(self.layer.realPath), model])
        guesses = (side_file(owner, self.written) for owner in owners)
        return next((path for path in guesses if path.is_file() and path not in owners), None)

    def content(self, model: Path) -> Path | bytes | None:
        """Bytes for what lies in a package, and None for what is missing."""
        found = self.resolved()
        if Ar.IsPackageRelativePath(found):
            return bytes(Ar.GetResolver().OpenAsset(Ar.ResolvedPath(found)).GetBuffer())
        return Path(found) if found else self.guessed(model)


def asset_of(attribute: Any, time: Any) -> Asset | None:
    value = attribute.Get(time) if attribute else None
    if not isinstance(value, Sdf.AssetPath) or not value.path:
        return None
    specs = attribute.GetPropertyStack(time)
    authored = (spec for spec in specs if spec.HasInfo("default") or spec.HasInfo("timeSamples"))
    return Asset(value.path, next(authored, specs[0]).layer)


def declare_dependencies(path: Path) -> None:
    """Also those that are not read: no output may replace the textures of another variant."""
    with suppress(Tf.ErrorException):  # of a damaged layer, which composing it will report
        layers, assets, missing = UsdUtils.ComputeAllDependencies(str(path))
        for name in filter(None, [*(layer.realPath for layer in layers), *assets, *missing]):
            declare(path.parent / file_of(name))


def declare_used_layers(stage: Any) -> None:
    """The library opens value clips by itself, as their values are read."""
    for layer in stage.GetUsedLayers():
        if not layer.anonymous:
            declare(file_of(layer.realPath))


def file_of(resolved: str) -> Path:
    """What lies in a package counts as that."""
    return Path(Ar.SplitPackageRelativePathOuter(resolved)[0])
