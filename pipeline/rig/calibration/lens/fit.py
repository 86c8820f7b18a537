"""Fitting a lens: least squares without the outliers, with as many terms as the data support."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.optimize import least_squares

from cavebake.errors import UserError
from cavebake.maths.geometry import Array, lengths
from cavebake.pipeline.rig.calibration.lens import estimates
from cavebake.pipeline.rig.calibration.lens.coverage import check_depth, check_spread
from cavebake.pipeline.rig.calibration.lens.model import (
    ASPECT,
    CENTRE,
    DISTORTION,
    FOCAL,
    INDEPENDENT_POINTS,
    POSITION,
    ROTATION,
    LensModel,
    Observations,
)

FEWEST_POINTS = 12

_OUTLYING = 4.0  # standard deviations
_LEAST_SIGMA = 0.02  # pixels
_RAYLEIGH_MEDIAN = 1.1774  # the median length of a round Gaussian, in standard deviations
_FOLDS = 5
_ROUNDS = 6  # of choosing the inliers, or of estimating the noise
_MOST_EVALUATIONS = 150

# The relative fall in cost at which a fit ends. A lens that only a prior holds creeps along a
# valley, where nothing is to be gained.
_TOLERANCE = 1e-7
_TOLERANCE_WITH_PRIOR = 1e-3

# The focal length's standard error, as a fraction.
_DOUBTFUL = 0.01
_USELESS = 0.05

# RMS, as a fraction of the image's diagonal.
_POOR = 0.001
_NO_FIT = 0.01


@dataclass(frozen=True)
class Fit:
    model: LensModel
    observed: Observations
    size: tuple[int, int]
    tolerance: float = 0.0  # pixels: no smaller residual is an outlier
    # The standard errors of the model's values, if they were fitted with the surface. A vague lens
    # then does no harm: all those that fit light the same points of it.
    joint_errors: Array | None = None

    @property
    def inliers(self) -> Array:
        return _inliers(self.model, self.observed, self.tolerance)

    def figures(self) -> dict[str, Any]:
        """The projector's keys, then how far to trust them. Refuses a fit that means nothing."""
        inliers = self.observed[self.inliers]
        rms = _rms(self.model.residuals(inliers))
        errors = self.joint_errors
        if errors is None:
            errors = _standard_errors(self.model, inliers)
        notes = self._diagnose(inliers, rms, errors)
        keys = self.model.keys()
        return {
            "size": [*self.size],
            **keys,
            "rms": round(rms, 4),
            "held_out_rms": round(_cross_validated_rms(self.model, inliers), 4),
            "points": len(inliers),
            "outliers": len(self.observed) - len(inliers),
            "uncertainty": {
                "focal": _short(errors[FOCAL]),
                "aspect": _short(errors[ASPECT]),
                "principal_point": [*map(_short, errors[CENTRE])],
                "distortion": [*map(_short, errors[DISTORTION][: len(keys["distortion"])])],
                "position": [*map(_short, errors[POSITION])],
                "degrees": [*map(_short, np.degrees(errors[ROTATION]))],
            },
            "notes": notes,
        }

    def _diagnose(self, inliers: Observations, rms: float, errors: Array) -> list[str]:
        """Notes, or a refusal."""
        focal = self.model.values[FOCAL]
        relative_rms = rms / np.hypot(*self.size)
        focal_error = errors[FOCAL] / abs(focal) if self.joint_errors is None else 0
        if not relative_rms < _NO_FIT or focal <= 0:
            raise UserError(
                f"no lens of this kind fits: it misses by {rms:.3g} px. "
                "Check the kind of lens, and the pairs."
            )
        if not focal_error < _USELESS:
            raise UserError(
                "the data cannot fix the lens: its focal length is uncertain by "
                f"{focal_error:.0%}. Add points at other distances, or boards at other tilts."
            )
        notes = check_spread(inliers.pixels, self.size, self.model.fisheye)
        if focal_error > _DOUBTFUL:
            notes.append(
                f"The focal length is uncertain by {focal_error:.1%}. "
                "Add points at other distances."
            )
        if relative_rms > _POOR:
            notes.append(
                f"The lens fits poorly, by {rms:.2g} px. Check its kind, and the measurements."
            )
        if len(inliers) < 0.75 * len(self.observed):
            notes.append(
                f"Only {len(inliers)} of {len(self.observed)} points fit. Look at the residuals."
            )
        return notes


def fit_points(pixels: Array, points: Array, size: tuple[int, int], fisheye: bool) -> Fit:
    count = len(np.unique(points, axis=0))
    if count < FEWEST_POINTS:
        raise UserError(
            f"{count} points cannot fix a lens. Give {FEWEST_POINTS} or more; 50 are good."
        )
    check_spread(pixels, size, fisheye)
    check_depth(points)
    observed = Observations.of(pixels, points)
    fit = fit_from(estimates.from_points(observed, size, fisheye), observed, size)
    check_depth(points[fit.inliers])
    return fit


def fit_from(
    starts: list[LensModel], observed: Observations, size: tuple[int, int], tolerance: float = 0.0
) -> Fit:
    """The fullest model finds the outliers. The information criterion then chooses the terms."""
    model = best_fit([start.with_terms(2, False) for start in starts], observed, tolerance)
    term_counts = [0, 1, 2, 3, 4] if model.fisheye else [0, 1, 2, 4, 5]
    term_counts = [terms for terms in term_counts if 10 + terms <= len(observed)]
    fullest = model.with_terms(term_counts[-1], len(observed) > 2 * FEWEST_POINTS)
    fullest = _refine_robustly(fullest, observed, tolerance)
    inliers = observed[_inliers(fullest, observed, tolerance)]
    candidates = [
        refine(fullest.with_terms(terms, is_anamorphic), inliers)
        for terms in term_counts
        for is_anamorphic in (False, True)
    ]
    best = min(candidates, key=lambda candidate: _bic(candidate, inliers))
    return Fit(_refine_robustly(best, observed, tolerance), observed, size, tolerance)


def best_fit(starts: list[LensModel], observed: Observations, tolerance: float = 0.0) -> LensModel:
    """Of these starts, after each has been refined."""
    if not starts:
        raise UserError("no lens fits the points. Check that each pixel goes with its point.")
    models = [_refine_robustly(start, observed, tolerance) for start in starts]
    return min(models, key=lambda model: estimates.robust_loss(model, observed))


def refine(model: LensModel, observed: Observations) -> LensModel:
    """The noise weighs the prior against the residuals, so the fit is repeated while it falls."""
    if np.isinf(model.prior.sigma).all():
        return _minimise(model, observed, 0.0, _TOLERANCE)
    correlation = np.sqrt(max(len(observed) / INDEPENDENT_POINTS, 1))
    noise = sigma_of(model.residuals(observed))
    for _ in range(_ROUNDS):
        model = _minimise(model, observed, correlation * noise, _TOLERANCE_WITH_PRIOR)
        assumed = noise
        noise = sigma_of(model.residuals(observed))
        if noise > 0.8 * assumed:
            break
    return model


def inliers_of(residuals: Array, unknowns: int = 0) -> Array:
    """Many unknowns leave smaller residuals than the noise, so the bound is wider."""
    bound = _OUTLYING * sigma_of(residuals) * (1 + unknowns / len(residuals))
    return lengths(residuals) < bound


def sigma_of(residuals: Array) -> float:
    return max(float(np.median(lengths(residuals))) / _RAYLEIGH_MEDIAN, _LEAST_SIGMA)


def _minimise(model: LensModel, observed: Observations, noise: float, ftol: float) -> LensModel:
    weights = noise / model.prior.sigma[model.free]
    from_prior = (model.values - model.prior.mean)[model.free]

    def residuals(step: Array) -> Array:
        return np.r_[model.moved(step).residuals(observed).ravel(), weights * (from_prior + step)]

    def jacobian(step: Array) -> Array:
        return np.vstack([model.moved(step).jacobian(observed), np.diag(weights)])

    # The unknown is a step: MINPACK measures progress against the size of the scaled unknowns,
    # which a tight prior would swamp.
    solution = least_squares(
        residuals,
        np.zeros(len(weights)),
        jacobian,
        method="lm",
        x_scale="jac",
        ftol=ftol,
        max_nfev=_MOST_EVALUATIONS,
    )
    return model.moved(solution.x)


def _inliers(model: LensModel, observed: Observations, tolerance: float) -> Array:
    residuals = model.residuals(observed)
    return inliers_of(residuals, len(model.free)) | (lengths(residuals) < tolerance)


def _refine_robustly(model: LensModel, observed: Observations, tolerance: float) -> LensModel:
    fitted_to = np.zeros(len(observed), bool)
    for _ in range(_ROUNDS):
        inliers = _inliers(model, observed, tolerance)
        if (inliers == fitted_to).all():
            break
        model = refine(model, observed[inliers])
        fitted_to = inliers
    return model


def _bic(model: LensModel, observed: Observations) -> float:
    """Schwarz's criterion. Past a few hundred points, errors are no longer independent."""
    count = 2 * min(len(observed), 1000)
    variance = _rms(model.residuals(observed)) ** 2 + 1e-8
    return count * np.log(variance) + len(model.free) * np.log(count)


def _standard_errors(model: LensModel, observed: Observations) -> Array:
    """One for each of the model's values; 0 for those that were not fitted."""
    jacobian = model.jacobian(observed)
    scales = np.linalg.norm(jacobian, axis=0) + 1e-30
    _, singular_values, directions = np.linalg.svd(jacobian / scales, full_matrices=False)
    freedom = max(len(jacobian) - len(scales), 1)
    variance = max(np.sum(model.residuals(observed) ** 2) / freedom, 1e-6)
    errors = np.zeros(len(model.values))
    errors[model.free] = lengths(directions.T / (singular_values + 1e-15)) / scales
    return np.sqrt(variance) * errors


def _cross_validated_rms(model: LensModel, observed: Observations) -> float:
    folds = np.random.default_rng(0).permutation(len(observed)) % _FOLDS
    held_out = [
        refine(model, observed[folds != fold]).residuals(observed[folds == fold])
        for fold in range(_FOLDS)
    ]
    return _rms(np.concatenate(held_out))


def _rms(residuals: Array) -> float:
    return float(np.sqrt(np.sum(residuals**2) / len(residuals)))


def _short(value: float) -> float:
    return float(f"{value:.2g}")
