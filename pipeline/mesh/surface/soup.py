"""A model's pieces as one set of arrays, which cleaning then works on."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from cavebake.maths.geometry import Array, unit
from cavebake.pipeline.grouping import distinct_rows
from cavebake.pipeline.importers.common.model import Piece
from cavebake.pipeline.mesh.surface.measure import Shapes, shapes_of
from cavebake.pipeline.mesh.surface.topology import twins_of
from cavebake.pipeline.tracing.attributes import (
    ALPHA,
    COLOUR,
    NORMAL,
    SECOND_UV,
    TANGENT,
    UV,
    plain_rows,
)


@dataclass(frozen=True)
class Soup:
    positions: Array  # (V, 3) float64, metres
    faces: Array  # (F, 3) int32 into positions
    corners: Array  # (F, 3) int32 into attributes
    piece: Array  # (F,) int32; counted from the end for a face whose edges only seem to be open
    attributes: Array  # float32, as in `tracing/attributes.py`; a normal is zero if unusable

    @cached_property
    def twins(self) -> Array:
        return twins_of(self.faces, len(self.positions))

    @cached_property
    def shapes(self) -> Shapes:
        return shapes_of(self.positions, self.faces)

    def without(self, unwanted: Array) -> "Soup":
        if not unwanted.any():
            return self
        faces, corners, piece = (
            a.compress(~unwanted, 0) for a in (self.faces, self.corners, self.piece)
        )
        return replace(self, faces=faces, corners=corners, piece=piece)

    def merged(self) -> "Soup":
        """With one vertex for each place."""
        first, merged = distinct_rows(self.positions)
        return replace(
            self, positions=self.positions[first], faces=merged.astype(np.int32)[self.faces]
        )

    def compacted(self) -> "Soup":
        """Without the rows that no face uses."""
        positions, faces = used_rows(self.positions, self.faces)
        attributes, corners = used_rows(self.attributes, self.corners)
        return Soup(positions, faces, corners, self.piece, attributes)

    def blended(self, faces: Array, weights: Array) -> Array:
        """The attributes inside these faces, at the barycentric `weights` (N, 3)."""
        values = self.attributes[self.corners[faces]]
        normals = values[..., NORMAL]
        # Stored normals may point to either side.
        signs = np.where(np.einsum("nkc,nc->nk", normals, normals[:, 0]) < 0, -1, 1)[..., None]
        normals *= signs
        values[..., TANGENT] *= signs
        mixed = np.einsum("nk,nkc->nc", weights.astype(np.float32), values)
        mixed[:, NORMAL] = unit(mixed[:, NORMAL])
        return mixed


def used_rows(rows: Array, indices: Array) -> tuple[Array, Array]:
    used = np.zeros(len(rows), bool)
    used[indices] = True
    if used.all():
        return rows, indices
    return rows.compress(used, 0), (np.cumsum(used, dtype=np.int32) - 1).take(indices)


def width_needed(pieces: list[Piece]) -> int:
    """Of their attributes."""
    if any(piece.tangents is not None for piece in pieces):
        return TANGENT.stop
    if any(piece.alphas is not None for piece in pieces):
        return ALPHA.stop
    has_second = any(t.uv_set for piece in pieces for t in piece.material.textures.values())
    return SECOND_UV.stop if has_second else COLOUR.stop


def make_soup(pieces: list[Piece], scene_from_file: Array, width: int = COLOUR.stop) -> Soup:
    """Attributes beyond that width are left out."""
    starts = np.cumsum([0, *(len(piece.positions) for piece in pieces)]).tolist()
    positions, attributes, parts = np.empty((starts[-1], 3)), plain_rows(starts[-1], width), []
    with np.errstate(all="ignore"):  # stray NaNs are counted and dropped in cleaning
        for piece, start in zip(map(Piece.flattened, pieces), starts, strict=False):
            rows = slice(start, start + len(piece.positions))
            parts.append((piece.faces + start).astype(np.int32))
            positions[rows] = piece.positions @ scene_from_file.T
            if piece.normals is not None:
                attributes[rows, NORMAL] = unit(piece.normals @ scene_from_file.T)
            if piece.uvs is not None:
                attributes[rows, UV] = piece.uvs
            if piece.second_uvs is not None and width >= SECOND_UV.stop:
                attributes[rows, SECOND_UV] = piece.second_uvs
            if piece.colours is not None:
                attributes[rows, COLOUR] = np.clip(np.nan_to_num(piece.colours, nan=1), 0, 1)
            if piece.alphas is not None and width >= ALPHA.stop:
                attributes[rows, ALPHA] = np.clip(np.nan_to_num(piece.alphas, nan=1), 0, 1)
            if piece.tangents is not None and width >= TANGENT.stop:
                turned = unit(piece.tangents[:, :3] @ scene_from_file.T)
                attributes[rows, TANGENT] = np.hstack([turned, np.sign(piece.tangents[:, 3:])])
    if not (finite := np.isfinite(attributes)).all():
        attributes[~finite] = 0
        attributes[~finite[:, NORMAL].all(axis=1), NORMAL] = 0
    numbers = np.repeat(np.arange(len(pieces), dtype=np.int32), [len(p.faces) for p in pieces])
    faces = np.ascontiguousarray(np.concatenate(parts))
    return Soup(positions, faces, faces, numbers, attributes)
