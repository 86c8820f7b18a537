"""How many prims the library would compose, counted from the layers alone.

Ten references to ten references to ten more are a small file and a vast stage, and the library
cannot be stopped once it has begun. This follows the same arcs, but works out what lies below a
set of sites only once. Like the library, it counts an instance's prototype once.
"""

from collections import Counter
from collections.abc import Callable, Hashable
from dataclasses import dataclass, field
from typing import Any, NamedTuple, TypeVar

from pxr import Sdf

from cavebake.io import limits
from cavebake.pipeline.importers.meshes.usd.assets import Asset
from cavebake.pipeline.importers.meshes.usd.layers import LayerStacks, PrimSite

T = TypeVar("T")

_REMEDY = "Mark what is repeated as `instanceable`, or export it with its parts joined."


@dataclass
class _PrimIndex:
    """The sites that make up a prim, each with the number of arcs that lead to it. It stands for
    the library's `PcpPrimIndex`."""

    sites: Counter[PrimSite] = field(default_factory=Counter)  # strongest first
    classes: set[Any] = field(default_factory=set)  # the paths that it inherits or specializes
    offsets: set[tuple[float, float]] = field(default_factory=set)  # of its arcs, in time

    def add(self, other: "_PrimIndex", times: int = 1) -> None:
        for site, count in other.sites.items():
            self.sites[site] += times * count
        self.classes |= other.classes
        self.offsets |= other.offsets
        _check(self.sites.total())

    def opinion(self, key: str) -> Any:
        return next((value for site in self.sites for value in site.opinions(key)), None)


class _StageSize(NamedTuple):
    prims: int = 0  # without what lies below instances
    prototypes: frozenset[Hashable] = frozenset()  # of those instances


def check_composition(layers: LayerStacks, variant: str | None) -> None:
    """The stage is composed with its own choices first, and then with `variant`."""
    for choice in dict.fromkeys([None, variant]):
        _Composer(layers, choice).check()


def _check(count: int) -> None:
    what = "or more prims once its references are followed"
    limits.check(count, limits.USD_PRIMS, what, _REMEDY)


class _Composer:
    def __init__(self, layers: LayerStacks, variant: str | None) -> None:
        self._layers = layers
        self._variant = variant
        self._results: dict[Hashable, Any] = {}
        self._in_progress: set[Hashable] = set()
        self._cycles = 0
        self._prototypes: dict[Hashable, int] = {}
        self._in_prototypes = 0

    def check(self) -> None:
        size = self._size(Counter([self._layers.stack(self._layers.root)]))
        _check(size.prims + self._in_prototypes)

    def _memoised(self, key: Hashable, work: Callable[[], T], in_cycle: T) -> T:
        """The library cuts a cycle where it closes, so a result that met one holds only here."""
        if key in self._results:
            known: T = self._results[key]
            return known
        if key in self._in_progress:
            self._cycles += 1
            what = "or more references that lead back to themselves"
            limits.check(self._cycles, limits.USD_CYCLES, what, "Remove them.")
            return in_cycle
        cycles = self._cycles
        self._in_progress.add(key)
        limits.check(
            len(self._in_progress), limits.NESTING, "or more levels of nesting", "Flatten it."
        )
        result = work()
        self._in_progress.remove(key)
        if cycles == self._cycles:
            self._results[key] = result
        return result

    def _size(self, sites: Counter[PrimSite]) -> _StageSize:
        """Of a prim that has these sites from its parent's, with all that lies below it."""
        index = self._with_variants(self._with_arcs(sites))
        itself = index.sites.total()
        if index.opinion("active") is False:
            return _StageSize(itself)
        # An instance's children come through its arcs alone.
        instanced = index.sites - sites if index.opinion("instanceable") else None
        sources = instanced or index.sites
        parents = tuple((site, count) for site, count in sources.items() if site.children)
        if not parents:
            return _StageSize(itself)
        prims, prototypes = self._memoised(
            parents, lambda: self._size_below(dict(parents)), _StageSize()
        )
        if instanced:
            prototypes |= {self._prototype(parents, prims)}
            prims = 0
        if index.offsets:  # instances that differ in time share nothing
            repeated = sum(self._prototypes[key] for key in prototypes)
            offset_key = parents, frozenset(index.offsets)
            prototypes = frozenset([self._prototype(offset_key, repeated)])
        return _StageSize(itself + prims, prototypes)

    def _size_below(self, parents: dict[PrimSite, int]) -> _StageSize:
        children: dict[str, Counter[PrimSite]] = {}
        for parent, count in parents.items():
            for name, site in parent.children.items():
                children.setdefault(name, Counter())[site] = count
        prims = 0
        prototypes: set[Hashable] = set()
        for sites in children.values():
            size = self._size(sites)
            prims += size.prims
            prototypes |= size.prototypes
            _check(prims + self._in_prototypes)
        return _StageSize(prims, frozenset(prototypes))

    def _prototype(self, key: Hashable, prims: int) -> Hashable:
        """Counts its prims the first time. Returns the key."""
        if key not in self._prototypes:
            self._prototypes[key] = prims
            self._in_prototypes += prims
        return key

    def _with_arcs(self, sites: Counter[PrimSite]) -> _PrimIndex:
        index = _PrimIndex(sites.copy())
        for site, count in sites.items():
            index.add(self._targets(site), count)
        return index

    def _targets(self, site: PrimSite) -> _PrimIndex:
        """Of its references, payloads, inherits and specializes."""
        index = _PrimIndex()
        for key in ("inheritPaths", "specializes"):
            index.classes.update(path for path, _ in site.arcs(key))
        for arc, layer in (*site.arcs("references"), *site.arcs("payload")):
            root = self._layers.named(Asset(arc.assetPath, layer)) if arc.assetPath else site.root
            if root:
                index.add(self._index_at(root, arc.primPath or root.GetDefaultPrimAsPath()))
            if not arc.layerOffset.IsIdentity():
                index.offsets.add((arc.layerOffset.offset, arc.layerOffset.scale))
        for path in sorted(index.classes):  # those of the targets hold in this stack too
            inherited = self._index_at(site.root, path)
            if not inherited.sites.keys() <= index.sites.keys():
                index.add(inherited)
        return index

    def _index_at(self, root: Any, path: Any) -> _PrimIndex:
        """Without its own variants, which are chosen by whoever refers to it."""
        if path.isEmpty:
            return _PrimIndex()
        if path == Sdf.Path.absoluteRootPath:
            return _PrimIndex(Counter([self._layers.stack(root)]))

        def composed() -> _PrimIndex:
            parents = self._with_variants(self._index_at(root, path.GetParentPath())).sites
            sites = {
                parent.children[path.name]: count
                for parent, count in parents.items()
                if path.name in parent.children
            }
            return self._with_arcs(Counter(sites))

        return self._memoised((root, path), composed, _PrimIndex())

    def _with_variants(self, index: _PrimIndex) -> _PrimIndex:
        waiting = [site for site in index.sites if "variantSetNames" in site.fields]
        if not waiting:
            return index
        whole = _PrimIndex()
        whole.add(index)
        for site in waiting:  # which grows, since a variant may bring further sets
            for name, variants in site.variants.items():
                if chosen := variants.get(self._selection(whole, name)):
                    added = self._with_arcs(Counter({chosen: whole.sites[site]}))
                    new_sites = (new for new in added.sites if new not in whole.sites)
                    waiting += [new for new in new_sites if "variantSetNames" in new.fields]
                    whole.add(added)
        return whole

    def _selection(self, index: _PrimIndex, name: str) -> str:
        if self._variant and any(self._variant in s.variants.get(name, ()) for s in index.sites):
            return self._variant
        for site in index.sites:
            for selections in site.opinions("variantSelection"):
                if name in selections:
                    return self._layers.evaluated(selections[name])
        return ""
