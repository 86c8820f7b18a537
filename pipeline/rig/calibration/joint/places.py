"""A first bundle: the tracks, where each camera stood, and from those the points."""

from dataclasses import replace

import numpy as np
from scipy.spatial.transform import Rotation

from cavebake.errors import UserError
from cavebake.maths.geometry import Array, dots, lengths, unit, world_from_camera
from cavebake.pipeline.importers.pictures.photographs import as_stored
from cavebake.pipeline.project.calibration_schema import FEWEST_MARKS, Photographs
from cavebake.pipeline.rig.calibration.decoding.shots import Shot
from cavebake.pipeline.rig.calibration.joint.bundle import FIXED, Bundle, Stand, Tracks
from cavebake.pipeline.rig.calibration.joint.cameras import StatedCamera
from cavebake.pipeline.rig.calibration.lens import starts
from cavebake.pipeline.rig.calibration.lens.fit import adjusted, likeliest
from cavebake.pipeline.rig.calibration.lens.model import CENTRE, FOCAL, POSES, LensModel, Sightings
from cavebake.pipeline.rig.calibration.surface.shapes import NO_PATCH, KnownSurface

_BEST_MATCH = 0.7  # of the usual standard error: no match is believed to be better
_BY_HAND = np.radians(2), 0.05  # the standard errors of `look` and `position`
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
    marks, models = _marks(keys, shots, cameras[0]), [camera.model for camera in cameras]
    if len(marks):
        first, models[0] = _from_marks(models[0], marks[marks.poses == 0])
    elif known:
        first = Stand.at(_axes(keys), np.array(keys.position), *_BY_HAND)
    else:
        # `look` is the ray of the stated principal point, so that a better one turns nothing.
        first = Stand.at(_axes(keys), np.array(keys.position), FIXED, FIXED)
        first.prior[1, :2] = np.inf
        marks = Sightings.of(models[0].values[None, CENTRE], keys.position + _axes(keys)[2:])
    tracks = _tracks(shots, cameras, len(keys.photographs))
    bundle, waiting = (
        Bundle(models, [first] * len(keys.photographs), marks, tracks),
        [*range(1, len(keys.photographs))],
    )
    bundle = _with_points_of(0, bundle, known, names)
    while waiting:
        place = max(waiting, key=lambda n: _shared(bundle, n).sum())
        waiting.remove(place)
        stands = [*bundle.stands]
        stands[place] = _joined(bundle, place, keys)
        bundle = _with_points_of(place, replace(bundle, stands=stands), known, names)
    bundle = bundle.only(np.isfinite(bundle.tracks.points[:, 0]))
    for number in np.flatnonzero(np.bincount(bundle.tracks.owners, minlength=len(names)) < _FEWEST):
        fault = (
            "the two cameras see too little of it in common. Aim both at its picture."
            if len(cameras) == 2
            else "its picture is not on the rig's `surface`. Check that, and the camera's place."
        )
        raise UserError(f"Projector '{names[number]}': {fault}")
    return bundle


def _axes(keys: Photographs) -> Array:
    return (world_from_camera(keys.look, keys.up) * [1, -1, -1]).T


def _tracks(shots: list[Shot], cameras: list[StatedCamera], places: int) -> Tracks:
    usual = np.median(np.concatenate([shot.matches.sigma[shot.matches.known] for shot in shots]))
    parts = []
    for owner in sorted({shot.projector for shot in shots}):
        own = [shot for shot in shots if shot.projector == owner]
        count, views = len(own[0].matches.sigma), places * len(cameras)
        seen, weights, fineness = (
            np.zeros((count, views, 2)),
            np.zeros((count, views)),
            np.full(count, np.inf),
        )
        for shot in own:
            view, matches = shot.view(len(cameras)), shot.matches
            pixels = cameras[shot.camera].straightened(matches.camera)
            known = matches.known & np.isfinite(pixels).all(axis=1)
            seen[known, view] = pixels[known]
            weights[known, view] = 1 / np.maximum(matches.sigma[known] / usual, _BEST_MATCH)
            scale = np.sqrt(abs(np.linalg.det(matches.slopes[known])))
            fineness[known] = np.minimum(fineness[known], scale)
        parts.append((
            np.full(count, owner), np.arange(count), own[0].matches.projector, seen, weights,
            fineness, np.full((count, 3), np.nan), np.full(count, NO_PATCH),
        ))  # fmt: skip
    return Tracks(*map(np.concatenate, zip(*parts, strict=True)))


def _marks(keys: Photographs, shots: list[Shot], camera: StatedCamera) -> Sightings:
    pixels, points, places = [np.zeros((0, 2))], [np.zeros((0, 3))], list[int]()
    for place in range(len(keys.photographs)):
        if marks := keys.marks_of(place):
            white = min((s for s in shots if s.place == place), key=lambda s: s.camera).white
            stored = as_stored(white, np.array([mark.pixel for mark in marks]))
            pixels.append(camera.straightened(stored))
            points.append(np.array([mark.point for mark in marks]))
            places += [place] * len(marks)
    return Sightings(
        np.vstack(pixels), np.vstack(points), np.array(places, int), np.arange(len(places))
    )


def _from_marks(camera: LensModel, marks: Sightings) -> tuple[Stand, LensModel]:
    """The focal length is found too, as far as its prior leaves it open."""
    assert camera.prior is not None
    sizes = np.linalg.svd(marks.points - marks.points.mean(axis=0))[1]
    if sizes[1] <= 0.02 * sizes[0]:
        raise UserError(
            "The marks lie in a line. Choose points far apart, such as a screen's corners."
        )
    prior = camera.prior.copy()
    prior[1, 2:POSES], prior[1, POSES:] = FIXED, np.inf
    tried = [
        adjusted(start, marks)
        for focal in prior[0, FOCAL]
        * np.exp(prior[1, FOCAL] / prior[0, FOCAL] * np.array([0, -2, 2]))
        for lens in [
            replace(camera, values=np.r_[focal, camera.values[1:]], prior=prior).freed(0, False)
        ]
        for start in starts.posed(lens, marks, mirrored=False)
        if np.linalg.det(start.axes[0]) > 0
    ]
    best = min(tried, key=lambda model: round(float(lengths(model.misses(marks)).max())))
    if not (miss := lengths(best.misses(marks)).max()) < _WORST_MARK * best.values[FOCAL]:
        raise UserError(
            f"No camera sees the marks so: one is {miss:.0f} pixels off. Check that each pixel "
            "goes with its point, and is counted from the photograph's top left."
        )
    (axes,), (position,) = best.placed()
    return Stand.at(axes, position), replace(
        camera, values=np.r_[best.values[FOCAL], camera.values[1:]]
    )


def _views(bundle: Bundle, place: int) -> range:
    return range(place * len(bundle.cameras), (place + 1) * len(bundle.cameras))


def _shared(bundle: Bundle, place: int) -> Array:
    is_seen = bundle.tracks.weights[:, _views(bundle, place)].all(axis=1)
    return is_seen & np.isfinite(bundle.tracks.points[:, 0])


def _joined(bundle: Bundle, place: int, keys: Photographs) -> Stand:
    """By the points that other places have seen, or else by its own marks."""
    shared, camera = bundle.tracks[_shared(bundle, place)], bundle.cameras[0]
    if len(shared) < _FEWEST_SHARED:
        if len(marks := bundle.marks[bundle.marks.poses == place]) >= FEWEST_MARKS:
            return _from_marks(camera, Sightings.of(marks.pixels, marks.points))[0]
        raise UserError(
            f"{keys.photographs[place]} shares no part of a picture with the other folders. Let "
            f"neighbouring places see some of one projector, or give it {FEWEST_MARKS} marks."
        )
    if len(bundle.cameras) == 2:
        level = replace(bundle, stands=[Stand.at(np.eye(3), np.zeros(3))] * len(bundle.stands))
        own = _triangulated(level, place, shared)[0]
        kept = np.isfinite(own[:, 0])
        for _ in range(3):  # Kabsch's method, each time on the better half
            here, there = own[kept].mean(axis=0), shared.points[kept].mean(axis=0)
            turn = Rotation.align_vectors(own[kept] - here, shared.points[kept] - there)[0]
            misses = np.nan_to_num(
                lengths(own - here - turn.apply(shared.points - there)), nan=np.inf
            )
            kept = misses <= np.median(misses[np.isfinite(misses)])
        return Stand.at(turn.as_matrix(), there - turn.inv().apply(here))
    seen = Sightings.of(shared.seen[:, place], shared.points)
    fixed = np.array([camera.values, np.r_[[FIXED] * POSES, [np.inf] * 6]])
    tried = starts.posed(replace(camera, prior=fixed).freed(0, False), seen, mirrored=False)
    (axes,), (position,) = likeliest(tried, seen).placed()
    return Stand.at(axes, position)


def _with_points_of(
    place: int, bundle: Bundle, known: KnownSurface | None, names: list[str]
) -> Bundle:
    """Those that have none yet."""
    tracks, points = bundle.tracks, bundle.tracks.points.copy()
    own = np.flatnonzero(tracks.weights[:, _views(bundle, place)].all(axis=1))
    if len(bundle.cameras) == 1:
        assert known
        found = known.caster.cast(*bundle.rays_of(place, tracks.seen[own, place]))[1]
    else:
        found, apart = _triangulated(bundle, place, tracks[own])
        for owner in np.unique(tracks.owners[own]):
            chosen = tracks.owners[own] == owner
            miss, is_ahead = np.median(apart[chosen]), np.isfinite(found[chosen, 0])
            if miss > _WORST_MEETING or is_ahead.mean() < 0.25:
                raise UserError(
                    f"Projector '{names[owner]}': the cameras' rays do not meet in front of them "
                    f"(they miss by {np.degrees(miss):.2g} degrees). Check that left and right are "
                    "not swapped, and that the pair has not shifted."
                )
    points[own] = np.where(np.isnan(points[own]), found, points[own])
    return bundle.with_tracks(points=points)


def _triangulated(bundle: Bundle, place: int, tracks: Tracks) -> tuple[Array, Array]:
    """Points, which are NaN without parallax; and the angles by which the rays miss each other."""
    (start, rays), (other, others) = (
        bundle.rays_of(v, tracks.seen[:, v]) for v in _views(bundle, place)
    )
    base = other - start
    across = np.cross(unit(base), rays)
    # The right camera's ray is along rays - nearness * base. What is off that plane is error.
    aside = np.cross(unit(across), others)
    nearness = dots(aside, rays) / np.where(aside @ base == 0, np.inf, aside @ base)
    is_sound = (lengths(across) > _LEAST_SINE) & (nearness * lengths(base) > _LEAST_PARALLAX)
    points = start + rays / np.where(is_sound, nearness, np.nan)[:, None]
    return points, np.nan_to_num(abs(dots(others, unit(across))))
