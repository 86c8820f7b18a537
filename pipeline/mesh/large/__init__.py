"""A large model is cleaned in batches, side by side: a file, a run of a large file's parts, or a
sub-assembly that is placed many times. Each is cached, so that a changed part redoes its own batch
alone. Then the seams between them are closed."""

from pathlib import Path

import numpy as np

from cavebake.maths.geometry import Array, lengths
from cavebake.pipeline.engine.stages import StageCache
from cavebake.pipeline.grouping import distinct_values
from cavebake.pipeline.importers.common.model import Piece
from cavebake.pipeline.mesh.large.batches import Batch, is_large, plan_batches
from cavebake.pipeline.mesh.large.join import join_batches
from cavebake.pipeline.mesh.large.seams import close_seams
from cavebake.pipeline.mesh.repairs import NothingLeftError, Repaired, repair
from cavebake.pipeline.mesh.surface.measure import is_usable, typical_size
from cavebake.pipeline.mesh.surface.soup import Traits, attribute_width, make_soup
from cavebake.threads import in_order

_SAMPLED_VERTICES = 1 << 20


def repair_in_batches(
    pieces: list[Piece],
    scene_from_file: Array,
    traits: Traits,
    tolerance: float | None,
    cache_folder: Path | None,
) -> Repaired:
    """A small model is one batch, and is not cached."""
    width = attribute_width(pieces)
    cache = StageCache(cache_folder, "mesh")
    size = _rounded_size(pieces, scene_from_file) if is_large(pieces) else 0.0

    def repair_batch(batch: Batch) -> Repaired | NothingLeftError:
        members = batch.members[0]
        soup = make_soup([pieces[number] for number in members], scene_from_file, width)
        own = Traits(*(column[members] for column in traits))
        # Numbered anew, so that the other batches' materials are no part of its key.
        own = own._replace(material=distinct_values(own.material)[1])
        inputs = soup.positions, soup.faces, soup.piece, soup.attributes, own, size, tolerance
        try:
            return cache.stored(Repaired, inputs, lambda: repair(soup, own, size, tolerance)).value
        except NothingLeftError as error:
            return error.with_traceback(None)

    if not size:
        return repair(make_soup(pieces, scene_from_file, width), traits, None, tolerance)
    batches = plan_batches(pieces, traits, scene_from_file)
    with cache.in_use():
        results = list(zip(batches, in_order(repair_batch, batches), strict=True))
    return close_seams(*join_batches(results, len(pieces)), traits)


def _rounded_size(pieces: list[Piece], scene_from_file: Array) -> float:
    """To half an octave, so that an edit to one part seldom changes the tolerance of the others.
    It is 0 if no two vertices can be told apart."""
    step = 1 + sum(len(piece.positions) for piece in pieces) // _SAMPLED_VERTICES
    shapes = {id(piece.positions): piece.positions for piece in pieces}  # instances share theirs
    samples = {key: np.asarray(positions)[::step].copy() for key, positions in shapes.items()}
    with np.errstate(all="ignore"):
        points = np.concatenate([piece.in_file(samples[id(piece.positions)]) for piece in pieces])
    points = points[is_usable(points).all(axis=1)]
    if not len(points):
        return 0.0
    size = typical_size(points) * float(lengths(scene_from_file[0]))
    return float(2 ** (np.rint(2 * np.log2(size)) / 2)) if size else 0.0
