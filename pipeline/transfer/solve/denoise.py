"""A filter against mottling. Light diffuses along the links between vectors: a little where it is
even, far along a shadow's edge, and not across one (Weickert 1999)."""

from itertools import product
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from cavebake.maths.geometry import TINY, Array
from cavebake.pipeline.grouping import batch_starts
from cavebake.pipeline.kernels.jit import compiled
from cavebake.pipeline.kernels.lanes import WIDTH, plus_scaled_row, scaled_row, set_row
from cavebake.pipeline.transfer import tuning
from cavebake.pipeline.transfer.layout.links import Links
from cavebake.pipeline.transfer.layout.sample_layout import SampleLayout
from cavebake.threads import in_order, spans

_VECTORS_A_PIECE = 1 << 11  # or a whole surface; all its steps are then taken in the cache
_ROWS, _COLUMNS = np.triu_indices(3)  # a symmetric tensor's six entries...
_TIMES = np.where(_ROWS == _COLUMNS, 1, 2).astype(np.float32)  # ...and how often each occurs
_RIDGE = 0.02  # of the links' spread: no slope is found in a direction that they hardly span
_ORDER = 2.5  # of Gegenbauer's polynomials: on a plane, the filter is then a paraboloid


class _Step(NamedTuple):
    """A sparse matrix in compressed rows, over the vectors that have links."""

    vectors: Array  # of each row and column
    starts: Array
    columns: Array
    weights: Array


class Denoiser:
    def __init__(self, layout: SampleLayout, links: Links) -> None:
        self._links = one, other, likeness = links.one, links.other, links.likeness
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
        self._linked, self._pieces = _by_surface(self._evenly)

        self._steps = layout.points[other] - layout.points[one]
        spread = np.empty((count, 3, 3))
        spread[:, _ROWS, _COLUMNS] = spread[:, _COLUMNS, _ROWS] = self._at_ends.T @ (
            self._conductance[:, None] * _squared(self._steps)
        )
        spread += np.eye(3) * (_RIDGE * np.einsum("tii->t", spread) + TINY)[:, None, None]
        self._inverse_spread = np.linalg.inv(spread).astype(np.float32)

    def smooth(self, values: Array, light: Array, noise: Array, whole: Array) -> None:
        """Filters the (T, n) float32 values in place, as suits this (T, 3) light and its noise.
        The light is a part of `whole`."""
        step = self._diffusion(self._conductance * self._openness(light, noise, whole))
        step = step[self._linked][:, self._linked]
        matrix = _Step(self._linked, step.indptr, step.indices, step.data)

        def filter_piece(piece: tuple[slice, slice]) -> None:
            rows, columns = piece
            buffers = _aligned_zeros(2, rows.stop - rows.start)
            _filter(matrix, rows.start, values, columns.start, *buffers)

        list(in_order(filter_piece, [*product(self._pieces, spans(values.shape[1], WIDTH))]))

    def _openness(self, light: Array, noise: Array, whole: Array) -> Array:
        """Of each link, by the structure tensor: the mean square of the slope along it."""
        one, other, likeness = self._links
        unit = whole.mean(dtype=float) + TINY  # so that a float32 holds the squares
        given = light.mean(axis=1), noise, whole.mean(axis=1)
        guide, noise, whole = ((each / unit).astype(np.float32) for each in given)
        guide = _repeated(self._evenly, guide, tuning.GUIDE_STEPS)
        rises = (self._conductance * (guide[other] - guide[one]))[:, None] * self._steps
        slopes = np.einsum("tij,tj->ti", self._inverse_spread, self._at_ends.T @ rises)
        tensors = self._at_ends @ _repeated(self._evenly, _squared(slopes), tuning.TENSOR_STEPS)
        squares = _squared(self._steps)
        change = np.maximum((tensors * squares) @ _TIMES, 0)
        steepest = (tensors @ (2 - _TIMES)) * (squares @ (2 - _TIMES)) + np.float32(TINY)
        # One draw says little, so the noise of a single ray is taken from all around.
        of_a_ray = _repeated(self._evenly, noise**2 * self._rays, tuning.TENSOR_STEPS)
        variance = self._at_ends @ (of_a_ray / self._rays)
        around = self._at_ends @ _repeated(self._evenly, whole, tuning.GUIDE_STEPS) / 2
        allowed = tuning.NOISE_LENIENCE * variance + (tuning.GENTLE_CHANGE * around) ** 2
        allowed += np.float32(TINY)

        is_level = (allowed / (allowed + change)) ** 2
        is_steep = steepest / (steepest + allowed)
        is_along = (1 - change / steepest).clip(0) ** tuning.ALONG
        flow = tuning.EVEN_FLOW + (1 - tuning.EVEN_FLOW) * is_steep * is_along
        calm = (tuning.CALM_NOISE * around) ** 2 + np.float32(TINY)
        flow /= 1 - tuning.CURVE_DRAG * (calm / (calm + variance)) ** 2 * np.log(likeness) * flow
        return np.asarray(is_level * flow, np.float32)

    def _diffusion(self, conductance: Array) -> sparse.csr_array:
        """(T, T): one step. Its rows sum to 1."""
        one, other, _ = self._links
        count = len(self._rays)
        half = sparse.csr_array((conductance, (one, other)), (count, count))
        flows = half + half.T + sparse.diags_array(self._rays - self._at_ends.T @ conductance)
        flows.data /= self._rays.repeat(np.diff(flows.indptr))
        return flows


def _squared(vectors: Array) -> Array:
    squares = np.empty((len(vectors), len(_ROWS)), vectors.dtype)
    for entry, (row, column) in enumerate(zip(_ROWS, _COLUMNS, strict=True)):
        np.multiply(vectors[:, row], vectors[:, column], out=squares[:, entry])
    return squares


def _repeated(step: sparse.csr_array, values: Array, times: int) -> Array:
    for _ in range(times):
        values = step @ values
    return values


def _by_surface(links: sparse.csr_array) -> tuple[Array, list[slice]]:
    """The vectors that have links, and pieces of those between which there is none."""
    surface = csgraph.connected_components(links, connection="strong")[1]
    sizes = np.bincount(surface)
    linked = np.flatnonzero(sizes[surface] > 1)
    linked = linked[np.argsort(surface[linked], kind="stable")]
    ends = np.append(0, np.cumsum(sizes[sizes > 1]))
    ends = ends[batch_starts(ends, _VECTORS_A_PIECE)]
    pieces = [*map(slice, ends[:-1].tolist(), ends[1:].tolist())]
    return linked, sorted(pieces, key=lambda piece: piece.start - piece.stop)


def _aligned_zeros(count: int, rows: int) -> Array:
    """(count, rows, WIDTH) float32, with no row across more lines of the cache than it need be."""
    memory = np.zeros((count * rows + 1) * WIDTH, np.float32)
    start = -(memory.ctypes.data // memory.itemsize) % WIDTH
    return memory[start : start + count * rows * WIDTH].reshape(count, rows, WIDTH)


@compiled
def _filter(
    step: _Step, first_row: int, values: Array, first_column: int, now: Array, before: Array
) -> None:
    """Each step overshoots, so that n go as far as n (n + 5) / 6 plain ones."""
    vectors, starts = step.vectors[first_row:], step.starts[first_row:]
    width = min(WIDTH, values.shape[1] - first_column)
    for row in range(len(now)):
        own = values[vectors[row], first_column:]
        for column in range(width):
            now[row, column] = before[row, column] = own[column]
    for number in range(tuning.DIFFUSION_STEPS):
        stride = np.float32(2 * (number + _ORDER) / (number + 2 * _ORDER))
        for row in range(len(now)):
            total = scaled_row(before, row, 1 - stride)
            for entry in range(np.uint64(starts[row]), np.uint64(starts[row + 1])):
                near = step.columns[entry] - first_row
                total = plus_scaled_row(total, now, near, stride * step.weights[entry])
            set_row(before, row, total)
        now, before = before, now
    for row in range(len(now)):
        own = values[vectors[row], first_column:]
        for column in range(width):
            own[column] = now[row, column]
