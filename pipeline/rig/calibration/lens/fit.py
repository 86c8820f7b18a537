"""Fitting a lens: least squares without the outliers, with as many terms as the data support."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from cavebake.errors import UserError
from cavebake.maths.geometry import Array, lengths
from cavebake.pipeline.rig.calibration.lens import starts
from cavebake.pipeline.rig.calibration.lens.coverage import check_depth, check_spread
from cavebake.pipeline.rig.calibration.lens.model import (
    ASPECT,
    CENTRE,
    DISTORTION,
    FOCAL,
    INDEPENDENT_POINTS,
    POSES,
    LensModel,
    Sightings,
)

FEWEST_POINTS = 12

_OUTLYING = 4.0  # standard deviations
_LEAST_SIGMA = 0.02  # pixels
_MEDIAN_MISS = 1.1774  # of a round Gaussian
_FOLDS = 5
_DOUBTFUL, _USELESS = 0.01, 0.05  # the focal length's standard error, as a fraction
_POOR, _NO_FIT = 0.001, 0.01  # RMS, as a fraction of the image's diagonal


@dataclass(frozen=True)
class Fit:
    model: LensModel
    seen: Sightings
    size: tuple[int, int]
    harmless: float = 0.0  # pixels: no smaller miss is an outlier
    # Of the model's values, if they were fitted with the surface. A vague lens then does no harm:
    # all those that fit light the same points of it.
    errors: Array | None = None

    @property
    def inliers(self) -> Array:
        return _kept(self.model, self.seen, self.harmless)

    def figures(self) -> dict[str, Any]:
        """The projector's keys, then how far to trust them. Refuses a fit that means nothing."""
        inliers = self.seen[self.inliers]
        rms = _rms(self.model.misses(inliers))
        errors = _errors(self.model, inliers) if self.errors is None else self.errors
        doubt, poorness = errors[FOCAL] / abs(self.model.values[FOCAL]), rms / np.hypot(*self.size)
        if not poorness < _NO_FIT or self.model.values[FOCAL] <= 0:
            raise UserError(
                f"no lens of this kind fits: it misses by {rms:.3g} px. "
                "Check the kind of lens, and the pairs."
            )
        if self.errors is None and not doubt < _USELESS:
            raise UserError(
                f"the data cannot fix the lens: its focal length is uncertain by {doubt:.0%}. "
                "Add points at other distances, or boards at other tilts."
            )
        notes = check_spread(inliers.pixels, self.size, self.model.fisheye)
        if self.errors is None and doubt > _DOUBTFUL:
            notes.append(
                f"The focal length is uncertain by {doubt:.1%}. Add points at other distances."
            )
        if poorness > _POOR:
            notes.append(
                f"The lens fits poorly, by {rms:.2g} px. Check its kind, and the measurements."
            )
        if len(inliers) < 0.75 * len(self.seen):
            notes.append(
                f"Only {len(inliers)} of {len(self.seen)} points fit. Look at the residuals."
            )
        keys = self.model.keys()
        return {"size": [*self.size], **keys} | {
            "rms": round(rms, 4),
            "held_out_rms": round(_held_out(self.model, inliers), 4),
            "points": len(inliers),
            "outliers": len(self.seen) - len(inliers),
            "uncertainty": {
                "focal": _short(errors[FOCAL]),
                "aspect": _short(errors[ASPECT]),
                "principal_point": [*map(_short, errors[CENTRE])],
                "distortion": [*map(_short, errors[DISTORTION][: len(keys["distortion"])])],
                "position": [*map(_short, errors[POSES + 3 : POSES + 6])],
                "degrees": [*map(_short, np.degrees(errors[POSES : POSES + 3]))],
            },
            "notes": notes,
        }


def fit_points(pixels: Array, points: Array, size: tuple[int, int], fisheye: bool) -> Fit:
    if (count := len(np.unique(points, axis=0))) < FEWEST_POINTS:
        raise UserError(
            f"{count} points cannot fix a lens. Give {FEWEST_POINTS} or more; 50 are good."
        )
    check_spread(pixels, size, fisheye)
    check_depth(points)
    seen = Sightings.of(pixels, points)
    fit = fit_from(starts.from_points(seen, size, fisheye), seen, size)
    check_depth(points[fit.inliers])
    return fit


def fit_from(
    models: list[LensModel], seen: Sightings, size: tuple[int, int], harmless: float = 0.0
) -> Fit:
    model = likeliest([model.freed(2, False) for model in models], seen, harmless)
    counts = [0, 1, 2, 3, 4] if model.fisheye else [0, 1, 2, 4, 5]
    counts = [terms for terms in counts if 10 + terms <= len(seen)]
    model = _robustly(model.freed(counts[-1], len(seen) > 2 * FEWEST_POINTS), seen, harmless)
    inliers = seen[_kept(model, seen, harmless)]
    tried = [
        adjusted(model.freed(terms, stretched), inliers)
        for terms in counts
        for stretched in (False, True)
    ]
    return Fit(
        _robustly(min(tried, key=lambda m: _information(m, inliers)), seen, harmless),
        seen,
        size,
        harmless,
    )


def inliers_of(misses: Array, unknowns: int = 0) -> Array:
    """Many unknowns leave smaller misses than the noise, so the bound is wider."""
    return lengths(misses) < _OUTLYING * sigma_of(misses) * (1 + unknowns / len(misses))


def sigma_of(misses: Array) -> float:
    return max(float(np.median(lengths(misses))) / _MEDIAN_MISS, _LEAST_SIGMA)


def adjusted(model: LensModel, seen: Sightings) -> LensModel:
    """Levenberg and Marquardt's method."""
    misses, damping = model.misses(seen), 1e-6
    prior = (
        model.prior if model.prior is not None else np.full((2, len(model.values)), [[0], [np.inf]])
    )
    (mean, doubt), worth = prior[:, model.free], min(INDEPENDENT_POINTS / len(seen), 1)

    def cost_of(model: LensModel, misses: Array) -> float:
        return float(np.sum(misses**2) + pull @ (model.values[model.free] - mean) ** 2)

    for _ in range(100):
        pull = (sigma_of(misses) / doubt) ** 2 / worth
        slopes, cost = model.slopes(seen).reshape(2 * len(seen), -1), cost_of(model, misses)
        normal = slopes.T @ slopes + np.diag(pull)
        gradient = slopes.T @ misses.ravel() + pull * (model.values[model.free] - mean)
        while damping < 1e8:
            trial = model.moved(
                -np.linalg.solve(normal + np.diag(damping * np.diag(normal) + 1e-30), gradient)
            )
            if cost_of(trial, after := trial.misses(seen)) < cost:
                model, misses, damping = trial, after, damping / 30
                break
            damping *= 10
        # A lens that only a prior holds creeps along a valley, where nothing is to be gained.
        if cost_of(model, misses) > (1 - (1e-7 if model.prior is None else 1e-3)) * cost:
            break
    return model


def likeliest(models: list[LensModel], seen: Sightings, harmless: float = 0.0) -> LensModel:
    """Of these starts, after each has been fitted."""
    if not models:
        raise UserError("no lens fits the points. Check that each pixel goes with its point.")
    models = [_robustly(model, seen, harmless) for model in models]
    return min(models, key=lambda m: float(np.log1p(lengths(m.misses(seen))).sum()))


def _kept(model: LensModel, seen: Sightings, harmless: float) -> Array:
    misses = model.misses(seen)
    return inliers_of(misses, len(model.free)) | (lengths(misses) < harmless)


def _robustly(model: LensModel, seen: Sightings, harmless: float) -> LensModel:
    inliers = np.zeros(len(seen), bool)
    for _ in range(6):
        if ((now := _kept(model, seen, harmless)) == inliers).all():
            break
        model, inliers = adjusted(model, seen[now]), now
    return model


def _information(model: LensModel, seen: Sightings) -> float:
    """Schwarz's criterion. Past a few hundred points, errors are no longer independent."""
    count = 2 * min(len(seen), 1000)
    return count * np.log(_rms(model.misses(seen)) ** 2 + 1e-8) + len(model.free) * np.log(count)


def _errors(model: LensModel, seen: Sightings) -> Array:
    """One standard error for each of the model's values; 0 for those that were not fitted."""
    slopes, errors = model.slopes(seen).reshape(2 * len(seen), -1), np.zeros(len(model.values))
    scales = np.linalg.norm(slopes, axis=0) + 1e-30
    _, sizes, directions = np.linalg.svd(slopes / scales, full_matrices=False)
    variance = np.sum(model.misses(seen) ** 2) / max(len(slopes) - len(scales), 1)
    errors[model.free] = (
        np.sqrt(max(variance, 1e-6)) * lengths(directions.T / (sizes + 1e-15)) / scales
    )
    return errors


def _held_out(model: LensModel, seen: Sightings) -> float:
    fold = np.random.default_rng(0).permutation(len(seen)) % _FOLDS
    return _rms(
        np.concatenate(
            [adjusted(model, seen[fold != n]).misses(seen[fold == n]) for n in range(_FOLDS)]
        )
    )


def _rms(misses: Array) -> float:
    return float(np.sqrt(np.sum(misses**2) / len(misses)))


def _short(value: float) -> float:
    return float(f"{value:.2g}")
