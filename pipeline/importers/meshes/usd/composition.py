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
class _Index:
    """The sites that make up a prim, each with the number of arcs that lead to it."""

    sites: Counter[PrimSite] = field(default_factory=Counter)  # strongest first
    classes: set[Any] = field(default_factory=set)  # the paths that it inherits or specializes
    offsets: set[tuple[float, float]] = field(default_factory=set)  # of its arcs, in time

    def add(self, other: "_Index", times: int = 1) -> None:
        for site, count in other.sites.items():
            self.sites[site] += times * count
        self.classes |= other.classes
        self.offsets |= other.offsets
        _check(self.sites.total())

    def opinion(self, key: str) -> Any:
        return next((value for site in self.sites for value in site.opinions(key)), None)


class _Size(NamedTuple):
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
        self._open: set[Hashable] = set()
        self._cycles = 0
        self._prototypes: dict[Hashable, int] = {}
        self._in_prototypes = 0

    def check(self) -> None:
        size = self._size(Counter([self._layers.stack(self._layers.root)]))
        _check(size.prims + self._in_prototypes)

    def _once(self, key: Hashable, work: Callable[[], T], in_cycle: T) -> T:
        """The library cuts a cycle where it closes, so a result that met one holds only here."""
        if key in self._results:
            known: T = self._results[key]
            return known
        if key in self._open:
            self._cycles += 1
            what = "or more references that lead back to themselves"
            limits.check(self._cycles, limits.USD_CYCLES, what, "Remove them.")
            return in_cycle
        cycles = self._cycles
        self._open.add(key)
        limits.check(len(self._open), limits.NESTING, "or more levels of nesting", "Flatten it.")
        result = work()
        self._open.remove(key)
        if cycles == self._cycles:
            self._results[key] = result
        return result

    def _size(self, sites: Counter[PrimSite]) -> _Size:
        """Of a prim that has these sites from its parent's, with all that lies below it."""
        index = self._with_variants(self._with_arcs(sites))
        own = index.sites.total()
        if index.opinion("active") is False:
            return _Size(own)
        shared = index.sites - sites if index.opinion("instanceable") else None
        parents = tuple(item for item in (shared or index.sites).items() if item[0].children)
        if not parents:
            return _Size(own)
        prims, prototypes = self._once(parents, lambda: self._size_below(dict(parents)), _Size())
        if shared:
            prototypes |= {self._prototype(parents, prims)}
            prims = 0
        if index.offsets:  # instances that differ in time share nothing
            again = sum(self._prototypes[key] for key in prototypes)
            prototypes = frozenset([self._prototype((parents, frozenset(index.offsets)), again)])
        return _Size(own + prims, prototypes)

    def _size_below(self, parents: dict[PrimSite, int]) -> _Size:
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
        return _Size(prims, frozenset(prototypes))

    def _prototype(self, key: Hashable, prims: int) -> Hashable:
        if key not in self._prototypes:
            self._prototypes[key] = prims
            self._in_prototypes += prims
        return key

    def _with_arcs(self, sites: Counter[PrimSite]) -> _Index:
        index = _Index(sites.copy())
        for site, count in sites.items():
            index.add(self._targets(site), count)
        return index

    def _targets(self, site: PrimSite) -> _Index:
        """Of its references, payloads, inherits and specializes."""
        index = _Index()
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

    def _index_at(self, root: Any, path: Any) -> _Index:
        """Without its own variants, which are chosen by whoever refers to it."""
        if path.isEmpty:
            return _Index()
        if path == Sdf.Path.absoluteRootPath:
            return _Index(Counter([self._layers.stack(root)]))

        def composed() -> _Index:
            parents = self._with_variants(self._index_at(root, path.GetParentPath())).sites
            named = (parent for parent in parents if path.name in parent.children)
            return self._with_arcs(Counter({p.children[path.name]: parents[p] for p in named}))

        return self._once((root, path), composed, _Index())

    def _with_variants(self, index: _Index) -> _Index:
        waiting = [site for site in index.sites if "variantSetNames" in site.fields]
        if not waiting:
            return index
        whole = _Index()
        whole.add(index)
        for site in waiting:  # which grows, since a variant may bring further sets
            for name, variants in site.variants.items():
                if chosen := variants.get(self._choice(whole, name)):
                    added = self._with_arcs(Counter({chosen: whole.sites[site]}))
                    fresh = (own for own in added.sites if own not in whole.sites)
                    waiting += [own for own in fresh if "variantSetNames" in own.fields]
                    whole.add(added)
        return whole

    def _choice(self, index: _Index, name: str) -> str:
        if self._variant and any(self._variant in s.variants.get(name, ()) for s in index.sites):
            return self._variant
        choices = (own for site in index.sites for own in site.opinions("variantSelection"))
        return self._layers.evaluated(next((own[name] for own in choices if name in own), ""))
