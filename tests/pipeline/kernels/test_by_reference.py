import sys
from typing import NamedTuple

import numpy as np

from cavebake.pipeline.kernels.jit import compiled
from cavebake.pipeline.kernels.references import by_reference


@by_reference
class Inner(NamedTuple):
    values: np.ndarray
    pair: tuple[int, float]


@by_reference
class Outer(NamedTuple):
    inner: Inner
    records: np.ndarray
    flag: bool


@compiled
def _total(outer):
    outer.records[1].b = 5
    return outer.inner.values[2] + outer.inner.pair[1] + outer.records[0].a + outer.flag


def test_a_tuple_by_reference_is_read_and_its_arrays_are_written():
    records = np.array([(10, 0), (0, 0)], np.dtype([("a", "i1"), ("b", "f8")], align=True))
    for kind in (np.float32, np.int64):
        outer = Outer(Inner(np.arange(3, dtype=kind), (0, 0.5)), records, True)
        before = sys.getrefcount(records)
        assert _total(outer) == 13.5 and records[1]["b"] == 5
        assert sys.getrefcount(records) == before
