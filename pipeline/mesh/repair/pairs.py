"""Results of a number that nobody knows beforehand, from kernels that cannot allocate."""

from collections.abc import Callable

import numpy as np

from cavebake.maths.geometry import Array
from cavebake.threads import in_order, spans

_SPAN = 1 << 12


def collect_pairs(search: Callable[[slice, Array], int], count: int) -> Array:
    """`search` fills its (N, 2) array as far as it reaches, and returns how many pairs it found."""

    def run(span: slice) -> Array:
        out = np.empty((4 * _SPAN, 2), np.int32)
        if (found := search(span, out)) > len(out):
            search(span, out := np.empty((found, 2), np.int32))
        return out[:found].copy()

    return np.concatenate([np.empty((0, 2), np.int32), *in_order(run, spans(count, _SPAN))])
