"""A smooth surface: nearness as a cubic spline over the directions from the cameras."""

from dataclasses import dataclass, replace

import cv2
import numpy as np
from scipy import sparse
from scipy.interpolate import NdBSpline
from scipy.ndimage import binary_fill_holes, map_coordinates

from cavebake.maths.geometry import (
    Array,
    fisheye_places,
    fisheye_rays,
    latlong_directions,
    lengths,
    quads,
    unit,
    world_from_camera,
)
from cavebake.pipeline.rig.calibration.surface.cloud import Cloud
from cavebake.pipeline.rig.calibration.surface.rims import Rim, clipped, fan

_CELLS = (2, 4, 8, 14, 22, 32)
_STIFFNESS = 1e-4  # of a typical coefficient's weight: enough to carry it past the last points
_FACET = np.radians(0.75)
_BORDER = 0.1  # of its extent
_AT_NOISE = 0.5  # a loss that misses of two and a half standard errors give
_RASTER = 1500  # cells along the longer side, on which its rim is drawn


@dataclass(frozen=True)
class SplineSurface:
    values: Array  # ((cells + 3) ** 2,)
    axes: Array  # (3, 3): the last column is the middle of an equidistant projection
    bounds: Array  # (2, 2) radians, in that projection
    cells: int

    def basis(self, rays: Array) -> sparse.csr_array:
        """Times the values, it gives the nearness."""
        found = NdBSpline.design_matrix(self._within(rays), self._knots, 3)
        return sparse.csr_array(
            (found.data, found.indices, found.indptr), (len(rays), len(self.values))
        )

    def nearness(self, rays: Array) -> Array:
        values = self.values.reshape(self.cells + 3, -1)
        return np.asarray(NdBSpline(self._knots, values, 3)(self._within(rays)))

    def stiffness(self) -> Array:
        same = np.eye(self.cells + 3)
        steps = [np.diff(same, order, axis=0) for order in range(4)]
        bending = [np.kron(steps[n].T @ steps[n], steps[3 - n].T @ steps[3 - n]) for n in range(4)]
        return _STIFFNESS * np.sum(bending, axis=0)

    def misses(self, cloud: Cloud) -> Array:
        """In standard errors."""
        return abs(self.nearness(cloud.rays) - cloud.nearness) / cloud.spread

    def triangles(self, rim: Rim) -> Array:
        counts = np.maximum(np.ptp(self.bounds, axis=0) / _FACET, 100).astype(int)
        grid = np.dstack(np.meshgrid(*map(np.linspace, *self.bounds, counts)))
        rays = fisheye_rays(places := grid.reshape(-1, 2)) @ self.axes.T
        nearness = self.nearness(rays)
        nearness[nearness < 0.5 / lengths(rim.points).max()] = np.nan
        nodes = np.column_stack([rays / nearness[:, None], self._depth_within(rim, places)])
        faces = quads(nodes.reshape(*grid.shape[:2], 4))
        faces = faces[np.isfinite(faces).all(axis=(1, 2)) & (faces[..., 3] > 0).any(axis=1)]
        whole = (faces[..., 3] >= 0).all(axis=1)
        cut = (fan(clipped(face[:, :3], face[:, 3])) for face in faces[~whole])
        return np.concatenate([faces[whole, :, :3], *cut])

    @property
    def _knots(self) -> tuple[Array, Array]:
        return np.arange(-3.0, self.cells + 4), np.arange(-3.0, self.cells + 4)

    def _within(self, rays: Array) -> Array:
        places = fisheye_places(rays @ self.axes) - self.bounds[0]
        return (places / np.ptp(self.bounds, axis=0)).clip(0, 1) * self.cells

    def _depth_within(self, rim: Rim, places: Array) -> Array:
        """How far these lie inside the rim, or outside it. Gaps between its points are closed."""
        cell = np.ptp(self.bounds, axis=0).max() / _RASTER
        shape = np.ceil(np.ptp(self.bounds, axis=0) / cell).astype(int) + 1
        metres = np.array([rim.tight, rim.loose, rim.generous])
        cells = metres / np.median(lengths(rim.points)) / cell
        tight, loose, generous = np.minimum(cells, _RASTER * _BORDER / 2.5)
        marked = (fisheye_places(rim.points @ self.axes) - self.bounds[0]) / cell
        marked = np.rint(marked).astype(int).clip(0, shape - 1)

        def distance_to(cells: Array) -> Array:
            return cv2.distanceTransform(np.uint8(1) * ~cells, cv2.DIST_L2, cv2.DIST_MASK_PRECISE)

        known, opened = np.zeros((2, *shape), bool)
        known[*marked.T], opened[*marked[rim.is_open].T] = True, True
        inside = distance_to(distance_to(known) > generous + tight) >= generous
        inside |= opened.any() & (distance_to(opened) <= loose)
        inside = binary_fill_holes(inside) if not _is_ring(inside, self.bounds, cell) else inside
        depth = distance_to(~inside) - distance_to(inside)
        return map_coordinates(depth, ((places - self.bounds[0]) / cell).T, order=1, mode="nearest")


def _is_ring(inside: Array, bounds: Array, cell: float) -> bool:
    """A screen all around the cameras is open at the top, which is no hole to mend."""
    middle = np.rint(-bounds[0] / cell).astype(int).clip(0, np.subtract(inside.shape, 1))
    return bool(not inside[*middle] and np.ptp(bounds, axis=0).min() > np.pi)


def find_spline(cloud: Cloud) -> SplineSurface:
    """A step finer than predicts points that it was not fitted to. What it could not follow
    would be put down to the lenses."""
    middles = np.concatenate([[unit(cloud.rays.sum(axis=0))], *latlong_directions(9, 18)])
    axes = world_from_camera(-middles[(cloud.rays @ middles.T).min(axis=0).argmax()])
    places = fisheye_places(cloud.rays @ axes)
    border = _BORDER * np.ptp(places, axis=0).max()
    bounds = np.array([places.min(axis=0) - border, places.max(axis=0) + border])
    held, losses = np.random.default_rng(0).random(len(places)) < 0.2, list[float]()
    for cells in _CELLS:
        spline = SplineSurface(np.zeros((cells + 3) ** 2), axes, bounds, cells)
        losses.append(_loss_of(_fitted(spline, cloud[~held]).misses(cloud[held])))
        if len(losses) > 1 and losses[-2] < min(1.02 * losses[-1], _AT_NOISE):
            break
    return _fitted(spline, cloud)


def _loss_of(misses: Array) -> float:
    return float(np.log1p((misses / 3) ** 2).mean())


def _fitted(spline: SplineSurface, cloud: Cloud) -> SplineSurface:
    weights, basis = cloud.spread**-2, spline.basis(cloud.rays)
    stiffness = spline.stiffness() * weights.sum() / len(spline.values)
    for _ in range(4):
        weighted = basis.T * weights
        values = np.linalg.solve(
            (weighted @ basis).toarray() + stiffness, weighted @ cloud.nearness
        )
        misses = abs(basis @ values - cloud.nearness) / cloud.spread
        weights = cloud.spread**-2 / (1 + (misses / (5 * np.median(misses) + 1e-9)) ** 2)
    return replace(spline, values=values)
