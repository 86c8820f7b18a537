"""Faces in one plane that are both meant to show: a see-through decal on its base, and the two
faces of a sheet. One is lifted off the other, before the other repairs would cut or drop it.

Only one moves, so that the other still meets its neighbours and no light gets in at the rim.
"""

from dataclasses import replace

import numpy as np

from cavebake.maths.geometry import Array, area_normals, dots, unit
from cavebake.pipeline.grouping import sum_by
from cavebake.pipeline.mesh.repair.bad_faces import duplicate_faces
from cavebake.pipeline.mesh.repair.overlaps import overlapping_pairs
from cavebake.pipeline.mesh.repair.winding import orient_consistently
from cavebake.pipeline.mesh.surface.soup import Soup, Traits
from cavebake.pipeline.mesh.surface.topology import component_labels

_MOST_LAYERS = 4
# A patch with this share of its area against the backs of others is one face of a sheet. A solid
# that lies on another has under half, and its hidden face is better cut away.
_BACKED = 0.6


def separate_layers(
    soup: Soup, traits: Traits, precedence: Array, tolerance: float, lift: float
) -> Soup:
    """Faces count as one plane up to `tolerance` apart, since welding could join those.
    Where both could move, the piece with the lower `precedence` does."""
    if not _may_have_layers(traits):
        return soup
    material = traits.material[soup.piece]
    is_duplicate = duplicate_faces(soup, precedence, material)
    candidates = np.flatnonzero(~is_duplicate & (soup.shapes.longest > tolerance))
    for _ in range(_MOST_LAYERS):
        if not len(candidates):
            break
        pairs = candidates[overlapping_pairs(soup.subset(candidates), tolerance, gap=tolerance)]
        pairs = pairs[material[pairs[:, 0]] != material[pairs[:, 1]]]
        is_decal = traits.is_see_through[soup.piece[pairs]]
        is_sheet = _are_sides_of_a_sheet(soup, traits, pairs, is_duplicate)
        may_move = is_decal | (is_sheet & ~is_decal.any(axis=1, keepdims=True))
        ranks = np.where(may_move, precedence[soup.piece[pairs]], np.inf)
        movers = pairs[np.arange(len(pairs)), ranks.argmin(axis=1)][may_move.any(axis=1)]
        if not len(movers):
            break
        soup = _lifted(soup, material, np.unique(movers), lift)
        candidates = np.unique(pairs)
    return soup


def _may_have_layers(traits: Traits) -> bool:
    may_have_sheets = len(np.unique(traits.material[traits.is_single_sided])) > 1
    may_have_decals = bool(traits.is_see_through.any() and np.ptp(traits.material))
    return may_have_sheets or may_have_decals


def _are_sides_of_a_sheet(soup: Soup, traits: Traits, pairs: Array, is_duplicate: Array) -> Array:
    """(N, 2): whether each face belongs to one side of a sheet whose other side is its partner."""
    first_normals = area_normals(soup.positions, soup.faces[pairs[:, 0]])
    second_normals = area_normals(soup.positions, soup.faces[pairs[:, 1]])
    is_back_to_back = traits.is_single_sided[soup.piece[pairs]].all(axis=1)
    is_back_to_back &= dots(first_normals, second_normals) < 0
    if not is_back_to_back.any():
        return np.zeros(pairs.shape, bool)

    material = traits.material[soup.piece]
    areas = soup.shapes.areas
    opposed = pairs[is_back_to_back]
    partners_areas = np.bincount(opposed.ravel(), areas[opposed[:, ::-1]].ravel(), len(areas))
    backed_areas = np.minimum(partners_areas, areas)

    faces = np.flatnonzero(np.isin(material, material[opposed]) & ~is_duplicate)
    _, unshared = _split_by_material(soup, material, faces)
    patch = _patches(unshared)
    is_sheet = np.bincount(patch, backed_areas[faces]) > _BACKED * np.bincount(patch, areas[faces])
    is_in_a_sheet = np.zeros(len(areas), bool)
    is_in_a_sheet[faces] = is_sheet[patch]
    return np.asarray(is_in_a_sheet[pairs] & is_back_to_back[:, None])


def _split_by_material(soup: Soup, material: Array, faces: Array) -> tuple[Array, Array]:
    """These faces with vertices that no two materials share: the positions, and (N, 3) indices."""
    keys = material[faces, None].astype(np.int64) * len(soup.positions) + soup.faces[faces]
    used, indices = np.unique(keys, return_inverse=True)
    return soup.positions[used % len(soup.positions)], indices.reshape(-1, 3).astype(np.int32)


def _patches(faces: Array) -> Array:
    """(F,): faces that are joined by their vertices get the same number."""
    of_vertex = component_labels(faces[:, :2].ravel(), faces[:, 1:].ravel(), faces.max() + 1)
    return np.asarray(of_vertex[faces[:, 0]])


def _lifted(soup: Soup, material: Array, movers: Array, lift: float) -> Soup:
    """Neighbours of the same material follow, so that a part does not tear."""
    alike = np.flatnonzero(np.isin(material, material[movers]))
    positions, unshared = _split_by_material(soup, material, alike)
    moving = replace(
        soup.subset(movers), positions=positions, faces=unshared[alike.searchsorted(movers)]
    )
    fronts = orient_consistently(moving).faces  # a stray face would pull the other way
    normals = unit(area_normals(positions, fronts)).repeat(3, axis=0)
    positions += lift * unit(sum_by(fronts.ravel(), normals, len(positions)))

    faces = soup.faces.copy()
    has_moved = np.isin(unshared, fronts)
    faces[alike] = np.where(has_moved, len(soup.positions) + unshared, faces[alike])
    return replace(soup, positions=np.concatenate([soup.positions, positions]), faces=faces)
