"""A bundle's cost and its normal equations, with the points eliminated by the Schur complement.

What is known beforehand enters as priors, so that the standard errors also say what the
photographs leave open.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from cavebake.maths.geometry import Array
from cavebake.pipeline.rig.calibration.joint.bundle import Bundle
from cavebake.pipeline.rig.calibration.joint.residuals import (
    Linearisation,
    linearise,
    mark_residuals,
    project_marks,
    tangent_planes,
)
from cavebake.pipeline.rig.calibration.lens.model import INDEPENDENT_POINTS
from cavebake.pipeline.rig.calibration.surface.shapes import TangentPlanes
from cavebake.threads import in_order

MARK_SIGMA = 1.0  # camera pixels, as read off in a picture viewer
# Camera pixels. Blur, a camera's curve and stray light move whole regions of edges by about this,
# which a fit takes for geometry, and so never sees as noise.
SYSTEMATIC_ERROR = 0.04

_OUTLYING = 3.0  # standard errors, beyond which a track counts less and less
_LEAST_NOISE = 0.01  # camera pixels
_FOLLOWING = 10.0  # times the stiffness that shaped a spline: with less, a change curls its rim


class NormalEquations(NamedTuple):
    """The Gauss-Newton step solves matrix @ step = -gradient."""

    matrix: Array
    gradient: Array

    @classmethod
    def zeros(cls, size: int) -> "NormalEquations":
        return cls(np.zeros((size, size)), np.zeros(size))

    def add(self, columns: Array, matrix: Array, gradient: Array) -> None:
        self.matrix[np.ix_(columns, columns)] += matrix
        self.gradient[columns] += gradient

    def solve(self, right: Array, damping: float = 0.0) -> Array:
        """With Marquardt's scaling, since the unknowns have unlike units. `right` is (size, K)."""
        scales = np.sqrt(np.diag(self.matrix))[:, None] + 1e-30
        scaled = self.matrix / scales / scales.T + (damping + 1e-14) * np.eye(len(scales))
        return np.linalg.solve(scaled, right / scales) / scales

    def step(self, damping: float = 0.0) -> Array:
        return -self.solve(self.gradient[:, None], damping)[:, 0]


@dataclass(frozen=True)
class Triangulation:
    """A bundle with each point where its rows want it."""

    bundle: Bundle
    planes: TangentPlanes
    chi_squares: Array  # (N,)
    freedom: Array  # (N,)

    @classmethod
    def of(cls, bundle: Bundle, planes: TangentPlanes | None = None) -> "Triangulation":
        """By two Gauss-Newton steps."""
        planes = planes or tangent_planes(bundle)
        points = bundle.tracks.points.copy()
        chi_squares = np.zeros(len(points))
        freedom = np.zeros(len(points))
        for own in bundle.tracks.by_projector():
            tracks = bundle.tracks[own]
            own_planes = planes.at(own)
            for _ in range(2):
                rows = linearise(bundle, tracks, own_planes)
                step = rows.solve_points(rows.residuals[..., None])
                tracks = replace(tracks, points=tracks.points - step[..., 0])
            remaining = rows.residuals - (rows.by_point @ step)[..., 0]
            points[own] = tracks.points
            chi_squares[own] = (remaining**2).sum(axis=1)
            freedom[own] = rows.freedom
        return cls(bundle.with_tracks(points=points), planes, chi_squares, freedom)

    @property
    def mean_squares(self) -> Array:
        return self.chi_squares / np.maximum(self.freedom, 1)

    def with_estimated_noise(self) -> "Triangulation":
        """From the median track, which outliers do not move."""
        redundant = self.freedom > 0
        freedom = self.freedom[redundant]
        medians = freedom * (1 - 2 / (9 * freedom)) ** 3  # chi-square's (Wilson and Hilferty 1931)
        assumed = self.bundle.noise
        noise = assumed * np.sqrt(np.median(self.chi_squares[redundant] / medians))
        noise = max(noise, _LEAST_NOISE)
        chi_squares = self.chi_squares * (assumed / noise) ** 2
        return replace(self, bundle=replace(self.bundle, noise=noise), chi_squares=chi_squares)

    def cost(self) -> float:
        losses = np.maximum(self.freedom, 1) * cauchy_loss(self.mean_squares)
        marks = np.sum((mark_residuals(self.bundle) / MARK_SIGMA) ** 2)
        offsets, sigmas = _from_priors(self.bundle)
        return float(self._track_weights() @ losses + marks + np.sum((offsets / sigmas) ** 2))

    def normal_equations(self, mark_sigma: float = MARK_SIGMA) -> NormalEquations:
        bundle = self.bundle
        columns = bundle.columns
        equations = NormalEquations.zeros(sum(map(len, columns)))

        offsets, sigmas = _from_priors(bundle)
        equations.add(np.arange(len(sigmas)), np.diag(1 / sigmas**2), offsets / sigmas**2)

        for place in np.unique(bundle.marks.poses):
            residuals, jacobians = project_marks(bundle, place)
            jacobian = np.hstack(jacobians) / mark_sigma
            used = np.r_[columns[bundle.station_block(place)], columns[0]]
            equations.add(used, jacobian.T @ jacobian, jacobian.T @ residuals / mark_sigma)

        def of_projector(own: Array) -> tuple[Array, Array, Array]:
            return self.reduced(own, self.linearised(own))

        for share in in_order(of_projector, bundle.tracks.by_projector()):
            equations.add(*share)
        return equations

    def linearised(self, own: Array) -> Linearisation:
        """`own` are the indices of one projector's tracks."""
        tracks = self.bundle.tracks[own]
        return linearise(self.bundle, tracks, self.planes.at(own), with_blocks=True)

    def reduced(
        self, own: Array, rows: Linearisation, extra: Array | None = None
    ) -> tuple[Array, Array, Array]:
        """The unknowns that these tracks depend on, and their share of the matrix and gradient.
        `extra` is (N, rows, K): the Jacobian by K more unknowns, numbered after the bundle's."""
        columns = self.bundle.columns
        if extra is None:
            extra = np.zeros((*rows.residuals.shape, 0))
        of_blocks = np.unique(np.concatenate([columns[each.block] for each in rows.by_block]))
        of_extra = sum(map(len, columns)) + np.arange(extra.shape[2])

        # The surface's Jacobian is sparse and has one row a track, so one column stands for it.
        table = np.zeros((*rows.residuals.shape, len(of_blocks) + len(of_extra) + 2))
        for block, block_rows, values in rows.by_block:
            table[:, block_rows, np.searchsorted(of_blocks, columns[block])] = values
        table[..., len(of_blocks) : -2] = extra
        table[:, -1, -2] = rows.surface_weight
        table[..., -1] = rows.residuals

        table -= rows.by_point @ rows.solve_points(table)
        robust_weights = self._track_weights() / (1 + self.mean_squares / _OUTLYING**2)
        table *= np.sqrt(robust_weights[own])[:, None, None]

        flat = table.reshape(-1, table.shape[2])
        dense = flat.T @ flat
        basis = self.planes.jacobian[own]
        with_surface = (table[:, None, :, -2] @ table)[:, 0]
        mixed = basis.T @ with_surface
        surface = (basis.T * with_surface[:, -2] @ basis).toarray()
        matrix = np.block([[dense[:-2, :-2], mixed[:, :-2].T], [mixed[:, :-2], surface]])
        gradient = np.r_[dense[:-2, -1], mixed[:, -1]]
        return np.r_[of_blocks, of_extra, columns[-1]], matrix, gradient

    def _track_weights(self) -> Array:
        """Less than 1, since the tracks' errors are neither independent nor all noise."""
        projectors = self.bundle.tracks.projectors
        random_share = 1 / (1 + (SYSTEMATIC_ERROR / self.bundle.noise) ** 2)
        counts = np.bincount(projectors)[projectors]
        return random_share * np.minimum(INDEPENDENT_POINTS / counts, 1)


class SurfacePrior(NamedTuple):
    """Lets a spline change only smoothly from the shape that it began with."""

    start: Array
    stiffness: Array  # for a noise of one pixel

    @classmethod
    def of(cls, bundle: Bundle, equations: NormalEquations) -> "SurfacePrior":
        if not (bundle.surface and len(bundle.surface.values)):
            return cls(np.zeros(0), np.zeros((0, 0)))
        typical = np.diag(equations.matrix)[bundle.columns[-1]].mean() * bundle.noise**2
        return cls(bundle.surface.values, _FOLLOWING * typical * bundle.surface.stiffness())

    def add_to(self, equations: NormalEquations, bundle: Bundle) -> None:
        if bundle.surface:
            matrix = self.stiffness / bundle.noise**2
            equations.add(bundle.columns[-1], matrix, matrix @ (bundle.surface.values - self.start))


def cauchy_loss(squares: Array) -> Array:
    return _OUTLYING**2 * np.log1p(squares / _OUTLYING**2)


def _from_priors(bundle: Bundle) -> tuple[Array, Array]:
    """How far each free value of the blocks is from its prior's mean, and that prior's sigma."""
    offsets = [(block.values - block.prior.mean)[block.free] for block in bundle.blocks]
    sigmas = [block.prior.sigma[block.free] for block in bundle.blocks]
    return np.concatenate(offsets), np.concatenate(sigmas)
