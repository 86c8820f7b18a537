"""A stage's layers as they are written, before anything is composed."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

from pxr import Sdf, Tf

from cavebake.io import limits
from cavebake.io.placeholders import refuse_placeholder
from cavebake.pipeline.importers.meshes.usd.assets import Asset, file_of

_HEAD_BYTES = 4096  # enough to tell a Git LFS pointer or a web page


@dataclass(eq=False)
class PrimSite:
    """What one stack of layers says of one prim, or of one of its variants."""

    root: Any  # the layer whose sublayers make up the stack
    specs: list[Any]  # strongest first

    @cached_property
    def children(self) -> dict[str, "PrimSite"]:
        return self._grouped(child for spec in self.specs for child in spec.nameChildren.items())

    @cached_property
    def variants(self) -> dict[str, dict[str, "PrimSite"]]:
        """By the name of the set, and then of the variant."""
        sets = self._grouped(item for spec in self.specs for item in spec.variantSets.items())
        by_set = {}
        for name, site in sets.items():
            variants = (variant for spec in site.specs for variant in spec.variantList)
            by_set[name] = self._grouped((variant.name, variant.primSpec) for variant in variants)
        return by_set

    @cached_property
    def fields(self) -> set[str]:
        return {key for spec in self.specs for key in spec.ListInfoKeys()}

    def opinions(self, key: str) -> list[Any]:
        """Strongest first."""
        specs = self.specs if key in self.fields else ()
        return [spec.GetInfo(key) for spec in specs if spec.HasInfo(key)]

    def arcs(self, key: str) -> list[tuple[Any, Any]]:
        """Its references, say, once every layer has edited their list; each with its layer."""
        items: list[Any] = []
        layers: dict[Any, Any] = {}
        for spec in reversed(self.specs) if key in self.fields else ():
            if spec.HasInfo(key):
                edits = spec.GetInfo(key)
                items = edits.ApplyOperations(items)
                layers |= dict.fromkeys(edits.ApplyOperations([]), spec.layer)
        return [(item, layers[item]) for item in items]

    def _grouped(self, specs: Iterator[tuple[str, Any]]) -> dict[str, "PrimSite"]:
        sites: dict[str, PrimSite] = {}
        for name, spec in specs:
            sites.setdefault(name, PrimSite(self.root, [])).specs.append(spec)
        return sites


class LayerStacks:
    """Holds them open, so that the stage is composed from these and none is parsed twice."""

    def __init__(self, path: Path) -> None:
        self.root = Sdf.Layer.FindOrOpen(str(path))
        self._path = path
        self._named: dict[Asset, Any] = {}
        self._stacks: dict[Any, PrimSite] = {}
        self._variables: dict[str, Any] = {}

    def stack(self, root: Any) -> PrimSite:
        """The site above all the prims of a layer and of its sublayers."""
        if root not in self._stacks:
            self._variables = dict(root.expressionVariables) | self._variables
            layers: list[Any] = []
            self._gather([root], layers)
            specs = [layer.pseudoRoot for layer in dict.fromkeys(layers)]
            self._stacks[root] = PrimSite(root, specs)
        return self._stacks[root]

    def named(self, asset: Asset) -> Any:
        """None for one that is missing or damaged, which the library will report."""
        if asset not in self._named:
            self._named[asset] = self._open(asset)
        return self._named[asset]

    def evaluated(self, written: str) -> str:
        """A path or the choice of a variant may be an expression."""
        if not Sdf.VariableExpression.IsExpression(written):
            return written
        return str(Sdf.VariableExpression(written).Evaluate(self._variables).value or "")

    def _gather(self, chain: list[Any], layers: list[Any]) -> None:
        """The library takes a layer again each time that it is named."""
        layers.append(chain[-1])
        remedy = "Flatten it, with `usdcat --flatten` say."
        limits.check(len(layers), limits.USD_SUBLAYERS, "or more sublayers", remedy)
        limits.check(len(chain), limits.NESTING, "or more levels of sublayers", remedy)
        for written in list(chain[-1].subLayerPaths):
            layer = self.named(Asset(written, chain[-1]))
            if layer and layer not in chain:
                self._gather([*chain, layer], layers)

    def _open(self, asset: Asset) -> Any:
        written, arguments = Sdf.Layer.SplitIdentifier(self.evaluated(asset.written))
        if not written:
            return None
        plain = asset._replace(written=written)
        found = plain.resolved()
        if not found:
            guess = plain.guessed(self._path)
            if guess is None:
                return None
            found = str(guess)
            asset.layer.UpdateCompositionAssetDependency(asset.written, found)  # only in memory
        try:
            with file_of(found).open("rb") as file:
                refuse_placeholder(file.read(_HEAD_BYTES), file_of(found))
            return Sdf.Layer.FindOrOpen(found, arguments)
        except (Tf.ErrorException, OSError):
            return None
