"""A smooth surface: inverse distance as a cubic spline over the directions from the cameras."""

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
_HELD_OUT = 0.2  # of the points
_AT_NOISE = 0.5  # the loss that residuals of two and a half standard errors give
_RASTER = 1500  # cells along the longer side, on which its rim is drawn


@dataclass(frozen=True)
class SplineSurface:
    values: Array  # ((cells + 3) ** 2,)
    axes: Array  # (3, 3): the last column is the middle of an equidistant projection
    bounds: Array  # (2, 2) radians, in that projection
    cells: int

    def basis(self, rays: Array) -> sparse.csr_array:
        """Times the values, it gives the inverse distances."""
        design = NdBSpline.design_matrix(self._coordinates(rays), self._knots, 3)
        shape = len(rays), len(self.values)  # scipy's ends at the last column that is used
        return sparse.csr_array((design.data, design.indices, design.indptr), shape)

    def inverse_distances(self, rays: Array) -> Array:
        coefficients = self.values.reshape(self.cells + 3, -1)
        return np.asarray(NdBSpline(self._knots, coefficients, 3)(self._coordinates(rays)))

    def stiffness(self) -> Array:
        """A penalty on the third differences of the values."""
        identity = np.eye(self.cells + 3)
        differences = [np.diff(identity, order, axis=0) for order in range(4)]
        penalties = [difference.T @ difference for difference in differences]
        return _STIFFNESS * np.sum([np.kron(penalties[n], penalties[3 - n]) for n in range(4)], 0)

    def misfits(self, cloud: Cloud) -> Array:
        """In standard errors."""
        return abs(self.inverse_distances(cloud.rays) - cloud.inverse_distances) / cloud.sigmas

    def triangles(self, rim: Rim) -> Array:
        counts = np.maximum(self._extent / _FACET, 100).astype(int)
        grid = np.dstack(np.meshgrid(*map(np.linspace, *self.bounds, counts)))
        angles = grid.reshape(-1, 2)
        rays = fisheye_rays(angles) @ self.axes.T
        inverse_distances = self.inverse_distances(rays)
        inverse_distances[inverse_distances < 0.5 / lengths(rim.points).max()] = np.nan
        points = rays / inverse_distances[:, None]

        nodes = np.column_stack([points, self._signed_distances(rim, angles)])
        faces = quads(nodes.reshape(*grid.shape[:2], 4))
        faces = faces[np.isfinite(faces).all(axis=(1, 2)) & (faces[..., 3] > 0).any(axis=1)]
        is_whole = (faces[..., 3] >= 0).all(axis=1)
        cut = [fan(clipped(face[:, :3], face[:, 3])) for face in faces[~is_whole]]
        return np.concatenate([faces[is_whole, :, :3], *cut])

    @property
    def _extent(self) -> Array:
        return np.ptp(self.bounds, axis=0)

    @property
    def _knots(self) -> tuple[Array, Array]:
        knots = np.arange(-3.0, self.cells + 4)
        return knots, knots

    def _coordinates(self, rays: Array) -> Array:
        angles = fisheye_places(rays @ self.axes)
        return ((angles - self.bounds[0]) / self._extent).clip(0, 1) * self.cells

    def _signed_distances(self, rim: Rim, angles: Array) -> Array:
        """To the rim, positive inside it. A morphological closing fills the gaps between its
        points."""
        cell = self._extent.max() / _RASTER
        shape = np.ceil(self._extent / cell).astype(int) + 1
        metres = np.array([rim.margin, rim.open_margin, rim.widest_gap])
        in_cells = metres / np.median(lengths(rim.points)) / cell
        margin, open_margin, widest_gap = np.minimum(in_cells, _RASTER * _BORDER / 2.5)

        def raster_of(angles: Array) -> Array:
            return (angles - self.bounds[0]) / cell

        def nearest_cells(angles: Array) -> Array:
            return np.rint(raster_of(angles)).astype(int).clip(0, shape - 1)

        marked = nearest_cells(fisheye_places(rim.points @ self.axes))
        is_known, is_open = np.zeros((2, *shape), bool)
        is_known[*marked.T] = True
        is_open[*marked[rim.is_open].T] = True
        inside = _distance_to(_distance_to(is_known) > widest_gap + margin) >= widest_gap
        if is_open.any():
            inside |= _distance_to(is_open) <= open_margin
        # A screen all around the cameras is open at the top, which is no hole to mend.
        is_ring = not inside[*nearest_cells(np.zeros(2))] and self._extent.min() > np.pi
        if not is_ring:
            inside = binary_fill_holes(inside)
        signed = _distance_to(~inside) - _distance_to(inside)
        return map_coordinates(signed, raster_of(angles).T, order=1, mode="nearest")


def find_spline(cloud: Cloud) -> SplineSurface:
    """One step finer than the spline that best predicts points held out. What it could not follow
    would be put down to the lenses."""
    middles = np.concatenate([[unit(cloud.rays.sum(axis=0))], *latlong_directions(9, 18)])
    furthest_cosines = (cloud.rays @ middles.T).min(axis=0)
    axes = world_from_camera(-middles[furthest_cosines.argmax()])
    angles = fisheye_places(cloud.rays @ axes)
    border = _BORDER * np.ptp(angles, axis=0).max()
    bounds = np.array([angles.min(axis=0) - border, angles.max(axis=0) + border])

    is_held_out = np.random.default_rng(0).random(len(cloud)) < _HELD_OUT
    coarser_loss = np.inf
    for cells in _CELLS:
        spline = SplineSurface(np.zeros((cells + 3) ** 2), axes, bounds, cells)
        misfits = _fitted(spline, cloud[~is_held_out]).misfits(cloud[is_held_out])
        loss = np.log1p((misfits / 3) ** 2).mean()
        if coarser_loss < min(1.02 * loss, _AT_NOISE):
            break
        coarser_loss = loss
    return _fitted(spline, cloud)


def _fitted(spline: SplineSurface, cloud: Cloud) -> SplineSurface:
    """By iteratively reweighted least squares."""
    basis = spline.basis(cloud.rays)
    weights = cloud.sigmas**-2
    stiffness = spline.stiffness() * weights.sum() / len(spline.values)
    for _ in range(4):
        weighted = basis.T * weights
        normal = (weighted @ basis).toarray() + stiffness
        values = np.linalg.solve(normal, weighted @ cloud.inverse_distances)
        misfits = abs(basis @ values - cloud.inverse_distances) / cloud.sigmas
        weights = cloud.sigmas**-2 / (1 + (misfits / (5 * np.median(misfits) + 1e-9)) ** 2)
    return replace(spline, values=values)


def _distance_to(mask: Array) -> Array:
    return cv2.distanceTransform((~mask).astype(np.uint8), cv2.DIST_L2, cv2.DIST_MASK_PRECISE)
