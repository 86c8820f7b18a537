"""A model's pieces as one triangle soup, which cleaning then works on."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from cavebake.maths.geometry import Array, unit
from cavebake.pipeline.grouping import distinct_rows
from cavebake.pipeline.importers.common.model import Piece
from cavebake.pipeline.mesh.surface.measure import Shapes, shapes_of
from cavebake.pipeline.mesh.surface.topology import BOUNDARY, next_corners, twins_of
from cavebake.pipeline.tracing.attributes import (
    ALPHA,
    COLOUR,
    NORMAL,
    SECOND_UV,
    TANGENT,
    UV,
    plain_rows,
)


class Traits(NamedTuple):
    """A row for each piece. A window is neither see-through nor single-sided here."""

    material: Array
    is_window: Array
    is_see_through: Array
    is_single_sided: Array
    is_faceted: Array


@dataclass(frozen=True)
class Soup:
    positions: Array  # (V, 3) float64, metres
    faces: Array  # (F, 3) int32 into positions
    corners: Array  # (F, 3) int32 into attributes
    # (F,) int32. It is counted from the end, and so negative, for a face whose neighbours were left
    # out of this soup: its edges only seem to be a boundary.
    piece: Array
    attributes: Array  # float32, with the columns of `attributes.py`; a normal is zero if unusable

    @cached_property
    def twins(self) -> Array:
        return twins_of(self.faces, len(self.positions))

    @cached_property
    def shapes(self) -> Shapes:
        return shapes_of(self.positions, self.faces)

    @cached_property
    def boundary_edges(self) -> Array:
        """The half-edges that no other face shares."""
        edges = np.flatnonzero(self.twins == BOUNDARY)
        return np.asarray(edges[self.piece[edges // 3] >= 0])

    @cached_property
    def boundary_vertices(self) -> Array:
        is_on_boundary = np.zeros(len(self.positions), bool)
        is_on_boundary[self.ends_of(self.boundary_edges)] = True
        return np.flatnonzero(is_on_boundary)

    def ends_of(self, edges: Array) -> Array:
        """(2, N): the start and end vertices of these half-edges."""
        return self.faces.take([edges, next_corners(edges)])

    def subset(self, faces: Array) -> "Soup":
        return replace(
            self,
            faces=self.faces.take(faces, 0),
            corners=self.corners.take(faces, 0),
            piece=self.piece.take(faces),
        )

    def without(self, is_unwanted: Array) -> "Soup":
        return self.subset(np.flatnonzero(~is_unwanted)) if is_unwanted.any() else self

    def merged(self) -> "Soup":
        """With one vertex for each place."""
        first, remap = distinct_rows(self.positions)
        faces = remap.astype(np.int32)[self.faces]
        return replace(self, positions=self.positions[first], faces=faces)

    def compacted(self) -> "Soup":
        """Without the rows that no face uses."""
        positions, faces = used_rows(self.positions, self.faces)
        attributes, corners = used_rows(self.attributes, self.corners)
        return Soup(positions, faces, corners, self.piece, attributes)

    def interpolated(self, faces: Array, weights: Array) -> Array:
        """The attributes inside these faces, at the barycentric `weights` (N, 3)."""
        values = self.attributes[self.corners[faces]]
        # Stored normals may point to either side.
        cosines = np.einsum("nkc,nc->nk", values[..., NORMAL], values[:, 0, NORMAL])
        signs = np.where(cosines < 0, -1, 1)[..., None]
        values[..., NORMAL] *= signs
        values[..., TANGENT] *= signs
        mixed = np.einsum("nk,nkc->nc", weights.astype(np.float32), values)
        mixed[:, NORMAL] = unit(mixed[:, NORMAL])
        return mixed


def used_rows(rows: Array, indices: Array) -> tuple[Array, Array]:
    """The rows that the indices name, and the indices into those."""
    is_used = np.zeros(len(rows), bool)
    is_used[indices] = True
    if is_used.all():
        return rows, indices
    remap = np.cumsum(is_used, dtype=np.int32) - 1
    return rows.compress(is_used, 0), remap.take(indices)


def attribute_width(pieces: list[Piece]) -> int:
    """The fewest columns that hold all their attributes."""
    if any(piece.tangents is not None for piece in pieces):
        return TANGENT.stop
    if any(piece.alphas is not None for piece in pieces):
        return ALPHA.stop
    materials = (each for piece in pieces for each in (piece.material, *piece.variants.values()))
    textures = (texture for material in materials for texture in material.textures.values())
    return SECOND_UV.stop if any(texture.uv_set for texture in textures) else COLOUR.stop


def make_soup(pieces: list[Piece], scene_from_file: Array, width: int = COLOUR.stop) -> Soup:
    """Attributes beyond that width are left out."""
    starts = np.cumsum([0, *(len(piece.positions) for piece in pieces)]).tolist()
    positions = np.empty((starts[-1], 3))
    attributes = plain_rows(starts[-1], width)
    faces_of_pieces = []
    with np.errstate(all="ignore"):  # stray NaNs are counted and dropped in cleaning
        for piece, start in zip(map(Piece.flattened, pieces), starts, strict=False):
            rows = slice(start, start + len(piece.positions))
            faces_of_pieces.append((piece.faces + start).astype(np.int32))
            positions[rows] = piece.positions @ scene_from_file.T
            _fill_attributes(attributes[rows], piece, scene_from_file)
    is_finite = np.isfinite(attributes)
    if not is_finite.all():
        attributes[~is_finite] = 0
        attributes[~is_finite[:, NORMAL].all(axis=1), NORMAL] = 0
    faces = np.ascontiguousarray(np.concatenate(faces_of_pieces))
    numbers = np.arange(len(pieces), dtype=np.int32).repeat([len(p.faces) for p in pieces])
    return Soup(positions, faces, faces, numbers, attributes)


def _fill_attributes(rows: Array, piece: Piece, scene_from_file: Array) -> None:
    width = rows.shape[1]
    if piece.normals is not None:
        rows[:, NORMAL] = unit(piece.normals @ scene_from_file.T)
    if piece.uvs is not None:
        rows[:, UV] = piece.uvs
    if piece.second_uvs is not None and width >= SECOND_UV.stop:
        rows[:, SECOND_UV] = piece.second_uvs
    if piece.colours is not None:
        rows[:, COLOUR] = np.clip(np.nan_to_num(piece.colours, nan=1), 0, 1)
    if piece.alphas is not None and width >= ALPHA.stop:
        rows[:, ALPHA] = np.clip(np.nan_to_num(piece.alphas, nan=1), 0, 1)
    if piece.tangents is not None and width >= TANGENT.stop:
        directions = unit(piece.tangents[:, :3] @ scene_from_file.T)
        handedness = np.sign(piece.tangents[:, 3:])
        rows[:, TANGENT] = np.hstack([directions, handedness])
