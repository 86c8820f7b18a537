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


@dataclass(frozen=True)
class Matches:
    camera: Array  # (N, 2)
    projector: Array  # (N, 2)
    slopes: Array  # (N, 2, 2): the projector's pixels for a step in the camera's x and y
    sigma: Array  # (N,) camera pixels; infinite where nothing is known

    @property
    def known(self) -> Array:
        return np.isfinite(self.sigma)

    @property
    def fineness(self) -> float:
        """The projector's pixels to one of the camera's, in the median."""
        return float(np.sqrt(np.median(abs(np.linalg.det(self.slopes[self.known])))))


class Decoded:
    def __init__(self, stripes: Stripes) -> None:
        self.lit = stripes.lit
        self.edges = [
            _merged(edges, max(2.0, stripes.lit.sum() / len(edges))) for edges in stripes.edges
        ]
        inner = cv2.erode(stripes.lit.astype(np.uint8), np.ones((_RIM, _RIM), np.uint8)) > 0
        kept = (edges[inner[*np.rint(edges[:, 1::-1]).astype(int).T]] for edges in self.edges)
        self._inner = [
            own if len(own) else every for own, every in zip(kept, self.edges, strict=True)
        ]
        self._trees = [KDTree(edges[:, :2]) for edges in self._inner]

    def at(self, places: Array, neighbours: int = _NEIGHBOURS) -> Matches:
        """The projector's pixels that these places in the photograph see."""
        terms, sigma = np.zeros((len(places), 2, 3)), np.zeros((len(places), 2))
        for axis, (tree, edges) in enumerate(zip(self._trees, self._inner, strict=True)):
            for some in spans(len(places), 4096):
                near = edges[tree.query(places[some], min(neighbours, len(edges)))[1]]
                terms[some, axis], sigma[some, axis] = _fitted(
                    near[..., :2] - places[some, None], near[..., 2]
                )
        sound = abs(np.linalg.det(terms[..., 1:])) > 1e-6
        return Matches(
            places, terms[..., 0], terms[..., 1:], np.where(sound, sigma.max(axis=1), np.inf)
        )

    def on_grid(self, step: int) -> Matches:
        return self.at(step * np.argwhere(self.lit[::step, ::step])[:, ::-1].astype(float))

    def find(self, pixels: Array) -> Matches:
        """Where the photograph shows these pixels of the projector."""
        seeds = self.on_grid(max(2, round(np.sqrt(self.lit.sum() / _SEEDS))))
        if not seeds.known.any():
            return Matches(
                pixels, pixels, np.zeros((len(pixels), 2, 2)), np.full(len(pixels), np.inf)
            )
        nearest = np.flatnonzero(seeds.known)[KDTree(seeds.projector[seeds.known]).query(pixels)[1]]
        now = Matches(*(part[nearest] for part in vars(seeds).values()))
        for _ in range(2):
            now = self.at(now.camera + _step(now, pixels))
        step = _step(now, pixels)
        return Matches(
            now.camera + step, pixels, now.slopes, np.where(lengths(step) < 1, now.sigma, np.inf)
        )


def _step(matches: Matches, pixels: Array) -> Array:
    slopes = np.where(matches.known[:, None, None], matches.slopes, 1e9 * np.eye(2))
    return np.linalg.solve(slopes, (pixels - matches.projector)[..., None])[..., 0]


def _merged(edges: Array, cell: float) -> Array:
    """One point for an edge in each cell, so that neighbours span several stripes."""
    x, y = (edges[:, :2] // cell).astype(np.int64).T
    _, group = np.unique(edges[:, 2].astype(np.int64) << 40 | x << 20 | y, return_inverse=True)
    return (
        np.column_stack([np.bincount(group, part) for part in edges.T])
        / np.bincount(group)[:, None]
    )


def _medians(rows: Array) -> Array:
    """Sorting short rows takes a fifth of `np.median`'s time."""
    ordered, count = np.sort(rows, axis=1), rows.shape[1]
    return (ordered[:, (count - 1) // 2, None] + ordered[:, count // 2, None]) / 2


def _fitted(offsets: Array, values: Array) -> tuple[Array, Array]:
    """The value and two slopes at offset 0, and the value's error in camera pixels."""
    reach = np.maximum(lengths(offsets[:, -1]), 1e-6)[:, None]
    x, y = offsets[..., 0] / reach, offsets[..., 1] / reach
    basis = np.stack([np.ones_like(x), x, y, x * x, x * y, y * y], axis=1)
    middle, first = _medians(values), np.broadcast_to(np.eye(6)[:, :1], (len(values), 6, 1))
    values = values - middle
    weights = 1.0 * (abs(values) <= 5 * _medians(abs(values)))
    for _ in range(4):
        weighted = basis * weights[:, None]
        normal = weighted @ basis.swapaxes(1, 2) + 1e-7 * np.eye(6)
        terms = np.linalg.solve(normal, weighted @ values[..., None])[..., 0]
        misses = abs(values - (terms[:, None] @ basis)[:, 0])
        scatter = 1.6 * _medians(misses) + 1e-4
        weights = 1 / (1 + (misses / (3 * scatter)) ** 2)
    slopes, leverage = terms[:, 1:3] / reach, np.linalg.solve(normal, first)[:, 0, 0]
    scatter = scatter[:, 0] / np.maximum(lengths(slopes), 1e-9)
    sound = (leverage < _MOST_LEVERAGE) & (scatter < _WORST_SCATTER)
    sigma = np.where(sound, scatter * np.sqrt(abs(leverage)), np.inf)
    return np.column_stack([terms[:, :1] + middle, slopes]), sigma
