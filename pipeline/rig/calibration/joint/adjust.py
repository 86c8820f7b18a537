"""Bundle adjustment (Triggs, McLauchlan, Hartley and Fitzgibbon 2000), by Levenberg-Marquardt.

The loop is our own because scipy's cannot eliminate the points, which are nearly all of the
unknowns. docs/architecture.md has the comparison.
"""

from typing import NamedTuple

import numpy as np

from cavebake.maths.geometry import Array
from cavebake.pipeline.rig.calibration.joint.bundle import Bundle
from cavebake.pipeline.rig.calibration.joint.equations import (
    NormalEquations,
    SurfacePrior,
    Triangulation,
    cauchy_loss,
)
from cavebake.pipeline.rig.calibration.joint.residuals import linearise, tangent_planes

MISMATCHED = 5.0  # standard errors, beyond which a residual is no noise

_ROUNDS = 40
_SETTLED = 0.05  # in chi-square
_FIRST_DAMPING = 1e-9
_MOST_DAMPING = 1e3


class Adjustment(NamedTuple):
    bundle: Bundle
    covariances: list[Array]  # of each block's free values
    misfits: Array  # (N,): each track's RMS, in standard errors

    @property
    def rms(self) -> float:
        """In camera pixels. Outliers count little, and a part that fits badly counts."""
        return self.bundle.noise * float(np.sqrt(cauchy_loss(self.misfits**2).mean()))


def adjust(bundle: Bundle) -> Adjustment:
    damping = _FIRST_DAMPING
    surface_prior = None
    for _ in range(_ROUNDS):
        current = Triangulation.of(bundle).with_estimated_noise()
        equations = current.normal_equations()
        surface_prior = surface_prior or SurfacePrior.of(current.bundle, equations)
        surface_prior.add_to(equations, current.bundle)
        bundle, gain, damping = _descend(current, equations, damping)
        if not gain > _SETTLED:
            break
    covariance = equations.solve(np.eye(len(equations.gradient)))
    covariances = [covariance[np.ix_(own, own)] for own in bundle.columns[:-1]]
    last = Triangulation.of(bundle).with_estimated_noise()
    return Adjustment(last.bundle, covariances, np.sqrt(last.mean_squares))


def triangulated(bundle: Bundle) -> Bundle:
    """Nothing but the points moves."""
    return Triangulation.of(bundle).bundle


def point_errors(bundle: Bundle) -> Array:
    """(N,) metres."""
    planes = tangent_planes(bundle)
    errors = np.zeros(len(bundle.tracks))
    for own in bundle.tracks.by_projector():
        covariances = linearise(bundle, bundle.tracks[own], planes.at(own)).point_covariances()
        errors[own] = np.sqrt(covariances.trace(0, 1, 2))
    return errors


def _descend(
    current: Triangulation, equations: NormalEquations, damping: float
) -> tuple[Bundle, float, float]:
    """Damps the step until the cost falls. Returns the bundle, that fall, and the next damping."""
    cost = current.cost()
    while damping < _MOST_DAMPING:
        step = equations.step(damping)
        if -step @ equations.gradient < _SETTLED and damping <= _FIRST_DAMPING:
            break
        planes = current.planes.moved(step[current.bundle.columns[-1]])
        trial = Triangulation.of(current.bundle.moved(step), planes)
        gain = cost - trial.cost()
        if gain > 0:
            return trial.bundle, gain, damping / 30
        damping *= 20
    return current.bundle, 0.0, damping
