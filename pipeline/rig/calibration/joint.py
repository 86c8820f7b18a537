"""Refining the surface and every projector together. A projector is a third camera, and often
the one with the longest baseline."""

from dataclasses import replace
from itertools import pairwise

import numpy as np
from scipy import sparse

from cavebake.maths.geometry import Array

from .lens.fit import inliers_of, sigma_of
from .lens.model import LensModel, Sightings
from .surface.cloud import Cloud
from .surface.planes import Planes
from .surface.spline_surface import SplineSurface

Surface = Planes | SplineSurface

_ROUNDS = 5


def on_surface(surface: Surface, cloud: Cloud) -> Cloud:
    """The points that it accounts for, moved onto it."""
    nearness, misses = surface.basis(cloud) @ surface.values, surface.misses(cloud)
    return replace(cloud, nearness=nearness)[
        (nearness > 0) & (misses < max(5, 8 * np.median(misses)))
    ]


def sightings_of(cloud: Cloud, owner: int) -> Sightings:
    own = cloud[cloud.owners == owner]
    return Sightings(own.pixels, own.points, np.zeros(len(own.rays), int), np.arange(len(own.rays)))


def refined(
    surface: Surface, models: list[LensModel], cloud: Cloud
) -> tuple[Surface, list[LensModel], list[Array]]:
    """Gauss and Newton's method, on the stereo nearness and the projectors' pixels. Also
    returns each lens's covariance, which allows for the doubt in the surface."""
    cloud = cloud[np.argsort(cloud.owners, kind="stable")]
    cloud = cloud[surface.basis(cloud) @ surface.values > 0]
    basis, count = surface.basis(cloud), len(surface.values)
    ends = np.cumsum([count, *(len(model.free) for model in models)])
    stiffness = surface.stiffness()
    for _ in range(_ROUNDS):
        now = replace(cloud, nearness=np.maximum(basis @ surface.values, 1e-6))
        depths = (now.nearness - cloud.nearness) / cloud.spread
        scale = max(1.48 * np.median(abs(depths)), 1.0)
        weights = 1 / scale / np.sqrt(1 + (depths / (3 * scale)) ** 2)
        misses, by_nearness, by_lens = zip(
            *(_linearised(m, now, n) for n, m in enumerate(models)), strict=True
        )
        by_surface = basis[np.arange(len(depths)).repeat(2)] * np.concatenate(by_nearness)[:, None]
        slopes = sparse.block_array(
            [
                [basis * (weights / cloud.spread)[:, None], None],
                [by_surface, sparse.block_diag(by_lens)],
            ],
            format="csr",
        )
        normal = (slopes.T @ slopes).toarray()
        gradient = slopes.T @ np.concatenate([weights * depths, *misses])
        normal[:count, :count] += stiffness
        gradient[:count] += stiffness @ surface.values
        size = np.sqrt(np.diag(normal)) + 1e-12
        scaled = normal / size / size[:, None] + 1e-13 * np.eye(len(size))
        step = -np.linalg.solve(scaled, gradient / size) / size
        steps = np.split(step, ends)
        surface = surface.with_values(surface.values + steps[0])
        models = [model.moved(own) for model, own in zip(models, steps[1:-1], strict=True)]
    covariance = np.linalg.inv(scaled) / size / size[:, None]
    return surface, models, [covariance[a:b, a:b] for a, b in pairwise(ends)]


def _linearised(
    model: LensModel, cloud: Cloud, owner: int
) -> tuple[Array, Array, sparse.csr_array]:
    seen, nearness = sightings_of(cloud, owner), cloud.nearness[cloud.owners == owner, None]
    misses = model.misses(seen)
    nearer = model.misses(replace(seen, points=seen.points / (1 + 1e-6)))
    weights = inliers_of(misses)[:, None] / sigma_of(misses)
    by_lens = (weights[..., None] * model.slopes(seen)).reshape(misses.size, -1)
    by_nearness = weights * (nearer - misses) / (1e-6 * nearness)
    return (weights * misses).ravel(), by_nearness.ravel(), sparse.csr_array(by_lens)
