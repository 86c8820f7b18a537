"""A large model is cleaned in batches, side by side: a file, a run of a large file's parts, or a
sub-assembly that is placed many times. Each is kept, so that a changed part redoes its own batch
alone. Then the seams between them are closed."""

from collections import Counter
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import numpy as np
import xxhash

from cavebake.artifacts import store
from cavebake.artifacts.seal import Seal
from cavebake.errors import UserError
from cavebake.io.files import write_whole
from cavebake.maths.geometry import Array, lengths, unit
from cavebake.pipeline.engine.memory import return_freed_memory
from cavebake.pipeline.engine.step import VERSIONS
from cavebake.pipeline.grouping import distinct_values
from cavebake.pipeline.importers.common.model import Piece
from cavebake.pipeline.mesh.large import batches
from cavebake.pipeline.mesh.large.batches import Batch
from cavebake.pipeline.mesh.large.seams import with_seams_closed
from cavebake.pipeline.mesh.repairs import NothingLeftError, Repaired, Traits, repaired
from cavebake.pipeline.mesh.surface.measure import typical_size
from cavebake.pipeline.mesh.surface.soup import Soup, make_soup, width_needed
from cavebake.pipeline.tracing.attributes import NORMAL, TANGENT
from cavebake.threads import in_order

_SAMPLED_VERTICES = 1 << 20
_FACES_AT_ONCE = 1 << 18  # of copies, which are placed together


def repaired_in_batches(
    pieces: list[Piece], scene_from_file: Array, traits: Traits, tolerance: float | None,
    kept: Path | None,
) -> Repaired:  # fmt: skip
    """A small model is one batch, and is not kept."""
    width, used = width_needed(pieces), set[str]()
    is_large = sum(len(piece.faces) for piece in pieces) >= batches.LARGE_MODEL
    size = _size(pieces, float(lengths(scene_from_file[0]))) if is_large else None

    def of_batch(batch: Batch) -> Repaired | NothingLeftError:
        soup = make_soup([pieces[n] for n in batch.members[0]], scene_from_file, width)
        own = Traits(*(column[batch.members[0]] for column in traits))
        own = own._replace(material=distinct_values(own.material)[1])  # whatever the others have
        try:
            return _kept_or_repaired(soup, own, size, tolerance, kept, used)
        except NothingLeftError as error:
            return error.with_traceback(None)

    if size:
        planned = batches.batches_of(pieces, traits, scene_from_file)
        found = [*zip(planned, in_order(of_batch, planned), strict=True)]
        whole = with_seams_closed(*_joined(found, len(pieces)), traits)
    else:
        whole = repaired(make_soup(pieces, scene_from_file, width), traits, None, tolerance)
    for path in kept.glob("*") if kept else ():
        if path.name not in used:
            path.unlink()
    return whole


def _size(pieces: list[Piece], metres: float) -> float:
    """To half an octave, so that an edit to one part seldom changes the tolerance of the others."""
    step = 1 + sum(len(piece.positions) for piece in pieces) // _SAMPLED_VERTICES
    shapes = {id(piece.positions): piece.positions for piece in pieces}
    samples = {key: np.asarray(positions)[::step].copy() for key, positions in shapes.items()}
    with np.errstate(all="ignore"):
        sample = np.concatenate([p.in_file(samples[id(p.positions)]) for p in pieces])
    sample = sample[(abs(sample) < 1e15).all(axis=1)]
    if not (len(sample) and (size := typical_size(sample) * metres)):
        return 0.0
    return float(2 ** (np.rint(2 * np.log2(size)) / 2))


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


def _joined(
    found: list[tuple[Batch, Repaired | NothingLeftError]], pieces: int
) -> tuple[Repaired, Array]:
    """Also returns where each copy's faces start, and their end. It empties `found` as it goes, so
    that nothing is held twice."""
    errors = [(batch, each) for batch, each in found if isinstance(each, NothingLeftError)]
    parts = [(batch, each) for batch, each in found if isinstance(each, Repaired)]
    found.clear()
    if not parts:
        raise errors[0][1]
    whole, at = _room_for(parts, pieces), Counter[str]()
    for batch, error in errors:
        for name, count in error.counts.items():
            whole.cleaning[name][0] += len(batch.moves) * count
    sizes = np.repeat([len(p.faces) for _, p in parts], [len(b.moves) for b, _ in parts])
    parts.reverse()
    while parts:
        batch, part = parts.pop()
        whole.areas[batch.members] = part.areas
        for start in range(0, len(batch.moves), step := 1 + _FACES_AT_ONCE // len(part.faces)):
            own = slice(start, start + step)
            for name, array in _copies(part, batch.members[own], batch.moves[own], at).items():
                rows = array.reshape(-1, *array.shape[2:])
                getattr(whole, name)[at[name] : at[name] + len(rows)] = rows
                at[name] += len(rows)
        if len(part.faces) > _FACES_AT_ONCE:
            return_freed_memory()
    return whole, np.append(0, np.cumsum(sizes))


def _room_for(parts: list[tuple[Batch, Repaired]], pieces: int) -> Repaired:
    """With the counts of all, and arrays that are still to be filled."""
    first, copies = parts[0][1], np.array([len(batch.moves) for batch, _ in parts])

    def room(name: str) -> Array:
        rows = copies @ [len(getattr(part, name)) for _, part in parts]
        return np.empty_like(own := getattr(first, name), shape=(rows, *own.shape[1:]))

    cleaning = {n: (copies @ [p.cleaning[n] for _, p in parts]).tolist() for n in first.cleaning}
    return replace(
        first, positions=room("positions"), faces=room("faces"), corners=room("corners"),
        piece=room("piece"), attributes=room("attributes"), on_rim=room("on_rim"),
        areas=np.zeros(pieces), cleaning=cleaning,
    )  # fmt: skip


def _copies(part: Repaired, members: Array, moves: Array, at: Counter[str]) -> dict[str, Array]:
    """Each array, with a first axis for the copies. `at` counts the rows before them."""
    linear, numbers = moves[:, :3, :3].swapaxes(1, 2), np.arange(len(moves), dtype=np.int32)
    positions, attributes = part.positions[None], part.attributes[None]
    if len(moves) > 1 or not np.array_equal(moves[0], np.eye(4)):
        positions, attributes = positions @ linear + moves[:, None, :3, 3], attributes[0 * numbers]
        attributes[..., NORMAL] = unit(attributes[..., NORMAL] @ linear.astype(np.float32))
        if (tangents := attributes[..., TANGENT]).size:
            tangents[..., :3] = unit(tangents[..., :3] @ linear.astype(np.float32))
            tangents[..., 3] *= np.sign(np.linalg.det(linear))[:, None]
    faces = part.faces + (at["positions"] + len(part.positions) * numbers)[:, None, None]
    corners = part.corners + (at["attributes"] + len(part.attributes) * numbers)[:, None, None]
    is_mirrored = np.linalg.det(linear) < 0
    for indices in (faces, corners):
        indices[is_mirrored] = indices[is_mirrored, :, ::-1]
    return {
        "positions": positions, "attributes": attributes, "faces": faces, "corners": corners,
        "piece": members.astype(np.int32)[:, part.piece], "on_rim": part.on_rim[None][0 * numbers],
    }  # fmt: skip
