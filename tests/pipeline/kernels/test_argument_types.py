import subprocess
import sys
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


TWICE_INTERNED = """
import numba, numpy as np, weakref
from cavebake.pipeline.kernels.argument_types import type_of
from cavebake.pipeline.kernels.jit import compiled
from cavebake.pipeline.kernels.references import _reference_to
from cavebake.pipeline.tracing.baked import BakedLight

@compiled
def first(baked):
    return baked.white_radiance[0]

baked = BakedLight(np.zeros(1), np.full(1, 7.0))
kind = type_of(baked)
del numba.types.abstract._typecache[weakref.ref(kind)]
_reference_to.cache_clear()
assert numba.typeof(baked) is not kind and first(baked) == 7
"""


def test_a_type_that_two_threads_have_each_made_is_still_one(tmp_path):
    (script := tmp_path / "script.py").write_text(TWICE_INTERNED)
    subprocess.run([sys.executable, script], check=True)
