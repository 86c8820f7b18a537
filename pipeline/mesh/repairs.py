"""The repairs in their order, after section 4.1.1 of Dmitriev et al. 2004."""

from collections import Counter
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from cavebake.artifacts.store import Artifact
from cavebake.errors import UserError
from cavebake.maths.geometry import Array
from cavebake.pipeline.mesh.repair.crowded_edges import count_crowded, part_sheets
from cavebake.pipeline.mesh.repair.junctions import stitch_junctions
from cavebake.pipeline.mesh.repair.layers import Layering, part_layers
from cavebake.pipeline.mesh.repair.normals import broken_normals, rebuild_normals
from cavebake.pipeline.mesh.repair.overlaps import overlapping_pairs, trim_overlaps
from cavebake.pipeline.mesh.repair.repeats import repeated
from cavebake.pipeline.mesh.repair.slivers import count_slivers, flip_slivers
from cavebake.pipeline.mesh.repair.weld import open_edges, weld_cracks
from cavebake.pipeline.mesh.repair.winding import count_conflicts, rewind
from cavebake.pipeline.mesh.surface.measure import typical_size
from cavebake.pipeline.mesh.surface.soup import Soup
from cavebake.pipeline.mesh.surface.topology import OPEN

# Of the model's size. The tolerance is 0.1 mm on a car, the step of Draco's usual quantisation;
# a triangle flatter than the other figure has no width in float32.
RELATIVE_TOLERANCE, RELATIVE_FLATNESS = 2.5e-5, 1e-7
# How far a decal is lifted: well above a ray's offset and the depth buffer's step, and too little
# to see. It is also at least this many tolerances, or welding would undo it.
RELATIVE_LIFT, _LEAST_LIFT = 1e-4, 2.5

_MOST_ROUNDS = 8
_NOT_WORTH_A_ROUND = 1e-3  # overlapping pairs for each face
_SEAM_DEFECTS = ("degenerate_triangles", "repeated_triangles", "crack_vertices", "t_junctions")


class NothingLeftError(UserError):
    counts: Counter[str]  # what was found, and removed


class Traits(NamedTuple):
    """A row for each piece. A window is neither see-through nor single-sided here."""

    material: Array
    is_window: Array
    is_see_through: Array
    is_single_sided: Array
    is_faceted: Array


@dataclass(frozen=True)
class Repaired(Artifact):
    """The fields of a `Soup`, and what was done to it."""

    KIND = "repaired"
    VERSION = 1

    positions: Array
    faces: Array
    corners: Array
    piece: Array
    attributes: Array
    on_rim: Array  # (F,) bool: whether it has an open edge
    areas: Array  # of each piece, before
    cleaning: dict[str, list[int]]
    size: float
    tolerance: float


def repaired(soup: Soup, traits: Traits, size: float | None, tolerance: float | None) -> Repaired:
    """`size` is the whole model's, if this is a part of it."""
    before = Counter(triangles=len(soup.faces), vertices=len(soup.positions))
    soup = _without(soup, _non_finite(soup), "non_finite_triangles", before).compacted().merged()

    size = size or typical_size(soup.positions)
    tolerance = RELATIVE_TOLERANCE * size if tolerance is None else tolerance
    areas = np.bincount(soup.piece, soup.shapes.areas, len(traits.material))
    repair = _Repair(size, tolerance, traits, _precedence(areas, traits))
    soup = _without(soup, soup.shapes.height <= repair.flatness, "degenerate_triangles", before)
    before.update(_census(soup))

    soup = rewind(part_sheets(repair.settle(repair.parted(soup), before)))
    soup = rebuild_normals(soup, broken_normals(soup), traits.is_faceted).compacted()

    after = {"triangles": len(soup.faces), "vertices": len(soup.positions)}
    after |= {"non_finite_triangles": int(_non_finite(soup).sum()), **repair.left, **_census(soup)}
    cleaning = {name: [before[name], count] for name, count in after.items()}
    arrays = soup.positions, soup.faces, soup.corners, soup.piece, soup.attributes
    on_rim = np.zeros(len(soup.faces), bool)
    on_rim[open_edges(soup)[0] // 3] = True
    return Repaired(*arrays, on_rim, areas, cleaning, size, tolerance)


def repaired_seams(
    soup: Soup, traits: Traits, whole: Repaired
) -> tuple[Soup, dict[str, tuple[int, int]]]:
    """Of some faces of a `whole` whose batches are clean in themselves. Also returns what that
    adds to its counts, before and after. Windings and normals stay, as the rest cannot follow."""
    repair = _Repair(whole.size, whole.tolerance, traits, _precedence(whole.areas, traits), False)
    apart, after = Counter(_edge_census(soup)), Counter[str]()
    before = Counter(_edge_census(merged := soup.merged()))
    mended = part_sheets(repair.settle(repair.parted(merged), before)).compacted()
    after.update(repair.left | _edge_census(mended), triangles=len(mended.faces) - len(soup.faces))
    return mended, {n: (before[n] - apart[n], after[n] - apart[n]) for n in whole.cleaning}


def overlap_depth(size: float, tolerance: float) -> float:
    """Faces that reach into each other by less do not overlap."""
    return max(tolerance, 10 * RELATIVE_FLATNESS * size)


@dataclass
class _Repair:
    """Each repair can uncover work for another, so they take turns until none finds any."""

    size: float
    tolerance: float
    traits: Traits
    precedence: Array
    may_rewind: bool = True
    left: dict[str, int] = field(default_factory=dict)  # what the last round still found

    @property
    def flatness(self) -> float:
        return RELATIVE_FLATNESS * self.size

    @property
    def depth(self) -> float:
        return overlap_depth(self.size, self.tolerance)

    def parted(self, soup: Soup) -> Soup:
        own = self.traits
        layering = Layering(own.material, own.is_see_through, own.is_single_sided, self.precedence)
        lift = max(RELATIVE_LIFT * self.size, _LEAST_LIFT * self.tolerance)
        return part_layers(soup, layering, self.depth, lift)

    def settle(self, soup: Soup, counts: Counter[str]) -> Soup:
        for number in range(_MOST_ROUNDS + 1):
            soup = self._close_seams(soup, Counter() if number else counts)
            soup = rewind(soup) if self.may_rewind and not number else soup
            soup = flip_slivers(soup, self.tolerance, self.flatness)
            pairs = overlapping_pairs(soup, self.depth)
            self.left["overlapping_pairs"] = len(pairs)
            counts.setdefault("overlapping_pairs", len(pairs))
            negligible = _NOT_WORTH_A_ROUND * len(soup.faces) if number else 0
            if len(pairs) <= negligible or number == _MOST_ROUNDS:
                break
            soup = trim_overlaps(soup, pairs, self.precedence, self.depth)
        return soup

    def _close_seams(self, soup: Soup, counts: Counter[str]) -> Soup:
        for _ in range(_MOST_ROUNDS):
            found = Counter[str]()
            # Repeats go before welding, since a doubled face hides the open edges of a crack.
            soup, found["crack_vertices"] = weld_cracks(self._swept(soup, found), self.tolerance)
            if found["crack_vertices"]:
                soup = self._swept(soup, found)
            soup, found["t_junctions"] = stitch_junctions(soup, self.tolerance)
            counts.update(found)
            if not (found["crack_vertices"] or found["t_junctions"]):
                self.left |= dict.fromkeys(_SEAM_DEFECTS, 0)
                return soup
        self.left |= {name: found[name] for name in _SEAM_DEFECTS}
        return self._swept(soup, counts)

    def _swept(self, soup: Soup, found: Counter[str]) -> Soup:
        soup = _without(soup, soup.shapes.height <= self.flatness, "degenerate_triangles", found)
        return _without(soup, repeated(soup, self.precedence), "repeated_triangles", found)


def _census(soup: Soup) -> dict[str, int]:
    return _edge_census(soup) | {"broken_normals": int(broken_normals(soup).sum())}


def _edge_census(soup: Soup) -> dict[str, int]:
    return {
        "open_edges": int(np.count_nonzero(soup.twins == OPEN)),
        "non_manifold_edges": count_crowded(soup),
        "winding_conflicts": count_conflicts(soup),
        "slivers": count_slivers(soup),
    }


def _precedence(piece_areas: Array, traits: Traits) -> Array:
    """Which piece shows where two coincide: opaque before glass, since no light passes there; then
    the material with the smaller area, which is a decal on the other."""
    areas = np.bincount(traits.material, piece_areas)
    ranks = np.argsort(np.argsort(areas, kind="stable"))
    return ranks[traits.material] + len(areas) * traits.is_window


def _non_finite(soup: Soup) -> Array:
    usable = abs(soup.positions) < 1e15
    if usable.all():
        return np.zeros(len(soup.faces), bool)
    return np.asarray(~usable[soup.faces].all(axis=(1, 2)))


def _without(soup: Soup, unwanted: Array, reason: str, counts: Counter[str]) -> Soup:
    counts[reason] += int(np.count_nonzero(unwanted))
    if unwanted.all():
        error = NothingLeftError(
            "no triangle with an area is left after cleaning. "
            "Check the export, and any weld_tolerance, which is in metres."
        )
        error.counts = counts
        raise error
    return soup.without(unwanted)
