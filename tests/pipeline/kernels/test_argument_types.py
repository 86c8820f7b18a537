from collections import namedtuple

import numba
import numpy as np

from cavebake.pipeline.kernels.argument_types import type_of

Span = namedtuple("Span", "start stop")


def test_a_remembered_type_is_numbas_own():
    """Each value is nearly the one before it."""
    grid = np.zeros((3, 3))
    fields = [("a", "f8"), ("b", "f8")]
    arrays = [grid, grid.T, grid[::2], grid[0], grid.astype("f4"), np.broadcast_to(grid, (3, 3))]
    records = [np.zeros(2, np.dtype(fields, align=align)) for align in (False, True)]
    scalars = [1, True, 2**63, -(2**63), 1.0, np.float32(1), np.uint8(1), np.True_, None]
    tuples = [(1, 2), (1, 2.0), Span(1, 2), (1, 2, 3), (grid, grid.T), ()]
    for value in 2 * [*arrays, *records, records[0][0], *scalars, *tuples]:
        assert type_of(value) == numba.typeof(value), value
