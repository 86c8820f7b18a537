"""A large model falls into islands that do not touch, and so cannot need a repair between them.
They are cleaned side by side, and kept, so that a changed part redoes its own island alone."""

from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import xxhash

from cavebake.artifacts import store
from cavebake.artifacts.seal import Seal
from cavebake.errors import UserError
from cavebake.io.files import write_whole
from cavebake.maths.geometry import Array, lengths
from cavebake.maths.grouping import distinct_values
from cavebake.threads import in_order

from ..engine.step import VERSIONS
from ..importers.common.model import Piece
from .repairs import RELATIVE_LIFT, NothingLeftError, Repaired, Traits, repaired
from .surface.measure import typical_size
from .surface.soup import Soup, has_second_uvs, pour

LARGE_MODEL = 1_000_000  # faces; a smaller one is cleaned in seconds
OWN_BATCH = 50_000  # faces; smaller islands are cleaned together

_SAMPLED_VERTICES = 1 << 20
_CLEARANCE = 30  # times a lift or the tolerance: more than all repairs can move two faces


def repaired_by_island(
    pieces: list[Piece], scene_from_file: Array, traits: Traits, tolerance: float | None,
    kept: Path | None,
) -> Repaired:  # fmt: skip
    has_second, used = has_second_uvs(pieces), set[str]()
    size, batches = _batches(pieces, float(lengths(scene_from_file[0])), tolerance)

    def of_batch(members: Array) -> Repaired | NothingLeftError:
        soup = pour([pieces[n] for n in members], scene_from_file, has_second)
        own = Traits(*(column[members] for column in traits))
        own = own._replace(material=distinct_values(own.material)[1])  # whatever the others have
        try:
            found = _kept_or_repaired(soup, own, size, tolerance, kept, used)
        except NothingLeftError as error:
            return error
        return replace(found, piece=members.astype(np.int32)[found.piece])

    if len(batches) > 1:
        whole = _joined([*in_order(of_batch, batches)])
    else:
        whole = repaired(pour(pieces, scene_from_file, has_second), traits, None, tolerance)
    for path in kept.glob("*") if kept else ():
        if path.name not in used:
            path.unlink()
    return whole


def _batches(
    pieces: list[Piece], metres: float, tolerance: float | None
) -> tuple[float | None, list[Array]]:
    """The model's size in metres, and the pieces of each batch."""
    faces = np.array([len(piece.faces) for piece in pieces])
    if faces.sum() < LARGE_MODEL:
        return None, [np.arange(len(pieces))]
    step = 1 + sum(len(piece.positions) for piece in pieces) // _SAMPLED_VERTICES
    sample = np.concatenate([piece.positions[::step] for piece in pieces])
    sample = sample[(abs(sample) < 1e15).all(axis=1)]
    # Rounded, so that an edit to one island seldom changes the tolerance of the others.
    size = float(f"{typical_size(sample) * metres:.2g}") if len(sample) else 0.0
    boxes = np.nan_to_num([*in_order(_box, pieces)])
    found = islands(boxes, _CLEARANCE * max(RELATIVE_LIFT * size, tolerance or 0) / metres)
    totals = np.array([faces[members].sum() for members in found])
    is_small, shared = totals < OWN_BATCH, np.cumsum(totals * (totals < OWN_BATCH)) // LARGE_MODEL
    first, batch = distinct_values(np.where(is_small, -1 - shared, np.arange(len(found))))
    of_piece = np.empty(len(pieces), np.int64)
    of_piece[np.concatenate(found)] = batch.repeat([*map(len, found)])
    return size or None, [np.flatnonzero(of_piece == number) for number in range(len(first))]


def _box(piece: Piece) -> Array:
    columns = np.ascontiguousarray(piece.positions.T)
    return np.array([np.fmin.reduce(columns, axis=1), np.fmax.reduce(columns, axis=1)])


def islands(boxes: Array, clearance: float) -> list[Array]:
    """Splits (N, 2, 3) boxes wherever a gap runs right across an axis, again and again."""
    found, pending = [], [np.arange(len(boxes))]
    while pending:
        members = pending.pop()
        for axis in range(3 * (len(members) > 1)):
            order = members[np.argsort(boxes[members, 0, axis], kind="stable")]
            reached = np.maximum.accumulate(boxes[order, 1, axis])
            if len(gaps := np.flatnonzero(boxes[order[1:], 0, axis] - clearance > reached[:-1])):
                pending += np.split(order, gaps + 1)
                break
        else:
            found.append(np.sort(members))
    return sorted(found, key=lambda members: members[0])


def _kept_or_repaired(
    soup: Soup, traits: Traits, size: float | None, tolerance: float | None, kept: Path | None,
    used: set[str],
) -> Repaired:  # fmt: skip
    if kept is None:
        return repaired(soup, traits, size, tolerance)
    content = xxhash.xxh3_128(str((VERSIONS["mesh"], size, tolerance)).encode())
    for array in (soup.positions, soup.faces, soup.piece, soup.attributes, *traits):
        content.update(str(array.shape).encode())
        content.update(array.data)
    used.add(name := content.hexdigest())
    with suppress(UserError):  # it is missing or damaged
        return store.read(kept / name, Repaired, name)
    found = repaired(soup, traits, size, tolerance)
    with suppress(OSError):  # the room on a full disk is better spent on the artifact
        data = store.encode(found, name)
        write_whole(kept / name, data, Seal(name, name, {}).line_after(data))
    return found


def _joined(results: list[Repaired | NothingLeftError]) -> Repaired:
    if not (parts := [each for each in results if isinstance(each, Repaired)]):
        raise next(each for each in results if isinstance(each, NothingLeftError))
    moved, vertices, rows = [], 0, 0
    for part in parts:
        moved.append(replace(part, faces=part.faces + vertices, corners=part.corners + rows))
        vertices, rows = vertices + len(part.positions), rows + len(part.attributes)
    arrays = "positions", "faces", "corners", "piece", "attributes"
    joined: dict[str, Any] = {n: np.concatenate([getattr(p, n) for p in moved]) for n in arrays}
    counts = {n: np.sum([p.cleaning[n] for p in parts], axis=0).tolist() for n in parts[0].cleaning}
    for emptied in (each for each in results if isinstance(each, NothingLeftError)):
        for name, count in emptied.counts.items():
            counts[name][0] += count
    return replace(parts[0], **joined, cleaning=counts)
