"""A first bundle: the tracks, where each camera stood, and from those the points."""

from dataclasses import replace

import numpy as np
from scipy.spatial.transform import Rotation

from cavebake.errors import UserError
from cavebake.maths.geometry import Array, dots, lengths, unit, world_from_camera
from cavebake.pipeline.importers.pictures.photographs import as_stored
from cavebake.pipeline.project.calibration_schema import FEWEST_MARKS, Photographs
from cavebake.pipeline.rig.calibration.decoding.shots import Shot
from cavebake.pipeline.rig.calibration.joint.bundle import Bundle, Station, Tracks
from cavebake.pipeline.rig.calibration.joint.cameras import StatedCamera
from cavebake.pipeline.rig.calibration.lens import estimates
from cavebake.pipeline.rig.calibration.lens.fit import best_fit, refine
from cavebake.pipeline.rig.calibration.lens.model import (
    CENTRE,
    FIXED,
    FOCAL,
    IDENTITY,
    POSES,
    LensModel,
    Observations,
    Pose,
    Prior,
)
from cavebake.pipeline.rig.calibration.surface.shapes import NO_PATCH, KnownSurface

_BEST_MATCH = 0.7  # of the usual standard error: no match is believed to be better
_LOOK_SIGMA = np.radians(2)  # of a camera that was placed by hand
_POSITION_SIGMA = 0.05  # metres, likewise
_FEWEST = 100  # tracks of a projector
_FEWEST_SHARED = 50  # tracks that join a place to the others
_WORST_MEETING = np.radians(1)  # between a pair's rays; a poor calibration gives a fifth
_LEAST_SINE = 0.1  # from the baseline, along which there is no parallax
_LEAST_PARALLAX = np.radians(0.3)
_WORST_MARK = 0.05  # of the focal length, before any distortion is known


def first_bundle(
    keys: Photographs,
    names: list[str],
    shots: list[Shot],
    cameras: list[StatedCamera],
    known: KnownSurface | None,
) -> Bundle:
    bundle = _in_first_place(keys, shots, cameras, has_surface=known is not None)
    bundle = _with_points_of(0, bundle, known, names)
    waiting = [*range(1, len(keys.photographs))]
    while waiting:
        place = max(waiting, key=lambda place: _is_shared(bundle, place).sum())
        waiting.remove(place)
        stations = [*bundle.stations]
        stations[place] = Station.at(_joined(bundle, place, keys))
        bundle = _with_points_of(place, replace(bundle, stations=stations), known, names)
    bundle = bundle.only(np.isfinite(bundle.tracks.points[:, 0]))

    for name, count in zip(
        names, np.bincount(bundle.tracks.projectors, minlength=len(names)), strict=True
    ):
        if count >= _FEWEST:
            continue
        if len(cameras) == 2:
            fault = "the two cameras see too little of it in common. Aim both at its picture."
        else:
            fault = "its picture is not on the rig's `surface`. Check that, and the camera's place."
        raise UserError(f"Projector '{name}': {fault}")
    return bundle


def _in_first_place(
    keys: Photographs, shots: list[Shot], cameras: list[StatedCamera], has_surface: bool
) -> Bundle:
    """Every station starts at the first, and no track has its point."""
    marks = _marks(keys, shots, cameras[0])
    models = [camera.model for camera in cameras]
    axes = (world_from_camera(keys.look, keys.up) * [1, -1, -1]).T
    stated = Pose(axes, np.array(keys.position))
    if len(marks):
        found = _from_marks(models[0], marks[marks.poses == 0])
        first = Station.at(found.pose())
        models[0] = models[0].with_focal(found.values[FOCAL])
    elif has_surface:
        first = Station.at(stated, _LOOK_SIGMA, _POSITION_SIGMA)
    else:
        # `look` is the ray of the stated principal point, so that a better one turns nothing. A
        # mark on that ray holds the pitch and the yaw.
        first = Station.at(stated, FIXED, FIXED)
        first.prior.sigma[:2] = np.inf
        marks = Observations.of(models[0].values[None, CENTRE], stated.position + axes[2:])
    places = len(keys.photographs)
    return Bundle(models, [first] * places, marks, _tracks(shots, cameras, places))


def _tracks(shots: list[Shot], cameras: list[StatedCamera], places: int) -> Tracks:
    sigmas = [shot.matches.sigma[shot.matches.known] for shot in shots]
    usual_sigma = np.median(np.concatenate(sigmas))
    views = places * len(cameras)
    parts = []
    for projector in sorted({shot.projector for shot in shots}):
        own = [shot for shot in shots if shot.projector == projector]
        grid = own[0].matches.projector
        tracks = Tracks(
            projectors=np.full(len(grid), projector),
            grid_indices=np.arange(len(grid)),
            pixels=grid,
            seen=np.zeros((len(grid), views, 2)),
            weights=np.zeros((len(grid), views)),
            magnification=np.full(len(grid), np.inf),
            points=np.full((len(grid), 3), np.nan),
            patches=np.full(len(grid), NO_PATCH),
        )
        for shot in own:
            view = shot.view(len(cameras))
            pixels = cameras[shot.camera].undistorted(shot.matches.camera)
            known = shot.matches.known & np.isfinite(pixels).all(axis=1)
            relative_sigmas = shot.matches.sigma[known] / usual_sigma
            magnification = np.sqrt(abs(np.linalg.det(shot.matches.jacobians[known])))
            tracks.seen[known, view] = pixels[known]
            tracks.weights[known, view] = 1 / np.maximum(relative_sigmas, _BEST_MATCH)
            tracks.magnification[known] = np.minimum(tracks.magnification[known], magnification)
        parts.append(vars(tracks).values())
    return Tracks(*map(np.concatenate, zip(*parts, strict=True)))


def _marks(keys: Photographs, shots: list[Shot], camera: StatedCamera) -> Observations:
    pixels = [np.zeros((0, 2))]
    points = [np.zeros((0, 3))]
    places: list[int] = []
    for place in range(len(keys.photographs)):
        if marks := keys.marks_of(place):
            there = [shot for shot in shots if shot.place == place]
            white = min(there, key=lambda shot: shot.camera).white
            stored = as_stored(white, np.array([mark.pixel for mark in marks]))
            pixels.append(camera.undistorted(stored))
            points.append(np.array([mark.point for mark in marks]))
            places += [place] * len(marks)
    ids = np.arange(len(places))
    return Observations(np.vstack(pixels), np.vstack(points), np.array(places, int), ids)


def _from_marks(camera: LensModel, marks: Observations) -> LensModel:
    """The camera in the rig. Its focal length is found too, as far as its prior leaves it open."""
    extents = np.linalg.svd(marks.points - marks.points.mean(axis=0))[1]
    if extents[1] <= 0.02 * extents[0]:
        raise UserError(
            "The marks lie in a line. Choose points far apart, such as a screen's corners."
        )
    mean, sigma = camera.prior
    sigma = np.r_[sigma[: CENTRE.start], [FIXED] * (POSES - CENTRE.start), [np.inf] * 6]
    lens = replace(camera, prior=Prior(mean, sigma)).with_terms(0, False)
    focals = mean[FOCAL] * np.exp(sigma[FOCAL] / mean[FOCAL] * np.array([0, -2, 2]))
    candidates = [
        refine(start, marks)
        for focal in focals
        for start in estimates.resections(lens.with_focal(focal), marks, mirrored=False)
        if np.linalg.det(start.axes[0]) > 0
    ]

    def worst_residual(model: LensModel) -> float:
        return float(lengths(model.residuals(marks)).max())

    # Of those that fit to the same whole pixel, the first has the likeliest focal length.
    best = min(candidates, key=lambda model: round(worst_residual(model)))
    if not worst_residual(best) < _WORST_MARK * best.values[FOCAL]:
        raise UserError(
            f"No camera sees the marks so: one is {worst_residual(best):.0f} pixels off. Check "
            "that each pixel goes with its point, and is counted from the photograph's top left."
        )
    return best


def _is_shared(bundle: Bundle, place: int) -> Array:
    """(N,): seen from there, and from a place that has been joined."""
    return bundle.is_seen_from(place) & np.isfinite(bundle.tracks.points[:, 0])


def _joined(bundle: Bundle, place: int, keys: Photographs) -> Pose:
    """By the points that other places have seen, or else by its own marks."""
    shared = bundle.tracks[_is_shared(bundle, place)]
    camera = bundle.cameras[0]
    if len(shared) < _FEWEST_SHARED:
        marks = bundle.marks[bundle.marks.poses == place]
        if len(marks) < FEWEST_MARKS:
            raise UserError(
                f"{keys.photographs[place]} shares no part of a picture with the other folders. "
                f"Let neighbouring places see some of one projector, or give it {FEWEST_MARKS} "
                "marks."
            )
        return _from_marks(camera, Observations.of(marks.pixels, marks.points)).pose()
    if len(bundle.cameras) == 2:
        at_origin = replace(bundle, stations=[Station.at(IDENTITY)] * len(bundle.stations))
        return _rigid_fit(_intersect_rays(at_origin, place, shared)[0], shared.points)
    observed = Observations.of(shared.seen[:, place], shared.points)
    only_pose = Prior(camera.values, np.r_[[FIXED] * POSES, [np.inf] * 6])
    lens = replace(camera, prior=only_pose).with_terms(0, False)
    return best_fit(estimates.resections(lens, observed, mirrored=False), observed).pose()


def _rigid_fit(local: Array, in_rig: Array) -> Pose:
    """Kabsch's method, each time on the better half of the points. `local` may hold NaN."""
    kept = np.isfinite(local[:, 0])
    for _ in range(3):
        local_middle = local[kept].mean(axis=0)
        middle = in_rig[kept].mean(axis=0)
        rotation = Rotation.align_vectors(local[kept] - local_middle, in_rig[kept] - middle)[0]
        pose = Pose(rotation.as_matrix(), middle - rotation.inv().apply(local_middle))
        residuals = lengths(local - pose.to_local(in_rig))
        kept = residuals <= np.nanmedian(residuals)
    return pose


def _with_points_of(
    place: int, bundle: Bundle, known: KnownSurface | None, names: list[str]
) -> Bundle:
    """Gives a point to each track that was seen from there, and has none yet."""
    own = np.flatnonzero(bundle.is_seen_from(place))
    tracks = bundle.tracks[own]
    if len(bundle.cameras) == 1:
        assert known
        found = known.caster.cast(*bundle.rays_of(place, tracks.seen[:, place]))[1]
    else:
        found, angles = _intersect_rays(bundle, place, tracks)
        for chosen in tracks.by_projector():
            angle = np.median(angles[chosen])
            if angle > _WORST_MEETING or np.isfinite(found[chosen, 0]).mean() < 0.25:
                raise UserError(
                    f"Projector '{names[tracks.projectors[chosen[0]]]}': the cameras' rays do not "
                    f"meet in front of them (they miss by {np.degrees(angle):.2g} degrees). Check "
                    "that left and right are not swapped, and that the pair has not shifted."
                )
    points = bundle.tracks.points.copy()
    points[own] = np.where(np.isnan(tracks.points), found, tracks.points)
    return bundle.with_tracks(points=points)


def _intersect_rays(bundle: Bundle, place: int, tracks: Tracks) -> tuple[Array, Array]:
    """Points, which are NaN without parallax; and the angles by which the rays miss each other."""
    left, right = bundle.views_from(place)
    origin, left_rays = bundle.rays_of(left, tracks.seen[:, left])
    right_origin, right_rays = bundle.rays_of(right, tracks.seen[:, right])
    baseline = right_origin - origin
    epipolar_normals = np.cross(unit(baseline), left_rays)
    # The right ray is along left_rays - baseline / distance. What is off that plane is error.
    across_right = np.cross(unit(epipolar_normals), right_rays)
    along_baseline = across_right @ baseline
    along_baseline[along_baseline == 0] = np.inf
    inverse_distances = dots(across_right, left_rays) / along_baseline
    is_sound = lengths(epipolar_normals) > _LEAST_SINE
    is_sound &= inverse_distances * lengths(baseline) > _LEAST_PARALLAX
    points = origin + left_rays / np.where(is_sound, inverse_distances, np.nan)[:, None]
    return points, np.nan_to_num(abs(dots(right_rays, unit(epipolar_normals))))
