"""A model's pieces as one set of arrays, which cleaning then works on."""

from dataclasses import dataclass, replace

import numpy as np

from cavebake.geometry import Array, unit

from .model import Piece


@dataclass(frozen=True)
class Soup:
    positions: Array  # (V, 3) float64, metres
    faces: Array  # (F, 3) into positions
    corners: Array  # (F, 3) into normals, uvs and colours
    piece: Array  # (F,)
    normals: Array  # (N, 3); zero where the file has no usable one
    uvs: Array  # (N, 2)
    colours: Array  # (N, 3)

    def keep(self, chosen: Array) -> "Soup":
        faces, corners, piece = self.faces[chosen], self.corners[chosen], self.piece[chosen]
        return replace(self, faces=faces, corners=corners, piece=piece)

    def compacted(self) -> "Soup":
        """Without the rows that no face uses."""
        used, faces = renumbered(self.faces, len(self.positions))
        kept, corners = renumbered(self.corners, len(self.normals))
        attributes = self.normals[kept], self.uvs[kept], self.colours[kept]
        return Soup(self.positions[used], faces, corners, self.piece, *attributes)


def renumbered(indices: Array, count: int) -> tuple[Array, Array]:
    """Which of `count` rows are used, and the indices once the others are gone."""
    used = np.zeros(count, bool)
    used[indices] = True
    return used, (np.cumsum(used, dtype=np.int32) - 1)[indices]


def pour(pieces: list[Piece], scene_from_file: Array) -> Soup:
    starts = np.cumsum([0, *(len(piece.positions) for piece in pieces)])

    def column(name: str, width: int, default: float) -> Array:
        values = np.full((starts[-1], width), default, np.float32)
        for piece, start in zip(pieces, starts, strict=False):
            if (given := getattr(piece, name)) is not None:
                values[start : start + len(given)] = given
        values[~np.isfinite(values).all(axis=1)] = default
        return values

    faces = np.concatenate(
        [
            (piece.faces + start).astype(np.int32)
            for piece, start in zip(pieces, starts, strict=False)
        ]
    )
    with np.errstate(all="ignore"):  # stray NaNs are counted and dropped in cleaning
        return Soup(
            positions=np.concatenate([piece.positions for piece in pieces]) @ scene_from_file.T,
            faces=faces,
            corners=faces,
            piece=np.repeat(np.arange(len(pieces)), [len(piece.faces) for piece in pieces]),
            normals=unit(column("normals", 3, 0) @ unit(scene_from_file).T.astype(np.float32)),
            uvs=column("uvs", 2, 0),
            colours=np.clip(column("colours", 3, 1), 0, 1),
        )
