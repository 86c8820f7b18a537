"""Sub-pixel correspondences between a camera and a projector, each with its standard error.

Around any place, a quadratic is fitted to the nearest edges of the stripes. It bridges the
stripes that the camera cannot resolve.
"""

from dataclasses import dataclass

import cv2
import numpy as np
from scipy.spatial import KDTree

from cavebake.maths.geometry import Array, lengths
from cavebake.pipeline.rig.calibration.decoding.stripes import Stripes
from cavebake.threads import spans

_NEIGHBOURS = 40
_RIM = 5  # pixels across: where the light ends, its blur pulls the edges
_SEEDS = 2500  # where a search starts; four times as many move its end by 0.002 pixels
_MOST_LEVERAGE = 0.6  # beyond it, a fit reaches out past its edges
_WORST_SCATTER = 1.0  # camera pixels
_AT_ONCE = 4096  # fits


@dataclass(frozen=True)
class Matches:
    camera: Array  # (N, 2)
    projector: Array  # (N, 2)
    jacobians: Array  # (N, 2, 2): the projector's pixels for a step in the camera's x and y
    sigma: Array  # (N,) camera pixels; infinite where nothing is known

    def __getitem__(self, chosen: Array) -> "Matches":
        return Matches(*(column[chosen] for column in vars(self).values()))

    @property
    def known(self) -> Array:
        return np.isfinite(self.sigma)

    @property
    def magnification(self) -> float:
        """The projector's pixels to one of the camera's, in the median."""
        return float(np.sqrt(np.median(abs(np.linalg.det(self.jacobians[self.known])))))

    def projector_at(self, camera: Array) -> Array:
        """For a camera pixel near each match, to first order."""
        return self.projector + (self.jacobians @ (camera - self.camera)[..., None])[..., 0]

    def camera_at(self, projector: Array) -> Array:
        """The inverse of that. An unknown match stays where it is."""
        jacobians = np.where(self.known[:, None, None], self.jacobians, 1e9 * np.eye(2))
        steps = np.linalg.solve(jacobians, (projector - self.projector)[..., None])
        return self.camera + steps[..., 0]


class Matcher:
    def __init__(self, stripes: Stripes) -> None:
        self.lit = stripes.lit
        area = stripes.lit.sum()
        self.edges = [_merged(edges, max(2.0, area / len(edges))) for edges in stripes.edges]
        is_inner = cv2.erode(stripes.lit.astype(np.uint8), np.ones((_RIM, _RIM), np.uint8)) > 0
        self._inner_edges = []
        for edges in self.edges:
            x, y = np.rint(edges[:, :2]).astype(int).T
            self._inner_edges.append(edges[is_inner[y, x]] if is_inner[y, x].any() else edges)
        self._trees = [KDTree(edges[:, :2]) for edges in self._inner_edges]

    def at(self, pixels: Array, neighbours: int = _NEIGHBOURS) -> Matches:
        """The projector's pixels that these pixels of the photograph see."""
        terms = np.zeros((len(pixels), 2, 3))
        sigmas = np.zeros((len(pixels), 2))
        for axis, (tree, edges) in enumerate(zip(self._trees, self._inner_edges, strict=True)):
            for some in spans(len(pixels), _AT_ONCE):
                near = edges[tree.query(pixels[some], min(neighbours, len(edges)))[1]]
                offsets = near[..., :2] - pixels[some, None]
                terms[some, axis], sigmas[some, axis] = _fit_quadratics(offsets, near[..., 2])
        jacobians = terms[..., 1:]
        is_invertible = abs(np.linalg.det(jacobians)) > 1e-6
        sigma = np.where(is_invertible, sigmas.max(axis=1), np.inf)
        return Matches(pixels, terms[..., 0], jacobians, sigma)

    def on_grid(self, step: int) -> Matches:
        return self.at(step * np.argwhere(self.lit[::step, ::step])[:, ::-1].astype(float))

    def find(self, pixels: Array) -> Matches:
        """Where the photograph shows these pixels of the projector, by Newton's method."""
        seeds = self.on_grid(max(2, round(np.sqrt(self.lit.sum() / _SEEDS))))
        if not seeds.known.any():
            count = len(pixels)
            return Matches(pixels, pixels, np.zeros((count, 2, 2)), np.full(count, np.inf))
        seeds = seeds[seeds.known]
        matches = seeds[KDTree(seeds.projector).query(pixels)[1]]
        for _ in range(2):
            matches = self.at(matches.camera_at(pixels))
        camera = matches.camera_at(pixels)
        has_converged = lengths(camera - matches.camera) < 1
        sigma = np.where(has_converged, matches.sigma, np.inf)
        return Matches(camera, pixels, matches.jacobians, sigma)


def _merged(edges: Array, cell: float) -> Array:
    """One point for an edge in each cell, so that neighbours span several stripes."""
    x, y = (edges[:, :2] // cell).astype(np.int64).T
    keys = edges[:, 2].astype(np.int64) << 40 | x << 20 | y
    _, groups = np.unique(keys, return_inverse=True)
    sums = np.column_stack([np.bincount(groups, column) for column in edges.T])
    return sums / np.bincount(groups)[:, None]


def _medians(rows: Array) -> Array:
    """Sorting short rows takes a fifth of `np.median`'s time."""
    ordered = np.sort(rows, axis=1)
    count = rows.shape[1]
    return (ordered[:, (count - 1) // 2, None] + ordered[:, count // 2, None]) / 2


def _fit_quadratics(offsets: Array, values: Array) -> tuple[Array, Array]:
    """By iteratively reweighted least squares: the value and its gradient at offset 0, and the
    value's standard error in camera pixels."""
    reach = np.maximum(lengths(offsets[:, -1]), 1e-6)[:, None]
    x = offsets[..., 0] / reach
    y = offsets[..., 1] / reach
    basis = np.stack([np.ones_like(x), x, y, x * x, x * y, y * y], axis=1)
    middle = _medians(values)
    values = values - middle
    weights = 1.0 * (abs(values) <= 5 * _medians(abs(values)))
    for _ in range(4):
        weighted = basis * weights[:, None]
        normal = weighted @ basis.swapaxes(1, 2) + 1e-7 * np.eye(6)
        terms = np.linalg.solve(normal, weighted @ values[..., None])[..., 0]
        residuals = abs(values - (terms[:, None] @ basis)[:, 0])
        scatter = 1.6 * _medians(residuals) + 1e-4
        weights = 1 / (1 + (residuals / (3 * scatter)) ** 2)

    gradients = terms[:, 1:3] / reach
    constant_term = np.broadcast_to(np.eye(6)[:, :1], (len(values), 6, 1))
    leverage = np.linalg.solve(normal, constant_term)[:, 0, 0]
    camera_scatter = scatter[:, 0] / np.maximum(lengths(gradients), 1e-9)
    is_sound = (leverage < _MOST_LEVERAGE) & (camera_scatter < _WORST_SCATTER)
    sigma = np.where(is_sound, camera_scatter * np.sqrt(abs(leverage)), np.inf)
    return np.column_stack([terms[:, :1] + middle, gradients]), sigma
