"""The projectors of a bundle: what is known of each lens, a start, and the terms that it needs."""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy.special import chdtrc

from cavebake.maths.geometry import Array
from cavebake.pipeline.project.projector_schema import Optics
from cavebake.pipeline.rig.calibration.lens import starts
from cavebake.pipeline.rig.calibration.lens.coverage import check_spread, is_flat
from cavebake.pipeline.rig.calibration.lens.fit import likeliest, sigma_of
from cavebake.pipeline.rig.calibration.lens.model import (
    ASPECT,
    CENTRE,
    DISTORTION,
    FOCAL,
    POSES,
    LensModel,
    Sightings,
    distortion_doubts,
)
from cavebake.pipeline.rig.optics.lens import make_lens

_FOR_A_START = 400  # points
_USUAL_THROW_RATIO, _USUAL_FISHEYE = 1.5, 150.0
# Standard errors of what a user states, and of what is usual. They are fractions of the focal
# length, and for the principal point of the image's size: most lenses shift up or down only.
_STATED: dict[str, Any] = {"focal": 0.01, "centre": (0.01, 0.01), "radial": 0.003, "skewed": 3e-4}
_USUAL: dict[str, Any] = {"focal": 0.5, "centre": (0.15, 0.6), "radial": 0.2, "skewed": 0.003}
_ANAMORPHIC = 0.01  # pixels that are less out of square than this are square
_CHANCE = 0.01


def start_projector(optics: Optics, seen: Sightings) -> LensModel:
    """A plane shows neither the lens nor its side. The usual lens then stands in, and the key
    `mirrored` decides whether it is before the plane or behind it."""
    check_spread(seen.pixels, optics.size, optics.lens == "fisheye")
    seen, lens = seen[np.random.default_rng(0).permutation(len(seen))[:_FOR_A_START]], _lens(optics)
    tried = starts.posed(lens, seen, optics.mirrored)
    if not is_flat(seen.points):
        found = starts.from_points(seen, optics.size, lens.fisheye)
        tried += [_believing(optics, lens, model) for model in found]
    model = likeliest([model.freed(max(lens.terms, 2), lens.stretched) for model in tried], seen)
    stretched = likeliest([model.freed(model.terms, True)], seen)
    is_closer = sigma_of(stretched.misses(seen)) < sigma_of(model.misses(seen)) / 2
    if is_closer and abs(stretched.values[ASPECT] - 1) > _ANAMORPHIC:
        model = stretched
    axes, positions = model.placed()
    model = replace(model, values=np.r_[model.values[:POSES], 0, 0, 0, positions[0]], axes=axes)
    return model.freed(4 if model.fisheye else 5, model.stretched)


def without_idle_terms(optics: Optics, model: LensModel, covariance: Array) -> LensModel:
    """As few terms of distortion as leave no more than chance would (Wald's test)."""
    if optics.given("distortion"):
        return model
    first = int(np.searchsorted(model.free, DISTORTION.start))
    for terms in (0, 1, 2, 3) if model.fisheye else (0, 1, 2, 4):
        rest = slice(first + terms, first + model.terms)
        values = model.values[model.free][rest]
        if chdtrc(len(values), values @ np.linalg.solve(covariance[rest, rest], values)) > _CHANCE:
            return model.freed(terms, model.stretched)
    return model


def doubts_of_keys(optics: Optics, model: LensModel) -> list[str]:
    """Where the photographs contradict what the user stated."""
    mean, doubt = _lens(optics).prior[:, :POSES]  # type: ignore[index]
    is_off = abs(model.values[:POSES] - mean) > 4 * doubt
    keys = optics.given("focal", "throw_ratio", "fov") * bool(is_off[FOCAL])
    keys += optics.given("principal_point", "lens_shift") * bool(is_off[CENTRE].any())
    keys += optics.given("mirrored") * bool(optics.mirrored != (np.linalg.det(model.axes[0]) < 0))
    return [f"The photographs contradict its {key}, and were believed. Check it." for key in keys]


def _lens(optics: Optics) -> LensModel:
    """With its prior, and no pose."""
    has_width, fisheye = optics.given("focal", "throw_ratio", "fov"), optics.lens == "fisheye"
    usual = {"fov": _USUAL_FISHEYE} if fisheye else {"throw_ratio": _USUAL_THROW_RATIO}
    lens = make_lens(optics if has_width else optics.model_copy(update=usual))
    model = LensModel.of(
        fisheye, lens.fx, np.array([lens.cx, lens.cy]), np.eye(3)[None], np.zeros((1, 3))
    )
    model.values[ASPECT], model.values[DISTORTION] = lens.fy / lens.fx, lens.k[:5]
    focal, centre, terms = (
        _STATED if given else _USUAL
        for given in (
            has_width,
            optics.given("principal_point", "lens_shift"),
            optics.given("distortion"),
        )
    )
    errors = np.r_[
        focal["focal"] * lens.fx, focal["focal"], np.multiply(centre["centre"], optics.size),
        distortion_doubts(fisheye, terms["radial"], terms["skewed"]),
        [np.inf] * 6,
    ]  # fmt: skip
    model = replace(model, prior=np.array([model.values, errors]))
    return model.freed(min(len(optics.distortion), 5), lens.fx != lens.fy)


def _believing(optics: Optics, lens: LensModel, found: LensModel) -> LensModel:
    """Where there is depth, the usual focal length is no better a guess than the one found."""
    assert lens.prior is not None
    prior = lens.prior.copy()
    if not optics.given("focal", "throw_ratio", "fov"):
        prior[:, FOCAL] *= found.values[FOCAL] / prior[0, FOCAL]
    return replace(found, prior=prior)
