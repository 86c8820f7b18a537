"""The repairs in their order, after section 4.1.1 of Dmitriev et al. 2004."""

from collections import Counter
from dataclasses import dataclass

import numpy as np

from cavebake.artifacts.store import Artifact
from cavebake.errors import UserError
from cavebake.maths.geometry import Array
from cavebake.pipeline.mesh.repair.bad_faces import (
    degenerate_faces,
    duplicate_faces,
    non_finite_faces,
)
from cavebake.pipeline.mesh.repair.junctions import stitch_junctions
from cavebake.pipeline.mesh.repair.layers import separate_layers
from cavebake.pipeline.mesh.repair.non_manifold import count_non_manifold, split_non_manifold
from cavebake.pipeline.mesh.repair.normals import broken_normals, rebuild_normals
from cavebake.pipeline.mesh.repair.overlaps import overlapping_pairs, trim_overlaps
from cavebake.pipeline.mesh.repair.slivers import count_slivers, flip_slivers
from cavebake.pipeline.mesh.repair.weld import weld_cracks
from cavebake.pipeline.mesh.repair.winding import count_conflicts, orient_consistently
from cavebake.pipeline.mesh.surface.measure import typical_size
from cavebake.pipeline.mesh.surface.soup import Soup, Traits
from cavebake.pipeline.mesh.surface.topology import BOUNDARY

# These three are fractions of the model's size.
_RELATIVE_TOLERANCE = 2.5e-5  # 0.1 mm on a car, the step of Draco's usual quantisation
_RELATIVE_HEIGHT = 1e-7  # a lower triangle has no width in float32
_RELATIVE_LIFT = 1e-4  # of a decal: well above a ray's offset and a depth step, too little to see
_LEAST_LIFT = 2.5  # tolerances, or welding would undo it

_MOST_ROUNDS = 8
_NOT_WORTH_A_ROUND = 1e-3  # overlapping pairs for each face
_CRACK_DEFECTS = ("degenerate_triangles", "repeated_triangles", "crack_vertices", "t_junctions")


class NothingLeftError(UserError):
    counts: Counter[str]  # what was found, and removed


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
    on_boundary: Array  # (F,) bool: whether it has an edge that no other face shares
    areas: Array  # of each piece, before
    cleaning: dict[str, list[int]]  # each count, before and after
    size: float
    tolerance: float


def repair(soup: Soup, traits: Traits, size: float | None, tolerance: float | None) -> Repaired:
    """`size` is the whole model's, if this is a part of it."""
    before = Counter(triangles=len(soup.faces), vertices=len(soup.positions))
    soup = _drop(soup, non_finite_faces(soup), "non_finite_triangles", before)
    soup = soup.compacted().merged()

    size = size or typical_size(soup.positions)
    if tolerance is None:
        tolerance = _RELATIVE_TOLERANCE * size
    areas = np.bincount(soup.piece, soup.shapes.areas, len(traits.material))
    repairer = _Repairer(size, tolerance, traits, areas)
    soup = repairer.drop_degenerate(soup, before)
    before.update(_count_edge_defects(soup), broken_normals=int(broken_normals(soup).sum()))

    soup = repairer.repair_surface(soup, before, may_reorient=True)
    soup = orient_consistently(soup)
    soup = rebuild_normals(soup, broken_normals(soup), traits.is_faceted)
    soup = soup.compacted()

    after = {
        "triangles": len(soup.faces),
        "vertices": len(soup.positions),
        "non_finite_triangles": int(non_finite_faces(soup).sum()),
        **repairer.remaining,
        **_count_edge_defects(soup),
        "broken_normals": int(broken_normals(soup).sum()),
    }
    on_boundary = np.zeros(len(soup.faces), bool)
    on_boundary[soup.boundary_edges // 3] = True
    return Repaired(
        positions=soup.positions,
        faces=soup.faces,
        corners=soup.corners,
        piece=soup.piece,
        attributes=soup.attributes,
        on_boundary=on_boundary,
        areas=areas,
        cleaning={name: [before[name], count] for name, count in after.items()},
        size=size,
        tolerance=tolerance,
    )


def repair_seams(soup: Soup, traits: Traits, whole: Repaired) -> tuple[Soup, dict[str, list[int]]]:
    """`soup` holds some faces of a `whole` whose batches are clean in themselves. Also returns the
    whole's new counts. Windings and normals stay, since the other faces cannot follow."""
    repairer = _Repairer(whole.size, whole.tolerance, traits, whole.areas)
    counted_already = Counter(_count_edge_defects(soup))
    merged = soup.merged()
    before = Counter(_count_edge_defects(merged))
    mended = repairer.repair_surface(merged, before, may_reorient=False).compacted()
    after = Counter(repairer.remaining | _count_edge_defects(mended))
    after["triangles"] = len(mended.faces) - len(soup.faces)
    before.subtract(counted_already)
    after.subtract(counted_already)
    cleaning = {
        name: [old_before + before[name], old_after + after[name]]
        for name, (old_before, old_after) in whole.cleaning.items()
    }
    return mended, cleaning


def overlap_depth(size: float, tolerance: float) -> float:
    """Faces that reach into each other by less do not overlap."""
    return max(tolerance, 10 * _RELATIVE_HEIGHT * size)


class _Repairer:
    """Each repair can uncover work for another, so they take turns until none finds any.
    The methods add what they find to their `counts`."""

    def __init__(self, size: float, tolerance: float, traits: Traits, piece_areas: Array) -> None:
        self._tolerance = tolerance
        self._least_height = _RELATIVE_HEIGHT * size
        self._depth = overlap_depth(size, tolerance)
        self._lift = max(_RELATIVE_LIFT * size, _LEAST_LIFT * tolerance)
        self._traits = traits
        self._precedence = _precedence(piece_areas, traits)
        self.remaining: dict[str, int] = {}  # what the last round still found

    def repair_surface(self, soup: Soup, counts: Counter[str], *, may_reorient: bool) -> Soup:
        """Only the first round is counted, since later ones mend what trimming has left."""
        soup = separate_layers(soup, self._traits, self._precedence, self._depth, self._lift)
        soup = self._close_cracks(soup, counts)
        if may_reorient:
            soup = orient_consistently(soup)
        soup = flip_slivers(soup, self._tolerance, self._least_height)
        pairs = overlapping_pairs(soup, self._depth)
        counts["overlapping_pairs"] = len(pairs)
        for _ in range(_MOST_ROUNDS if len(pairs) else 0):
            soup = trim_overlaps(soup, pairs, self._precedence, self._depth)
            soup = self._close_cracks(soup, Counter())
            soup = flip_slivers(soup, self._tolerance, self._least_height)
            pairs = overlapping_pairs(soup, self._depth)
            if len(pairs) <= _NOT_WORTH_A_ROUND * len(soup.faces):
                break
        self.remaining["overlapping_pairs"] = len(pairs)
        return split_non_manifold(soup)

    def drop_degenerate(self, soup: Soup, counts: Counter[str]) -> Soup:
        is_degenerate = degenerate_faces(soup, self._least_height)
        return _drop(soup, is_degenerate, "degenerate_triangles", counts)

    def _drop_bad_faces(self, soup: Soup, counts: Counter[str]) -> Soup:
        soup = self.drop_degenerate(soup, counts)
        return _drop(soup, duplicate_faces(soup, self._precedence), "repeated_triangles", counts)

    def _close_cracks(self, soup: Soup, counts: Counter[str]) -> Soup:
        for _ in range(_MOST_ROUNDS):
            found = Counter[str]()
            # Duplicates go before welding, since a doubled face hides the boundary of a crack.
            soup = self._drop_bad_faces(soup, found)
            soup, welded = weld_cracks(soup, self._tolerance)
            if welded:
                soup = self._drop_bad_faces(soup, found)
            soup, stitched = stitch_junctions(soup, self._tolerance)
            found.update(crack_vertices=welded, t_junctions=stitched)
            counts.update(found)
            if not (welded or stitched):
                self.remaining |= dict.fromkeys(_CRACK_DEFECTS, 0)
                return soup
        self.remaining |= {name: found[name] for name in _CRACK_DEFECTS}
        return self._drop_bad_faces(soup, counts)


def _count_edge_defects(soup: Soup) -> dict[str, int]:
    return {
        "open_edges": int(np.count_nonzero(soup.twins == BOUNDARY)),
        "non_manifold_edges": count_non_manifold(soup),
        "winding_conflicts": count_conflicts(soup),
        "slivers": count_slivers(soup),
    }


def _precedence(piece_areas: Array, traits: Traits) -> Array:
    """Where two pieces coincide, the lower shows: opaque before glass, since no light passes
    there; then the material with the smaller area, which is a decal on the other; then the
    smaller piece, to which a finish may give another colour."""
    areas = np.bincount(traits.material, piece_areas)
    ranks = np.argsort(np.argsort(areas, kind="stable"))
    by_material = ranks[traits.material] + len(areas) * traits.is_window
    by_piece = np.unique(piece_areas.astype(np.float32), return_inverse=True)[1]
    return np.asarray(by_material * len(piece_areas) + by_piece)


def _drop(soup: Soup, is_unwanted: Array, defect: str, counts: Counter[str]) -> Soup:
    counts[defect] += int(np.count_nonzero(is_unwanted))
    if is_unwanted.all():
        error = NothingLeftError(
            "no triangle with an area is left after cleaning. "
            "Check the export, and any weld_tolerance, which is in metres."
        )
        error.counts = counts
        raise error
    return soup.without(is_unwanted)
