"""Faces in one plane that are both meant to show: a see-through decal on its base, and the two
faces of a sheet. One is lifted off the other, before the other repairs would cut or drop it.

Only one moves, so that the other still meets its neighbours and no light gets in at the rim.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from cavebake.maths.geometry import Array, area_normals, dots, unit
from cavebake.pipeline.grouping import sum_by
from cavebake.pipeline.mesh.repair.overlaps import overlapping_pairs
from cavebake.pipeline.mesh.repair.repeats import repeated
from cavebake.pipeline.mesh.repair.winding import rewind
from cavebake.pipeline.mesh.surface.soup import Soup

_MOST_LAYERS = 4
# A patch with this share of its area against the backs of others is one face of a sheet. A solid
# that lies on another has under half, and its hidden face is better cut away.
_BACKED = 0.6


@dataclass(frozen=True)
class Layering:
    """A row for each piece. A window is neither see-through nor single-sided here."""

    material: Array
    is_see_through: Array
    is_single_sided: Array
    precedence: Array

    @property
    def may_have_layers(self) -> bool:
        sheets = len(np.unique(self.material[self.is_single_sided])) > 1
        return sheets or bool(self.is_see_through.any() and np.ptp(self.material))


def part_layers(soup: Soup, layering: Layering, tolerance: float, lift: float) -> Soup:
    """Faces count as one plane up to `tolerance` apart, since welding could join those."""
    if not layering.may_have_layers:
        return soup
    material = layering.material[soup.piece]
    is_copy = repeated(soup, layering.precedence, material)
    suspects = np.flatnonzero(~is_copy & (soup.shapes.longest > tolerance))
    for _ in range(_MOST_LAYERS):
        if not len(suspects):
            break
        pairs = suspects[overlapping_pairs(_only(soup, suspects), tolerance, flush=tolerance)]
        pairs = pairs[material[pairs[:, 0]] != material[pairs[:, 1]]]
        may_move = layering.is_see_through[soup.piece[pairs]]
        may_move |= _are_facings(soup, layering, pairs, is_copy) & ~may_move.any(axis=1)[:, None]
        ranks = np.where(may_move, layering.precedence[soup.piece[pairs]], np.inf)
        movers = pairs[np.arange(len(pairs)), ranks.argmin(axis=1)][may_move.any(axis=1)]
        if not len(movers):
            break
        soup, suspects = _lifted(soup, material, np.unique(movers), lift), np.unique(pairs)
    return soup


def _only(soup: Soup, faces: Array) -> Soup:
    return replace(
        soup, faces=soup.faces[faces], corners=soup.corners[faces], piece=soup.piece[faces]
    )


def _are_facings(soup: Soup, layering: Layering, pairs: Array, is_copy: Array) -> Array:
    """(N, 2): whether each face belongs to one side of a sheet whose other side is its partner."""
    first, second = (area_normals(soup.positions, soup.faces[column]) for column in pairs.T)
    opposed = layering.is_single_sided[soup.piece[pairs]].all(axis=1) & (dots(first, second) < 0)
    if not opposed.any():
        return np.zeros(pairs.shape, bool)
    material, areas, backs = layering.material[soup.piece], soup.shapes.areas, pairs[opposed]
    backed = np.minimum(
        np.bincount(backs.ravel(), areas[backs[:, ::-1]].ravel(), len(areas)), areas
    )
    faces = np.flatnonzero(np.isin(material, material[backs]) & ~is_copy)
    patch = _patches(_own_vertices(soup, material, faces)[1])
    is_sheet = np.bincount(patch, backed[faces]) > _BACKED * np.bincount(patch, areas[faces])
    is_facing = np.zeros(len(areas), bool)
    is_facing[faces] = is_sheet[patch]
    return np.asarray(is_facing[pairs] & opposed[:, None])


def _own_vertices(soup: Soup, material: Array, faces: Array) -> tuple[Array, Array]:
    """These faces with vertices that no two materials share: the positions, and (N, 3) indices."""
    keys = material[faces, None].astype(np.int64) * len(soup.positions) + soup.faces[faces]
    used, indices = np.unique(keys, return_inverse=True)
    return soup.positions[used % len(soup.positions)], indices.reshape(-1, 3).astype(np.int32)


def _patches(faces: Array) -> Array:
    links, count = (faces[:, :2].ravel(), faces[:, 1:].ravel()), faces.max() + 1
    graph = coo_array((np.ones(len(links[0]), bool), links), shape=(count, count))
    return np.asarray(connected_components(graph, directed=False)[1][faces[:, 0]])


def _lifted(soup: Soup, material: Array, movers: Array, lift: float) -> Soup:
    """Neighbours of the same material follow, so that a part does not tear."""
    kin = np.flatnonzero(np.isin(material, material[movers]))
    positions, own = _own_vertices(soup, material, kin)
    moving = replace(_only(soup, movers), positions=positions, faces=own[kin.searchsorted(movers)])
    fronts = rewind(moving).faces  # a stray face would pull its vertices the other way
    normals = unit(area_normals(positions, fronts)).repeat(3, axis=0)
    positions += lift * unit(sum_by(fronts.ravel(), normals, len(positions)))
    faces = soup.faces.copy()
    has_moved = np.isin(own, fronts)
    faces[kin] = np.where(has_moved, len(soup.positions) + own, faces[kin])
    return replace(soup, positions=np.concatenate([soup.positions, positions]), faces=faces)
