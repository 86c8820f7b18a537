"""Vectors in a few thousand patches, within each of which light comes from the same parts of sky.

A patch starts as a run of neighbours. One that reaches through a wall would carry one room's sun
into the next, so those are split by the room that their vectors look into.
"""

from typing import NamedTuple

import numpy as np

from cavebake.maths.geometry import TINY, Array
from cavebake.pipeline.kernels.jit import compiled
from cavebake.pipeline.transfer import tuning
from cavebake.pipeline.transfer.layout.runs import cut_into_runs
from cavebake.pipeline.transfer.layout.sample_layout import SampleLayout
from cavebake.pipeline.transfer.solve.records import surface_in
from cavebake.pipeline.transfer.solve.trace import Traced
from cavebake.threads import for_spans

_VECTORS_A_PIECE = 1 << 15
_LLOYD_STEPS = 3  # move a cut from the mean into the gap, where one room has few of the vectors


class Patches(NamedTuple):
    of_vector: Array  # (T,) int32
    members: Array  # (T,) the vectors, patch after patch
    starts: Array  # (P + 1,) into those

    def sums(self, values: Array) -> Array:
        """(T, ...) to (P, ...)."""
        return np.add.reduceat(values.take(self.members, 0), self.starts[:-1])


def make_patches(layout: SampleLayout, traced: Traced, weights: Array, count: int) -> Patches:
    """About `count`, and smaller where the vectors weigh more."""
    splits = round(tuning.ROOM_SPLITS * count / tuning.SPLITTING_ROUNDS)
    starts = cut_into_runs(layout.codes, weights, count - tuning.SPLITTING_ROUNDS * splits)
    patch = np.repeat(np.arange(len(starts) - 1, dtype=np.int32), np.diff(starts))
    centres = _room_centres(layout.points, traced)
    for _ in range(tuning.SPLITTING_ROUNDS):
        _split(patch, centres, weights, splits)
    starts = np.append(0, np.cumsum(np.bincount(patch)))
    return Patches(patch, np.argsort(patch, kind="stable"), starts)


def _room_centres(points: Array, traced: Traced) -> Array:
    """(T, 3): where a few steps along its rays take a vector, on average. That is nearly the same
    throughout a room, and jumps at a wall."""
    centres = points.astype(np.float32)
    for _ in range(tuning.ROOM_STEPS):
        centres = _stepped(centres, traced)
    return centres


def _stepped(places: Array, traced: Traced) -> Array:
    means = np.empty_like(places)
    for_spans(
        lambda span: _mean_of_hits(traced, places, span.start, means[span]),
        len(places),
        _VECTORS_A_PIECE,
    )
    return means


@compiled
def _mean_of_hits(traced: Traced, places: Array, start: int, means: Array) -> None:
    """A ray to the sky stays where it is."""
    for row in range(len(means)):
        vector = start + row
        records = traced.records[traced.first_ray[vector] : traced.first_ray[vector + 1]]
        records = records[: tuning.ROOM_RAYS]
        x = y = z = 0.0
        for record in records:
            met = surface_in(record)[0] if record >= 0 else vector
            x += places[met, 0]
            y += places[met, 1]
            z += places[met, 2]
        means[row, 0] = x / len(records)
        means[row, 1] = y / len(records)
        means[row, 2] = z / len(records)


def _split(patch: Array, centres: Array, weights: Array, most: int) -> None:
    """Renumbers a part of each of the patches whose centres are most scattered."""
    count = patch.max() + 1
    mass = np.bincount(patch, weights)
    means = np.array([np.bincount(patch, weights * along) for along in centres.T]) / mass
    scatter = np.array(
        [
            np.bincount(patch, weights * (along - mean[patch]) ** 2)
            for along, mean in zip(centres.T, means, strict=True)
        ]
    )
    axis = scatter.argmax(axis=0)
    is_chosen = np.zeros(count, bool)
    is_chosen[np.argsort(-scatter.max(axis=0), kind="stable")[:most]] = True

    vectors = np.flatnonzero(is_chosen[patch])
    own, weights = patch[vectors], weights[vectors]
    along = centres[vectors, axis[own]]
    cuts = means[axis, np.arange(count)]
    for _ in range(_LLOYD_STEPS):
        half = 2 * own + (along > cuts[own])
        masses = np.bincount(half, weights, 2 * count)
        middles = np.bincount(half, weights * along, 2 * count) / (masses + TINY)
        cuts = (middles[0::2] + middles[1::2]) / 2
    is_cut = (masses[0::2] > 0) & (masses[1::2] > 0)
    moves = (half % 2 == 1) & is_cut[own]
    patch[vectors[moves]] = (count - 1 + np.cumsum(is_cut))[own[moves]]
