"""The projectors of a bundle: what is known of each lens, a start, and the terms that it needs."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.special import chdtrc

from cavebake.maths.geometry import Array
from cavebake.pipeline.project.projector_schema import Optics
from cavebake.pipeline.rig.calibration.lens import estimates
from cavebake.pipeline.rig.calibration.lens.coverage import check_spread, is_flat
from cavebake.pipeline.rig.calibration.lens.fit import best_fit, sigma_of
from cavebake.pipeline.rig.calibration.lens.model import (
    ASPECT,
    CENTRE,
    DISTORTION,
    FOCAL,
    IDENTITY,
    LensModel,
    Observations,
    Prior,
    distortion_sigmas,
    most_terms,
)
from cavebake.pipeline.rig.optics.lens import make_lens


class _LensSigmas(NamedTuple):
    """The standard errors of a lens's prior."""

    focal: float  # as a fraction of it
    centre: tuple[float, float]  # as fractions of the image's size
    radial: float
    tangential: float


_STATED = _LensSigmas(focal=0.01, centre=(0.01, 0.01), radial=0.003, tangential=3e-4)
# Most lenses shift up or down only.
_USUAL = _LensSigmas(focal=0.5, centre=(0.15, 0.6), radial=0.2, tangential=0.003)
_USUAL_THROW_RATIO = 1.5
_USUAL_FISHEYE = 150.0  # degrees

FOCAL_KEYS = ("focal", "throw_ratio", "fov")
_CENTRE_KEYS = ("principal_point", "lens_shift")

_FOR_A_START = 400  # points
_ANAMORPHIC = 0.01  # pixels that are less out of square than this are square
_SIGNIFICANCE = 0.01  # at which terms of distortion are kept
_CONTRADICTING = 4.0  # standard errors


def start_projector(optics: Optics, observed: Observations) -> LensModel:
    """A plane shows neither the lens nor its side. The usual lens then stands in, and the key
    `mirrored` decides whether it is before the plane or behind it."""
    check_spread(observed.pixels, optics.size, optics.lens == "fisheye")
    sample = observed[np.random.default_rng(0).permutation(len(observed))[:_FOR_A_START]]
    stated = _stated_lens(optics)
    starts = estimates.resections(stated, sample, optics.mirrored)
    if not is_flat(sample.points):
        for found in estimates.from_points(sample, optics.size, stated.fisheye):
            starts.append(replace(found, prior=_prior_around(found, stated.prior, optics)))
    starts = [start.with_terms(max(stated.terms, 2), stated.is_anamorphic) for start in starts]
    model = best_fit(starts, sample)

    anamorphic = best_fit([model.with_terms(model.terms, True)], sample)
    is_closer = sigma_of(anamorphic.residuals(sample)) < sigma_of(model.residuals(sample)) / 2
    if is_closer and abs(anamorphic.values[ASPECT] - 1) > _ANAMORPHIC:
        model = anamorphic
    return model.with_pose(model.pose()).with_terms(most_terms(model.fisheye), model.is_anamorphic)


def without_idle_terms(optics: Optics, model: LensModel, covariance: Array) -> LensModel:
    """As few terms of distortion as leave no more than chance would (Wald's test)."""
    if optics.given("distortion"):
        return model
    first = int(np.searchsorted(model.free, DISTORTION.start))
    for terms in (0, 1, 2, 3) if model.fisheye else (0, 1, 2, 4):
        dropped = slice(first + terms, first + model.terms)
        values = model.values[model.free][dropped]
        chi_square = values @ np.linalg.solve(covariance[dropped, dropped], values)
        if chdtrc(len(values), chi_square) > _SIGNIFICANCE:
            return model.with_terms(terms, model.is_anamorphic)
    return model


def diagnose_keys(optics: Optics, model: LensModel) -> list[str]:
    """Where the photographs contradict what the user stated."""
    prior = _stated_lens(optics).prior
    is_off = abs(model.values - prior.mean) > _CONTRADICTING * prior.sigma
    keys: list[str] = []
    if is_off[FOCAL]:
        keys += optics.given(*FOCAL_KEYS)
    if is_off[CENTRE].any():
        keys += optics.given(*_CENTRE_KEYS)
    if optics.mirrored != (np.linalg.det(model.axes[0]) < 0):
        keys += optics.given("mirrored")
    return [f"The photographs contradict its {key}, and were believed. Check it." for key in keys]


def _stated_lens(optics: Optics) -> LensModel:
    """With its prior, and no pose."""
    fisheye = optics.lens == "fisheye"
    usual = {"fov": _USUAL_FISHEYE} if fisheye else {"throw_ratio": _USUAL_THROW_RATIO}
    lens = make_lens(optics if optics.given(*FOCAL_KEYS) else optics.model_copy(update=usual))
    model = LensModel.of(fisheye, lens.fx, np.array([lens.cx, lens.cy]), [IDENTITY])
    model.values[ASPECT] = lens.fy / lens.fx
    model.values[DISTORTION] = lens.k[:5]

    def sigmas_of(*keys: str) -> _LensSigmas:
        return _STATED if optics.given(*keys) else _USUAL

    focal = sigmas_of(*FOCAL_KEYS).focal
    terms = sigmas_of("distortion")
    errors = np.r_[
        focal * lens.fx,
        focal,
        np.multiply(sigmas_of(*_CENTRE_KEYS).centre, optics.size),
        distortion_sigmas(fisheye, terms.radial, terms.tangential),
        [np.inf] * 6,
    ]
    model = replace(model, prior=Prior(model.values, errors))
    return model.with_terms(min(len(optics.distortion), 5), lens.fx != lens.fy)


def _prior_around(found: LensModel, prior: Prior, optics: Optics) -> Prior:
    """Where there is depth, the usual focal length is no better a guess than the one found."""
    if optics.given(*FOCAL_KEYS):
        return prior
    scales = np.ones(len(prior.mean))
    scales[FOCAL] = found.values[FOCAL] / prior.mean[FOCAL]
    return Prior(scales * prior.mean, scales * prior.sigma)
