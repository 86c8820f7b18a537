"""Which pieces of a large model are cleaned together, and which are copies of those."""

from collections import defaultdict
from collections.abc import Hashable, Iterable, Iterator
from dataclasses import dataclass
from itertools import groupby

import numpy as np
import xxhash

from cavebake.maths.geometry import Array
from cavebake.pipeline.importers.common.model import Piece
from cavebake.pipeline.mesh.surface.measure import is_usable
from cavebake.pipeline.mesh.surface.soup import Traits

LARGE_MODEL = 1_000_000  # faces; a smaller model, or file, is cleaned in seconds
WORTH_A_COPY = 10_000  # faces spared: fewer are cleaned sooner than a batch is set up

_USUAL_SHARE = 0.4  # of a large model: the mean size of the batches that a large file is cut into
_SCALE_DIGITS = 4  # instances whose scales agree this far need the same repairs
_MOVE_DIGITS = 9  # shapes whose copies move alike this far, in metres, are one sub-assembly


@dataclass(frozen=True)
class Batch:
    members: Array  # (copies, N) into the pieces; those of the first row are cleaned
    transforms: Array  # (copies, 4, 4): from there to each copy, in the scene

    @property
    def copies(self) -> int:
        return len(self.transforms)


def is_large(pieces: Iterable[Piece]) -> bool:
    return sum(len(piece.faces) for piece in pieces) >= LARGE_MODEL


def plan_batches(pieces: list[Piece], traits: Traits, scene_from_file: Array) -> list[Batch]:
    batches = []
    is_single = np.ones(len(pieces), bool)
    for batch in _sub_assemblies(pieces, traits, scene_from_file):
        faces = sum(len(pieces[number].faces) for number in batch.members[0])
        if (batch.copies - 1) * faces >= WORTH_A_COPY:
            batches.append(batch)
            is_single[batch.members] = False
    singles = np.flatnonzero(is_single).tolist()
    for _, of_one_file in groupby(singles, lambda number: pieces[number].file):
        for members in _chunks(pieces, np.array([*of_one_file])):
            batches.append(Batch(members[None], np.eye(4)[None]))
    return sorted(batches, key=lambda batch: batch.members[0, 0])


def _sub_assemblies(pieces: list[Piece], traits: Traits, scene_from_file: Array) -> Iterator[Batch]:
    """Shapes that are instanced again and again, those together that keep their places among
    themselves. The seams within such a sub-assembly are then closed once."""
    instances = defaultdict[Hashable, list[int]](list)
    for number, (piece, *own_traits) in enumerate(zip(pieces, *traits, strict=True)):
        if piece.placing is not None and (stretch := _stretch_key(piece.placing)):
            instances[stretch, *own_traits, piece.shape_id].append(number)

    frame = np.eye(4)
    frame[:3, :3] = scene_from_file
    transforms_by_key = dict[bytes, Array]()
    shapes_by_key = defaultdict[bytes, list[list[int]]](list)
    for members in instances.values():
        if len(members) > 1:
            placings = frame @ np.array([pieces[number].placing for number in members])
            transforms = placings @ np.linalg.inv(placings[0])
            key = _rounded_key(transforms, _MOVE_DIGITS)
            transforms_by_key.setdefault(key, transforms)
            shapes_by_key[key].append(members)
    for key, shapes in shapes_by_key.items():
        yield Batch(np.array(shapes).T, transforms_by_key[key])


def _stretch_key(placing: Array) -> bytes | None:
    """The same for placings that differ by a rigid motion or a mirroring alone. None for one that
    flattens its shape, or is no number."""
    if not is_usable(placing).all():
        return None
    linear = placing[:3, :3]
    scale = float(np.linalg.norm(linear))
    if not scale or abs(np.linalg.det(linear / scale)) < 0.1**_SCALE_DIGITS:
        return None
    metric = linear.T @ linear / scale**2
    return _rounded_key(np.append(metric, np.log(scale)), _SCALE_DIGITS)


def _rounded_key(values: Array, digits: int) -> bytes:
    return bytes((values.round(digits) + 0.0).tobytes())  # adding turns -0 into 0


def _chunks(pieces: list[Piece], members: Array) -> list[Array]:
    """Content-defined chunks of a file's pieces: a hash of each one's name and size decides
    whether a chunk ends there, so that an edit to one part moves no cut among the others."""
    own = [pieces[number] for number in members]
    if not is_large(own):
        return [members]
    labels = (ascii(f"{piece.names[0]} {len(piece.faces)}").encode() for piece in own)
    draws = np.array([*map(xxhash.xxh32_intdigest, labels)]) / 2**32
    ends_a_chunk = draws * _USUAL_SHARE * LARGE_MODEL < [len(piece.faces) for piece in own]
    return np.split(members, 1 + np.flatnonzero(ends_a_chunk[:-1]))
