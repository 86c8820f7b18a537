"""A filter against mottling: a vector is averaged with its neighbours on the surface, as far as
they differ from it by no more than their noise (Rousselle, Knaus and Zwicker 2012).

It is also sharpened, by one step of Van Cittert's iteration: its rays start all over its faces, so
it has taken on some of its neighbours' light, which drawing then blends in once more.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from cavebake.maths.geometry import TINY, Array, lengths
from cavebake.pipeline.tracing.surface import Surface
from cavebake.pipeline.tracing.window_mask import HIDDEN
from cavebake.pipeline.transfer import tuning
from cavebake.pipeline.transfer.layout.sample_layout import SampleLayout, corner_normals
from cavebake.pipeline.transfer.solve.trace import Traced
from cavebake.pipeline.transfer.solve.uniform import Uniform


class Filters(NamedTuple):
    """(T, T) each. The first two have rows that sum to 1, and the same entries. Each is applied
    twice, the second time with the last added."""

    direct: sparse.csr_array
    bounced: sparse.csr_array
    sharpening: sparse.csr_array


class Denoiser:
    def __init__(self, traced: Traced, links: sparse.csr_array) -> None:
        self._links, self._rays = links, np.diff(traced.first_ray).astype(np.float32)
        self._counts, self._totals = np.diff(links.indptr), links.sum(axis=1)
        self._weights = links.data * self._rays[links.indices]

    def for_the_sky(self, uniform: Uniform, blur: sparse.csr_array) -> Filters:
        direct, bounced = map(self._filter, (uniform.direct, uniform.bounced), uniform.noise)
        trust = sparse.diags_array(self._rays / (self._rays + tuning.SHARP_RAYS))
        return Filters(direct, bounced, -(trust @ blur).tocsr())

    def ray_variance(self, noise: Array) -> Array:
        """One draw says little, so the noise of a single ray is taken from all around."""
        around = self._links @ (noise**2 * self._rays) / self._totals
        return np.asarray(self._links @ around / self._totals)

    def smoothed(self, light: Array, noise: Array) -> Array:
        if not noise.any():
            return light
        each = self._filter(light, noise)
        return np.asarray(each @ (each @ light))

    def _filter(self, light: Array, noise: Array) -> sparse.csr_array:
        links, counts, other = self._links, self._counts, self._links.indices
        unit = light.mean(dtype=float) + TINY  # so that a float32 holds the squares
        values, noise = ((each / unit).astype(np.float32) for each in (light.mean(axis=1), noise))
        variance = self.ray_variance(noise) / self._rays
        apart = (values.repeat(counts) - values[other]) ** 2
        apart /= variance.repeat(counts) + variance[other] + np.float32(TINY)
        weights = self._weights * np.exp(-np.maximum(apart - 1, 0) / tuning.NOISE_LENIENCE)
        weights /= np.add.reduceat(weights, links.indptr[:-1]).repeat(counts)
        return sparse.csr_array((weights.astype(np.float32), other, links.indptr), links.shape)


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
    normals = corner_normals(surface, layout.members[layout.first_member[:-1]])
    turns = lengths(normals.repeat(np.diff(links.indptr), axis=0) - normals.take(links.indices, 0))
    links.data[:] = np.exp(-((turns / tuning.ALIKE_NORMALS) ** 2))
    return links


def blur_of(layout: SampleLayout) -> sparse.csr_array:
    """(T, T): what the spread of its points adds to each vector's own value. Rows sum to 0."""
    count = len(layout.region)
    hidden = int(np.count_nonzero(layout.region == HIDDEN))  # they come first
    starts = np.maximum(layout.first_member - (first := layout.first_member[hidden]), 0)
    chances = np.delete(
        np.diff(layout.member_sums[first + hidden :]),
        starts[hidden + 1 : -1] + np.arange(count - hidden - 1),
    )
    # A point lies 1 / (1 + FOCUS) of the way from its corner, on average.
    chances /= np.float32(2 + 2 * tuning.FOCUS)
    corners = layout.corner_vector.ravel()
    on_sides = sparse.csr_array(
        (chances, layout.members[first:] // 3, starts.astype(np.int32)), (count, len(corners) // 3)
    )
    every_third = np.arange(0, len(corners) + 1, 3, dtype=np.int32)
    taken = on_sides @ sparse.csr_array(
        (np.ones(len(corners), bool), corners, every_third), (len(corners) // 3, count)
    )
    return (taken - sparse.diags_array(taken.sum(axis=1))).tocsr()
