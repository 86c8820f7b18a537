"""A filter against mottling: a vector is averaged with its neighbours on the surface, as far as
they differ from it by no more than their noise (Rousselle, Knaus and Zwicker 2012)."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from cavebake.maths.geometry import TINY, Array, lengths
from cavebake.shading.material import NORMAL
from cavebake.tracing.surface import Surface
from cavebake.tracing.window_mask import HIDDEN

from .. import tuning
from ..layout.sample_layout import SampleLayout
from ..solve.uniform import Uniform


class Filters(NamedTuple):
    """(T, T) each, with rows that sum to 1, and the same entries. Each is applied twice."""

    direct: sparse.csr_array
    bounced: sparse.csr_array
    emitted: sparse.csr_array


def make_filters(layout: SampleLayout, links: sparse.csr_array, uniform: Uniform) -> Filters:
    rays, counts = np.diff(layout.first_ray).astype(np.float32), np.diff(links.indptr)
    own, other = np.arange(len(rays)).repeat(counts), links.indices
    totals, lights = links.sum(axis=1), (uniform.direct, uniform.bounced, uniform.emitted)

    def filter_for(light: Array, noise: Array) -> sparse.csr_array:
        weights = (own == other).astype(np.float32)
        if noise.any():
            # One draw says little, so the noise of a single ray is taken from all around.
            variance = links @ (links @ (noise**2 * rays) / totals) / totals / rays
            values = light.mean(axis=1)
            apart = (values[own] - values[other]) ** 2 / (variance[own] + variance[other] + TINY)
            alike = np.exp(-np.maximum(apart - 1, 0) / tuning.NOISE_LENIENCE)
            weights = links.data * rays[other] * alike
        weights = weights / np.add.reduceat(weights, links.indptr[:-1])[own]
        return sparse.csr_array((weights.astype(np.float32), other, links.indptr), links.shape)

    return Filters(*map(filter_for, lights, uniform.noise))


def neighbours(surface: Surface, layout: SampleLayout, rounded: Array) -> sparse.csr_array:
    """Vectors that share a side which can be seen, or meet at a soft crease, and each with itself.
    They count by how alike their normals are, since an even sky hides what a sun would show.
    `rounded` is as in `Sides`."""
    count = len(layout.region)
    sides = np.flatnonzero(layout.region[layout.corner_vector[:, 0]] != HIDDEN)
    corners, fans = layout.corner_vector[sides], rounded[sides >> 1] ^ (sides & 1)[:, None]
    of_fan = np.empty(int(rounded.max() | 1) + 1, np.int32)
    of_fan[fans] = corners
    one, other = np.tile(corners, 2), np.hstack([np.roll(corners, 1, axis=1), of_fan[fans]])
    one, other = one[one != other], other[one != other]
    alike = layout.region[one] == layout.region[other]
    edges = sparse.csr_array((alike[alike], (one[alike], other[alike])), (count, count))
    links = (edges + edges.T + sparse.eye_array(count, dtype=bool, format="csr")).astype(np.float32)
    side, corner = np.divmod(layout.members[layout.first_member[:-1]], 3)
    normals = surface.attributes[side >> 1, corner, NORMAL] * (1 - 2 * (side & 1))[:, None]
    turns = lengths(normals.repeat(np.diff(links.indptr), axis=0) - normals[links.indices])
    links.data[:] = np.exp(-((turns / tuning.ALIKE_NORMALS) ** 2))
    return links
