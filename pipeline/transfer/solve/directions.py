"""Where bounced light comes from, so that relief shows in it. That is taken to be the same
under every sky: the bright parts of a room are those by its windows."""

import math

import numpy as np

from cavebake.maths.colour import LUMINANCE
from cavebake.maths.geometry import TINY, Array
from cavebake.pipeline.kernels.jit import BLACK, add_to_row, along, compiled, dot, minus, row
from cavebake.pipeline.transfer.layout.sample_layout import SampleLayout, chunks
from cavebake.pipeline.transfer.solve.denoise import Denoiser
from cavebake.pipeline.transfer.solve.records import GREY, surface_in, tint_in
from cavebake.pipeline.transfer.solve.trace import Traced
from cavebake.pipeline.transfer.solve.uniform import Uniform
from cavebake.threads import in_order


def bounce_directions(
    layout: SampleLayout, traced: Traced, uniform: Uniform, albedo: Array, denoiser: Denoiser
) -> Array:
    """As in `Transfer`."""
    leaving = albedo * (uniform.direct + uniform.bounced) @ LUMINANCE
    sources = np.column_stack([layout.points, leaving]).astype(np.float32)
    sums = np.zeros_like(sources)
    list(in_order(lambda chunk: _gather(traced, sources, chunk.start, sums[chunk]), chunks(layout)))
    denoiser.smooth(sums, uniform.bounced, uniform.noise[1], uniform.bounced)
    return np.asarray((sums / (abs(sums[:, 3:]) + TINY)).clip(-1, 1), np.float16)


@compiled
def _gather(traced: Traced, sources: Array, start: int, sums: Array) -> None:
    for place in range(len(sums)):
        index, moment, total = start + place, BLACK, 0.0
        for record in traced.records[traced.first_ray[index] : traced.first_ray[index + 1]]:
            if record >= 0:
                met = surface_in(record)[0]
                way = minus(row(sources, met), row(sources, index))
                light = traced.scales[index] * traced.palette[tint_in(record), GREY]
                light *= sources[met, 3]
                moment = along(moment, way, light / math.sqrt(dot(way, way) + TINY))
                total += light
        add_to_row(sums, place, moment)
        sums[place, 3] = total
