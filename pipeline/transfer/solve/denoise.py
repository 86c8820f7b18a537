"""A filter against mottling. Light diffuses along the links between vectors, freely where it is
even, and only along its contours where it changes by more than its noise (Weickert 1999).

It is then sharpened, by one step of Van Cittert's iteration: a vector's rays start all over its
faces, so it has taken on some of its neighbours' light, which drawing would blend in once more.
"""

import numpy as np
from scipy import sparse

from cavebake.maths.geometry import TINY, Array
from cavebake.pipeline.tracing.window_mask import HIDDEN
from cavebake.pipeline.transfer import tuning
from cavebake.pipeline.transfer.layout.links import Links
from cavebake.pipeline.transfer.layout.sample_layout import SampleLayout
from cavebake.threads import for_spans

_COLUMNS_A_PIECE = 24
_ROWS, _COLUMNS = np.triu_indices(3)  # a symmetric tensor's six entries...
_TIMES = np.where(_ROWS == _COLUMNS, 1, 2).astype(np.float32)  # ...and how often each occurs
_RIDGE = 0.02  # of the links' spread: no slope is found in a direction that they hardly span


class Denoiser:
    def __init__(self, layout: SampleLayout, links: Links) -> None:
        """For the layout's number of rays."""
        self._links = one, other, likeness = links
        self._rays = np.diff(layout.first_ray).astype(np.float32)
        count = len(self._rays)
        ends = np.column_stack([one, other]).ravel()
        every_other = np.arange(0, len(ends) + 1, 2)
        self._at_ends = sparse.csr_array(
            (np.ones(len(ends), np.float32), ends, every_other), (len(one), count)
        )
        # What flows along a link is the same for both ends, so no light is lost or made.
        capacity = self._rays / (1 + self._at_ends.T @ likeness)
        self._conductance = likeness * np.minimum(capacity[one], capacity[other])
        self._evenly = self._diffusion(self._conductance)

        self._steps = layout.points[other] - layout.points[one]
        spread = np.empty((count, 3, 3))
        spread[:, _ROWS, _COLUMNS] = spread[:, _COLUMNS, _ROWS] = self._at_ends.T @ (
            self._conductance[:, None] * _squared(self._steps)
        )
        spread += np.eye(3) * (_RIDGE * np.einsum("tii->t", spread) + TINY)[:, None, None]
        self._inverse_spread = np.linalg.inv(spread).astype(np.float32)
        trust = self._rays / (self._rays + tuning.SHARP_RAYS)
        self._blur = (sparse.diags_array(trust) @ blur_of(layout)).astype(np.float32)

    def evened(self, values: Array) -> Array:
        """Over a few rings of neighbours, whatever the light."""
        return _repeated(self._evenly, values, tuning.TENSOR_STEPS)

    def ray_variance(self, noise: Array) -> Array:
        """One draw says little, so the noise of a single ray is taken from all around."""
        return self.evened(noise**2 * self._rays)

    def smooth(self, values: Array, light: Array, noise: Array) -> None:
        """Filters the (T, n) float32 values in place, as suits this (T, 3) light and its noise."""
        step = self._diffusion(self._conductance * self._openness(light, noise))

        def filter_columns(columns: slice) -> None:
            smoothed = _diffused(step, values[:, columns], tuning.DIFFUSION_STEPS)
            values[:, columns] = smoothed - self._blur @ smoothed

        for_spans(filter_columns, values.shape[1], _COLUMNS_A_PIECE)

    def _openness(self, light: Array, noise: Array) -> Array:
        """Of each link, by the structure tensor: the mean square of the slope along it."""
        one, other, _ = self._links
        unit = light.mean(dtype=float) + TINY  # so that a float32 holds the squares
        guide, noise = ((each / unit).astype(np.float32) for each in (light.mean(axis=1), noise))
        guide = _repeated(self._evenly, guide, tuning.GUIDE_STEPS)
        rises = (self._conductance * (guide[other] - guide[one]))[:, None] * self._steps
        slopes = np.einsum("tij,tj->ti", self._inverse_spread, self._at_ends.T @ rises)
        tensors = self.evened(_squared(slopes))
        change = (self._at_ends @ tensors * _squared(self._steps)) @ _TIMES
        variance = self._at_ends @ (self.ray_variance(noise) / self._rays)
        allowed = tuning.NOISE_LENIENCE * variance + np.float32(TINY)
        is_level = (allowed / (allowed + np.maximum(change, 0))) ** 2
        steepest = (self._at_ends @ tensors[:, _TIMES == 1].sum(axis=1)) * (self._steps**2).sum(axis=1)
        is_steep = steepest / (steepest + tuning.STEEP * allowed)
        is_along = (1 - change / (steepest + np.float32(TINY))).clip(0, 1) ** tuning.ALONG
        return np.asarray(is_level * (tuning.EVEN_FLOW + (1 - tuning.EVEN_FLOW) * is_steep * is_along))

    def _diffusion(self, conductance: Array) -> sparse.csr_array:
        """(T, T): one step. Its rows sum to 1."""
        one, other, _ = self._links
        count = len(self._rays)
        half = sparse.csr_array((conductance, (one, other)), (count, count))
        flows = half + half.T + sparse.diags_array(self._rays - self._at_ends.T @ conductance)
        flows.data /= self._rays.repeat(np.diff(flows.indptr))
        return flows


def _squared(vectors: Array) -> Array:
    return np.asarray(vectors[:, _ROWS] * vectors[:, _COLUMNS])


def _repeated(step: sparse.csr_array, values: Array, times: int) -> Array:
    for _ in range(times):
        values = step @ values
    return values


def _diffused(step: sparse.csr_array, values: Array, times: int) -> Array:
    """As far as times (times + 1) / 3 plain steps would go (Hafner, Ochs, Weickert et al. 2016)."""
    before = values = np.ascontiguousarray(values)
    for number in range(times):
        stepped = step @ values
        stepped -= before
        stepped *= np.float32((4 * number + 2) / (2 * number + 3))
        stepped += before
        before, values = values, stepped
    return values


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
