"""A smooth surface: nearness as a cubic spline over the left camera's directions."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse
from scipy.interpolate import NdBSpline
from scipy.spatial import KDTree

from cavebake.maths.geometry import Array, fisheye_places, fisheye_rays, quads

from .cloud import Cloud

_CELLS = (2, 4, 8, 14, 22, 32)
_STIFFNESS = 1e-4  # of a typical coefficient's weight: enough to carry it past the last points
_FACET = np.radians(0.75)
_BORDER = 0.06  # of its extent


@dataclass(frozen=True)
class SplineSurface:
    values: Array  # ((cells + 3) ** 2,)
    bounds: Array  # (2, 2) radians, in an equidistant projection
    cells: int
    weight: float

    words = "a smooth surface"

    def basis(self, cloud: Cloud) -> sparse.csr_array:
        """Times the values, it gives each point's nearness."""
        return self._basis(fisheye_places(cloud.rays))

    def stiffness(self) -> Array:
        same = np.eye(self.cells + 3)
        steps = [np.diff(same, order, axis=0) for order in range(4)]
        bending = [np.kron(steps[n].T @ steps[n], steps[3 - n].T @ steps[3 - n]) for n in range(4)]
        return _STIFFNESS * self.weight * np.sum(bending, axis=0)

    def with_values(self, values: Array) -> "SplineSurface":
        return replace(self, values=values)

    def misses(self, cloud: Cloud) -> Array:
        """In standard errors."""
        return abs(self.basis(cloud) @ self.values - cloud.nearness) / cloud.spread

    def triangles(self, cloud: Cloud) -> Array:
        """Where there are points, and a little beyond."""
        counts = np.maximum(np.ptp(self.bounds, axis=0) / _FACET, 100).astype(int)
        grid = np.dstack(np.meshgrid(*map(np.linspace, *self.bounds, counts)))
        places, known = grid.reshape(-1, 2), KDTree(fisheye_places(cloud.rays))
        distance, nearest = known.query(places)
        spacing = known.query(known.data, [9])[0][nearest, 0]
        nearness = self._basis(places) @ self.values
        covered = (
            distance
            < 2 * np.minimum(spacing, 4 * np.median(spacing))
            + 2 * np.ptp(self.bounds, axis=0).max() / counts.max()
        )
        nearness[~covered | (nearness < cloud.nearness.min() / 2)] = np.nan
        points = fisheye_rays(places) / nearness[:, None]
        triangles = quads(points.reshape(*grid.shape[:2], 3))
        return triangles[np.isfinite(triangles).all(axis=(1, 2))]

    def _basis(self, places: Array) -> sparse.csr_array:
        knots = np.arange(-3.0, self.cells + 4)
        within = ((places - self.bounds[0]) / np.ptp(self.bounds, axis=0)).clip(0, 1) * self.cells
        found = NdBSpline.design_matrix(within, (knots, knots), 3)
        return sparse.csr_array(
            (found.data, found.indices, found.indptr), (len(places), len(self.values))
        )


def find_spline(cloud: Cloud) -> SplineSurface:
    """As fine as predicts points that it was not fitted to."""
    places = fisheye_places(cloud.rays)
    border = _BORDER * np.ptp(places, axis=0).max()
    bounds = np.array([places.min(axis=0) - border, places.max(axis=0) + border])
    held = np.random.default_rng(0).random(len(places)) < 0.2
    losses = [loss_of(_fitted(cloud[~held], bounds, cells).misses(cloud[held])) for cells in _CELLS]
    return _fitted(cloud, bounds, _CELLS[np.argmax(losses < 1.02 * np.min(losses))])


def loss_of(misses: Array) -> float:
    return float(np.log1p((misses / 3) ** 2).mean())


def _fitted(cloud: Cloud, bounds: Array, cells: int) -> SplineSurface:
    weights, count = cloud.spread**-2, (cells + 3) ** 2
    spline = SplineSurface(np.zeros(count), bounds, cells, weights.sum() / count)
    basis, stiffness = spline.basis(cloud), spline.stiffness()
    for _ in range(4):
        weighted = basis.T * weights
        values = np.linalg.solve(
            (weighted @ basis).toarray() + stiffness, weighted @ cloud.nearness
        )
        misses = abs(basis @ values - cloud.nearness) / cloud.spread
        weights = cloud.spread**-2 / (1 + (misses / (5 * np.median(misses) + 1e-9)) ** 2)
    return spline.with_values(values)
