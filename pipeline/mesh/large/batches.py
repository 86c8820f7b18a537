"""Which pieces of a large model are cleaned together, and which are copies of those."""

from collections import defaultdict
from collections.abc import Hashable, Iterator
from dataclasses import dataclass
from itertools import groupby

import numpy as np
import xxhash

from cavebake.maths.geometry import Array
from cavebake.pipeline.importers.common.model import Piece
from cavebake.pipeline.mesh.repairs import Traits

LARGE_MODEL = 1_000_000  # faces; a smaller model, or file, is cleaned in seconds
WORTH_A_COPY = 10_000  # faces spared: fewer are cleaned sooner than a batch is set up

_USUAL_SHARE = 0.4  # of a large model: the mean size of the batches that a large file is cut into
_SCALE_DIGITS = 4  # instances whose scales agree this far need the same repairs
_MOVE_DIGITS = 9  # shapes whose copies move alike this far, in metres, are one sub-assembly


@dataclass(frozen=True)
class Batch:
    members: Array  # (copies, N) into the pieces; those of the first row are cleaned
    moves: Array  # (copies, 4, 4): from there to each copy, in the scene


def batches_of(pieces: list[Piece], traits: Traits, scene_from_file: Array) -> list[Batch]:
    found, is_alone = [], np.ones(len(pieces), bool)
    for batch in _repeated(pieces, traits, scene_from_file):
        faces = sum(len(pieces[number].faces) for number in batch.members[0])
        if (len(batch.moves) - 1) * faces >= WORTH_A_COPY:
            found.append(batch)
            is_alone[batch.members] = False
    for _, members in groupby(np.flatnonzero(is_alone).tolist(), lambda n: pieces[n].file):
        found += [Batch(run[None], np.eye(4)[None]) for run in _runs(pieces, np.array([*members]))]
    return sorted(found, key=lambda batch: batch.members[0, 0])


def _repeated(pieces: list[Piece], traits: Traits, scene_from_file: Array) -> Iterator[Batch]:
    """Shapes that are placed again and again, those together that keep their places among
    themselves. The seams within such a sub-assembly are then closed once."""
    frame, copies = np.eye(4), defaultdict[Hashable, list[int]](list)
    frame[:3, :3] = scene_from_file
    for number, (piece, *own) in enumerate(zip(pieces, *traits, strict=True)):
        if piece.placing is not None and (stretch := _stretch(piece.placing)):
            copies[stretch, *own, piece.shape_id].append(number)
    together = dict[bytes, tuple[Array, list[list[int]]]]()
    for members in (each for each in copies.values() if len(each) > 1):
        placings = frame @ np.array([pieces[number].placing for number in members])
        moves = placings @ np.linalg.inv(placings[0])
        key = (moves.round(_MOVE_DIGITS) + 0.0).tobytes()  # adding turns -0 into 0
        together.setdefault(key, (moves, []))[1].append(members)
    return (Batch(np.array(members).T, moves) for moves, members in together.values())


def _stretch(placing: Array) -> bytes | None:
    """The same for placings that differ by a turn, a shift or a mirroring alone. None for one that
    flattens its shape, or is no number."""
    linear = placing[:3, :3]
    if not (abs(placing) < 1e15).all() or not (scale := float(np.linalg.norm(linear))):
        return None
    if abs(np.linalg.det(linear / scale)) < 0.1**_SCALE_DIGITS:
        return None
    shape = np.append(linear.T @ linear / scale**2, np.log(scale))
    return bytes((shape.round(_SCALE_DIGITS) + 0.0).tobytes())


def _runs(pieces: list[Piece], members: Array) -> list[Array]:
    """A file's pieces, cut where their own names and sizes say, so that an edit to one part does
    not move the cuts among the others."""
    faces = np.array([len(pieces[number].faces) for number in members])
    if faces.sum() < LARGE_MODEL:
        return [members]
    labels = (f"{pieces[n].names[0]} {len(pieces[n].faces)}" for n in members)
    lots = np.array([xxhash.xxh32_intdigest(ascii(label).encode()) for label in labels]) / 2**32
    return np.split(members, 1 + np.flatnonzero((lots * _USUAL_SHARE * LARGE_MODEL < faces)[:-1]))
