"""The cleaned batches as one mesh, with every copy in its place."""

from collections import Counter
from dataclasses import replace

import numpy as np

from cavebake.maths.geometry import Array, unit
from cavebake.pipeline.engine.memory import return_freed_memory
from cavebake.pipeline.mesh.large.batches import Batch
from cavebake.pipeline.mesh.repairs import NothingLeftError, Repaired
from cavebake.pipeline.tracing.attributes import NORMAL, TANGENT
from cavebake.threads import spans

_FACES_AT_ONCE = 1 << 18  # of copies, which are placed together


def join_batches(
    results: list[tuple[Batch, Repaired | NothingLeftError]], piece_count: int
) -> tuple[Repaired, Array]:
    """Also returns where each copy's faces start, and their end. It empties `results` as it goes,
    so that nothing is held twice."""
    errors = [(batch, each) for batch, each in results if isinstance(each, NothingLeftError)]
    parts = [(batch, each) for batch, each in results if isinstance(each, Repaired)]
    results.clear()
    if not parts:
        _, first_error = errors[0]
        raise first_error

    whole = _allocate(parts, piece_count)
    for batch, error in errors:
        for name, count in error.counts.items():
            whole.cleaning[name][0] += batch.copies * count
    face_counts = np.repeat([len(part.faces) for _, part in parts], [b.copies for b, _ in parts])

    filled = Counter[str]()  # the rows of each array
    while parts:
        batch, part = parts.pop(0)
        whole.areas[batch.members] = part.areas
        for span in spans(batch.copies, 1 + _FACES_AT_ONCE // len(part.faces)):
            some = Batch(batch.members[span], batch.transforms[span])
            for name, array in _instantiate(part, some, filled).items():
                rows = array.reshape(-1, *array.shape[2:])
                getattr(whole, name)[filled[name] : filled[name] + len(rows)] = rows
                filled[name] += len(rows)
        if len(part.faces) > _FACES_AT_ONCE:
            return_freed_memory()
    return whole, np.append(0, np.cumsum(face_counts))


def _allocate(parts: list[tuple[Batch, Repaired]], piece_count: int) -> Repaired:
    """With the counts of all, and arrays that are still to be filled."""
    _, first = parts[0]
    copies = np.array([batch.copies for batch, _ in parts])

    def room_for(name: str) -> Array:
        rows = copies @ [len(getattr(part, name)) for _, part in parts]
        example = getattr(first, name)
        return np.empty_like(example, shape=(rows, *example.shape[1:]))

    def total(defect: str) -> list[int]:
        return [*map(int, copies @ [part.cleaning[defect] for _, part in parts])]

    return replace(
        first,
        positions=room_for("positions"),
        faces=room_for("faces"),
        corners=room_for("corners"),
        piece=room_for("piece"),
        attributes=room_for("attributes"),
        on_boundary=room_for("on_boundary"),
        areas=np.zeros(piece_count),
        cleaning={defect: total(defect) for defect in first.cleaning},
    )


def _instantiate(part: Repaired, batch: Batch, filled: Counter[str]) -> dict[str, Array]:
    """Each array, with a first axis for the copies. `filled` counts the rows before them."""
    linear = batch.transforms[:, :3, :3].swapaxes(1, 2)  # for rows of vectors
    determinants = np.linalg.det(linear)
    positions = part.positions[None]
    attributes = part.attributes[None]
    if batch.copies > 1 or not np.array_equal(batch.transforms[0], np.eye(4)):
        positions = positions @ linear + batch.transforms[:, None, :3, 3]
        attributes = attributes.repeat(batch.copies, axis=0)
        attributes[..., NORMAL] = unit(attributes[..., NORMAL] @ linear.astype(np.float32))
        tangents = attributes[..., TANGENT]
        if tangents.size:
            tangents[..., :3] = unit(tangents[..., :3] @ linear.astype(np.float32))
            tangents[..., 3] *= np.sign(determinants)[:, None]

    copy = np.arange(batch.copies, dtype=np.int32)[:, None, None]
    faces = part.faces + (filled["positions"] + len(part.positions) * copy)
    corners = part.corners + (filled["attributes"] + len(part.attributes) * copy)
    is_mirrored = determinants < 0
    faces[is_mirrored] = faces[is_mirrored, :, ::-1]
    corners[is_mirrored] = corners[is_mirrored, :, ::-1]
    return {
        "positions": positions,
        "attributes": attributes,
        "faces": faces,
        "corners": corners,
        "piece": batch.members.astype(np.int32)[:, part.piece],
        "on_boundary": np.tile(part.on_boundary, (batch.copies, 1)),
    }
