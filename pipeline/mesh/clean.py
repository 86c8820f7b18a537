"""Mesh cleaning, after section 4.1.1 of Dmitriev et al. 2004."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from cavebake.artifacts.formats import Mesh
from cavebake.errors import UserError
from cavebake.maths.geometry import Array
from cavebake.shading.material import COLOUR, NORMAL, SECOND_UV, UV

from ..importers.common.model import Model, placed_lamp
from ..importers.common.names import is_named
from .doubts import doubts_of_materials, doubts_of_welding
from .repair.crowded_edges import count_crowded, part_sheets
from .repair.junctions import stitch_junctions
from .repair.layers import Layering, part_layers
from .repair.normals import broken_normals, rebuild_normals
from .repair.overlaps import overlapping_pairs, trim_overlaps
from .repair.repeats import repeated
from .repair.slivers import count_slivers, flip_slivers
from .repair.weld import weld_cracks
from .repair.winding import count_conflicts, rewind
from .surface.measure import typical_size
from .surface.palette import Palette, make_palette
from .surface.soup import Soup, pour
from .surface.topology import OPEN

# Of the model's size. The tolerance is 0.1 mm on a car, the step of Draco's usual quantisation;
# a triangle flatter than the other figure has no width in float32.
RELATIVE_TOLERANCE, RELATIVE_FLATNESS = 2.5e-5, 1e-7
# How far a decal is lifted: well above a ray's offset and the depth buffer's step, and too little
# to see. It is also at least this many tolerances, or welding would undo it.
RELATIVE_LIFT, _LEAST_LIFT = 1e-4, 2.5

_MOST_ROUNDS = 8
_NOT_WORTH_A_ROUND = 1e-3  # overlapping pairs for each face
_SEAM_DEFECTS = ("degenerate_triangles", "repeated_triangles", "crack_vertices", "t_junctions")


def clean(
    model: Model,
    scene_from_file: Array,
    windows: Sequence[str] = (),
    weld_tolerance: float | None = None,
) -> Mesh:
    is_window = np.array([is_named(piece, windows) for piece in model.pieces])
    palette, soup = make_palette(model.pieces), pour(model.pieces, scene_from_file)
    before = Counter(triangles=len(soup.faces), vertices=len(soup.positions))
    soup = _without(soup, _non_finite(soup), "non_finite_triangles", before).compacted().merged()

    size = typical_size(soup.positions)
    tolerance = RELATIVE_TOLERANCE * size if weld_tolerance is None else weld_tolerance
    repair = _Repair(
        tolerance, RELATIVE_FLATNESS * size, _precedence(soup, palette.piece_material, is_window)
    )
    soup = _without(soup, soup.shapes.height <= repair.flatness, "degenerate_triangles", before)
    before.update(_census(soup))

    layering = _layering(model, palette, is_window, repair.precedence)
    lift = max(RELATIVE_LIFT * size, _LEAST_LIFT * tolerance)
    soup = part_layers(soup, layering, repair.depth, lift)
    soup = rewind(part_sheets(repair.settle(soup, before)))
    is_faceted = np.array([piece.faceted for piece in model.pieces])
    soup = rebuild_normals(soup, broken_normals(soup), is_faceted).compacted()

    after = {"triangles": len(soup.faces), "vertices": len(soup.positions)}
    after |= {"non_finite_triangles": int(_non_finite(soup).sum()), **repair.left, **_census(soup)}
    opaque = (piece for piece, glazed in zip(model.pieces, is_window, strict=True) if not glazed)
    doubts = *doubts_of_materials(opaque), *doubts_of_welding(tolerance, size)
    return Mesh(
        positions=soup.positions,
        faces=soup.faces,
        corners=soup.corners,
        normals=soup.attributes[:, NORMAL],
        uvs=soup.attributes[:, UV],
        colours=soup.attributes[:, COLOUR].astype(np.float16),
        face_material=palette.piece_material[soup.piece],
        face_part=palette.piece_part[soup.piece],
        face_window=is_window[soup.piece],
        materials=palette.materials,
        textures=palette.textures,
        parts=palette.parts,
        scene_from_file=scene_from_file,
        weld_tolerance=tolerance,
        cleaning={name: [before[name], count] for name, count in after.items()},
        notes=list(dict.fromkeys([*model.omissions, *model.notes, *doubts])),
        second_uvs=soup.attributes[:, SECOND_UV].reshape(-1, 2),  # no rows, where it has no columns
        lamps=[placed_lamp(lamp, scene_from_file) for lamp in model.lamps],
    )


@dataclass
class _Repair:
    """Each repair can uncover work for another, so they take turns until none finds any."""

    tolerance: float
    flatness: float
    precedence: Array
    left: dict[str, int] = field(default_factory=dict)  # what the last round still found

    @property
    def depth(self) -> float:
        """Faces that reach into each other by less do not overlap."""
        return max(self.tolerance, 10 * self.flatness)

    def settle(self, soup: Soup, counts: Counter[str]) -> Soup:
        for number in range(_MOST_ROUNDS + 1):
            soup = self._close_seams(soup, Counter() if number else counts)
            soup = flip_slivers(soup if number else rewind(soup), self.tolerance, self.flatness)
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
    return {
        "open_edges": int(np.count_nonzero(soup.twins == OPEN)),
        "non_manifold_edges": count_crowded(soup),
        "winding_conflicts": count_conflicts(soup),
        "slivers": count_slivers(soup),
        "broken_normals": int(broken_normals(soup).sum()),
    }


def _precedence(soup: Soup, piece_material: Array, is_window: Array) -> Array:
    """Which piece shows where two coincide: opaque before glass, since no light passes there; then
    the material with the smaller area, which is a decal on the other."""
    areas = np.bincount(piece_material[soup.piece], soup.shapes.areas, piece_material.max() + 1)
    return np.argsort(np.argsort(areas, kind="stable"))[piece_material] + len(areas) * is_window


def _layering(model: Model, palette: Palette, is_window: Array, precedence: Array) -> Layering:
    see_through = np.array([material.is_see_through for material in palette.materials])
    single_sided = np.array([piece.material.single_sided for piece in model.pieces])
    material = palette.piece_material
    return Layering(
        material, see_through[material] & ~is_window, single_sided & ~is_window, precedence
    )


def _non_finite(soup: Soup) -> Array:
    usable = abs(soup.positions) < 1e15
    if usable.all():
        return np.zeros(len(soup.faces), bool)
    return np.asarray(~usable[soup.faces].all(axis=(1, 2)))


def _without(soup: Soup, unwanted: Array, reason: str, counts: Counter[str]) -> Soup:
    counts[reason] += int(np.count_nonzero(unwanted))
    if unwanted.all():
        raise UserError(
            "no triangle with an area is left after cleaning. "
            "Check the export, and any weld_tolerance, which is in metres."
        )
    return soup.without(unwanted)
