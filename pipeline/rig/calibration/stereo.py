"""A whole rig from a camera pair's photographs of its Gray codes (Johnson et al. 2007, 3.1)."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace

import numpy as np
from scipy.linalg import block_diag

from cavebake.artifacts.formats import Calibration, FittedProjector
from cavebake.errors import UserError
from cavebake.maths.geometry import Array, lengths, world_from_camera
from cavebake.pipeline.project.projector_schema import Optics
from cavebake.pipeline.project.rig_schema import Photographs
from cavebake.pipeline.project.units import METRES_PER_UNIT
from cavebake.threads import in_order

from .decoding.cameras import read_pair
from .decoding.matches import Decoded
from .decoding.stripes import read_stripes
from .joint import Surface, on_surface, refined, sightings_of
from .lens.fit import Fit, fit_from, fit_points
from .lens.model import LensModel, Sightings
from .surface.cloud import Cloud, triangulate
from .surface.planes import find_planes
from .surface.spline_surface import find_spline, loss_of

_EXPLAINED = 0.9  # of the points
_FOR_A_FIT = 2500  # points


def calibrate_rig(keys: Photographs, projectors: Mapping[str, Optics]) -> Calibration:
    """Of each projector only the size, the kind of lens and the image circle are read."""
    cloud = Cloud.joined(
        [_cloud(keys, name, p.size, n) for n, (name, p) in enumerate(projectors.items())]
    )
    surface, models = _surface(cloud, keys.shape), []
    placed = on_surface(surface, cloud)
    for number, (name, projector) in enumerate(projectors.items()):
        with _about(name):
            seen = _thinned(sightings_of(placed, number))
            models.append(
                fit_points(
                    seen.pixels, seen.points, projector.size, projector.lens == "fisheye"
                ).model
            )
    surface, models, _ = refined(surface, models, cloud)
    placed = on_surface(surface, cloud)
    models = [  # on the better surface, a lens may show more terms, or fewer
        fit_from([model], _thinned(sightings_of(placed, n)), projector.size).model
        for n, (model, projector) in enumerate(zip(models, projectors.values(), strict=True))
    ]
    surface, models, covariances = refined(surface, models, cloud)
    placed = on_surface(surface, cloud)
    rig_from_camera, fitted = world_from_camera(keys.look, keys.up) * [1, -1, -1], []
    for number, (name, projector) in enumerate(projectors.items()):
        with _about(name):
            fit = Fit(
                models[number],
                sightings_of(placed, number),
                projector.size,
                covariance=covariances[number],
            )
            fitted.append(_described(name, _in_the_rig(fit, rig_from_camera, keys), projector))
    notes = [f"{one.name}: {note}" for one in fitted for note in one.figures["notes"]]
    if (lost := 1 - len(placed.rays) / len(cloud.rays)) > 1 - _EXPLAINED:
        notes.append(
            f"{lost:.0%} of the points do not lie on {surface.words}. Try another `shape`."
        )
    triangles = surface.triangles(placed) @ rig_from_camera.T + keys.position
    return Calibration(triangles, surface.words, fitted, notes)


@contextmanager
def _about(name: str) -> Iterator[None]:
    try:
        yield
    except UserError as error:
        raise UserError(f"Projector '{name}': {error}") from None


def _cloud(keys: Photographs, name: str, size: tuple[int, int], number: int) -> Cloud:
    for folder in keys.folders_of(name):
        if not folder.is_dir():
            raise UserError(
                f"There is no folder {folder}. Put that camera's photographs of '{name}' there."
            )
    left, right = in_order(
        lambda folder: Decoded(read_stripes(folder, size)), keys.folders_of(name)
    )
    sizes = [(side.lit.shape[1], len(side.lit)) for side in (left, right)]
    pair = read_pair(keys.cameras, keys.camera_lens, METRES_PER_UNIT[keys.units], sizes)
    with _about(name):
        return triangulate(pair, left, right, size, number)


def _surface(cloud: Cloud, shape: str) -> Surface:
    planes = find_planes(cloud) if shape != "smooth" else None
    if shape == "planes":
        if planes is None:
            raise UserError('The photographs show no plane. Use the shape "smooth".')
        return planes
    if planes is None or planes.share_explained(cloud) < _EXPLAINED:
        return find_spline(cloud)
    if planes.are_distinct and len(planes.values) > 3:
        return planes
    spline = find_spline(cloud)
    return planes if loss_of(planes.misses(cloud)) < 1.5 * loss_of(spline.misses(cloud)) else spline


def _thinned(seen: Sightings) -> Sightings:
    return seen[np.random.default_rng(0).permutation(len(seen))[:_FOR_A_FIT]]


def _in_the_rig(fit: Fit, turn: Array, keys: Photographs) -> Fit:
    model, (axes, positions) = fit.model, fit.model.placed()
    moved = LensModel.of(
        model.fisheye, 1, np.zeros(2), axes @ turn.T, positions @ turn.T + keys.position
    )
    moved.values[:-6] = model.values[:-6]
    seen = replace(fit.seen, points=fit.seen.points @ turn.T + keys.position)
    change = block_diag(np.eye(len(model.free) - 3), turn)
    covariance = change @ fit.covariance @ change.T
    return Fit(moved.freed(model.terms, model.stretched), seen, fit.size, covariance=covariance)


def _described(name: str, fit: Fit, projector: Optics) -> FittedProjector:
    figures = fit.figures()
    if fit.model.fisheye:  # beyond the widest ray that was seen, it may give no light
        local = fit.model.local(fit.seen[fit.inliers])
        widest = np.degrees(np.arctan2(lengths(local[:, :2]), local[:, 2]).max())
        figures["image_circle"] = projector.image_circle or round(2 * float(widest), 2)
    misses = fit.model.misses(fit.seen)
    return FittedProjector(
        name, figures, fit.seen.pixels.astype(np.float32), misses.astype(np.float32)
    )
