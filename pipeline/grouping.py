"""Finding equal rows, exactly and quickly."""

import numpy as np

from cavebake.maths.geometry import Array
from cavebake.threads import in_order, spans

_MIXER = np.uint64(0x9E3779B97F4A7C15)
_ROWS_A_SPAN = 1 << 16


def distinct_rows(rows: Array) -> tuple[Array, Array]:
    """The index of each distinct row's first appearance, ascending; and each row's group.

    One sort of a 64-bit hash, then a check: several times as fast as `np.unique(axis=0)`.
    """
    if len(rows) == 0:
        return np.empty(0, np.int64), np.empty(0, np.int64)
    if rows.dtype.kind == "f":
        rows = (rows + 0.0).view(f"i{rows.dtype.itemsize}")  # adding turns -0 into 0
    pieces = spans(len(rows), _ROWS_A_SPAN)
    hashes = np.concatenate([*in_order(lambda piece: hashed_rows(rows[piece]), pieces)])
    first, group = distinct_values(hashes)

    def equal_their_first(piece: slice) -> bool:
        return np.array_equal(rows.take(first[group[piece]], 0), rows[piece])

    if not all(in_order(equal_their_first, pieces)):  # two different rows share a hash
        return distinct_values(np.unique(rows, axis=0, return_inverse=True)[1].ravel())
    return first, group


def hashed_rows(rows: Array) -> Array:
    """(N,) uint64, of whole numbers."""
    hashes = np.zeros(len(rows), np.uint64)
    for column in rows.T:
        hashes += column.astype(np.uint64)
        hashes *= _MIXER
        hashes ^= hashes >> np.uint64(29)
        hashes *= _MIXER
        hashes ^= hashes >> np.uint64(32)
    return hashes


def distinct_values(values: Array) -> tuple[Array, Array]:
    """`distinct_rows` for a flat array that is not empty."""
    order = np.argsort(values)
    ordered = values[order]
    starts = np.flatnonzero(np.concatenate([[True], ordered[1:] != ordered[:-1]]))
    first_of_run = np.minimum.reduceat(order, starts)
    leader = np.empty(len(values), np.int64)
    leader[order] = np.repeat(first_of_run, np.diff(starts, append=len(order)))
    leads = leader == np.arange(len(values))
    return np.flatnonzero(leads), (np.cumsum(leads) - 1)[leader]


def sum_by(groups: Array, values: Array, count: int) -> Array:
    """(count, C): the rows of `values` (N, C), added up by their group."""
    return np.column_stack([np.bincount(groups, column, count) for column in values.T])


def batch_starts(run_starts: Array, size: int) -> Array:
    """Which runs begin a batch of about `size` rows, and then the number of runs. `run_starts`
    ends with the number of rows."""
    marks = run_starts.searchsorted(np.arange(0, run_starts[-1], size))
    return np.union1d(marks, len(run_starts) - 1)
