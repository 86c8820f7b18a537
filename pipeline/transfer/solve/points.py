"""Where a vector's rays start: at points inside its triangles, more of them near its own corner."""

import numpy as np

from cavebake.maths.geometry import Array
from cavebake.pipeline.kernels.jit import Vec, inlined, row
from cavebake.pipeline.tracing.sampling import (
    hashed,
    helper_for,
    sample_cdf,
    shifted,
    sobol_shifts,
)
from cavebake.pipeline.tracing.scene import RayScene
from cavebake.pipeline.transfer import tuning
from cavebake.pipeline.transfer.layout.sample_layout import SampleLayout


@inlined
def sample_point(
    layout: SampleLayout, sobol: Array, index: int, number: int
) -> tuple[int, float, float]:
    """One of the vector's sides, which is chosen by its exposed area, and the weights in that."""
    a = shifted(sobol[number, 2], hashed(layout.codes[index], 2))
    b = shifted(sobol[number, 3], hashed(layout.codes[index], 3))
    first, stop = layout.first_member[index], layout.first_member[index + 1]
    member, part = sample_cdf(layout.member_sums[first + index : stop + index + 1], a)
    reach = part**tuning.FOCUS
    side, corner = divmod(int(np.int64(layout.members[first + member])), 3)
    weights = 1 - reach, reach * b, reach * (1 - b)
    u, v, inset = weights[(4 - corner) % 3], weights[(5 - corner) % 3], tuning.INSET
    return side, u + inset * (1 - 3 * u), v + inset * (1 - 3 * v)


@inlined
def directions_of(scene: RayScene, layout: SampleLayout, index: int) -> tuple[int, int, Vec]:
    """The shifts of a vector's Sobol set, and the axis that fixes its turn about the normal."""
    a, b = sobol_shifts(layout.first_sample[index])
    helper = helper_for(row(scene.fronts, layout.members[layout.first_member[index]] // 6))
    # All share one more shift, since the sequence's own first point would graze the surface.
    return a ^ hashed(0, 0), b ^ hashed(0, 1), helper
