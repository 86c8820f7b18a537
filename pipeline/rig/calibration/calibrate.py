"""A whole rig from photographs of its Gray codes (Johnson et al. 2007, 3.1)."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
from threadpoolctl import threadpool_limits

from cavebake.artifacts.formats import Calibration, FittedProjector
from cavebake.errors import UserError
from cavebake.maths.geometry import Array, lengths
from cavebake.pipeline.project.calibration_schema import Photographs
from cavebake.pipeline.project.projector_schema import Optics
from cavebake.pipeline.rig.calibration.checks.consistency import check_fit, check_photographs
from cavebake.pipeline.rig.calibration.decoding.shots import Shot, read_shots
from cavebake.pipeline.rig.calibration.joint.adjust import (
    MARK_DOUBT,
    Adjusted,
    adjust,
    mark_misses,
    with_points_placed,
)
from cavebake.pipeline.rig.calibration.joint.bundle import Bundle, Tracks
from cavebake.pipeline.rig.calibration.joint.cameras import StatedCamera, stated_cameras
from cavebake.pipeline.rig.calibration.joint.places import first_bundle
from cavebake.pipeline.rig.calibration.joint.projectors import (
    doubts_of_keys,
    start_projector,
    without_idle_terms,
)
from cavebake.pipeline.rig.calibration.joint.surfaces import (
    EXPLAINED,
    on_known_surface,
    with_found_surface,
)
from cavebake.pipeline.rig.calibration.lens.coverage import is_flat
from cavebake.pipeline.rig.calibration.lens.fit import Fit
from cavebake.pipeline.rig.calibration.lens.model import FOCAL, POSES, LensModel, Sightings
from cavebake.pipeline.rig.calibration.light import measure_light
from cavebake.pipeline.rig.calibration.outline import outlined
from cavebake.pipeline.rig.calibration.surface.shapes import NO_PATCH, KnownSurface

_MISMATCHED = 5.0  # standard errors
_LEAST_THICKNESS = 1e-3  # metres, of a wall that a projector lights alone
_VAGUE = 0.05  # the standard error of a focal length, or of a place over its throw


class Evidence(NamedTuple):
    """All that a site's files say. The fit needs nothing else, so a worker can do it."""

    keys: Photographs
    projectors: Mapping[str, Optics]
    surface: Array | None  # the triangles of one that is known
    known: KnownSurface | None
    shots: list[Shot]
    cameras: list[StatedCamera]
    bundle: Bundle
    untied: set[Path]  # sets in which no room shows that the camera stood still


def read_evidence(
    keys: Photographs,
    projectors: Mapping[str, Optics],
    surface: Array | None = None,
    shots: list[Shot] | None = None,
) -> Evidence:
    """`shots` stand in for the photographs."""
    with threadpool_limits(1):  # its threads would fight ours, and change the last digits
        shots = shots or read_shots(
            keys, projectors, _is_pair(keys, [*projectors], surface is not None)
        )
        known = None if surface is None else KnownSurface(surface)
        sizes = {shot.camera: shot.size for shot in shots}
        cameras = stated_cameras(keys, [sizes[number] for number in sorted(sizes)])
        start = partial(first_bundle, keys, [*projectors], shots, cameras, known)
        untied = check_photographs(shots, cameras[0], known, start)
        return Evidence(keys, projectors, surface, known, shots, cameras, start(), untied)


def calibrate_rig(evidence: Evidence, gain: Array | None = None) -> Calibration:
    """`gain` is the screen's table."""
    with threadpool_limits(1):
        return _calibrated(evidence, gain)


def _calibrated(evidence: Evidence, gain: Array | None) -> Calibration:
    keys, projectors, surface, known, shots, cameras, bundle, untied = evidence
    optics = [*projectors.values()]

    def fitted(bundle: Bundle) -> Adjusted:
        bundle = with_points_placed(bundle)
        models = []
        for number, name in enumerate(projectors):
            with _about(name):
                models.append(start_projector(optics[number], _sightings(bundle.tracks, number)))
        return adjust(replace(bundle, projectors=models))

    if len(cameras) == 2:
        alone = adjust(bundle)
        is_sound = alone.misfits < _MISMATCHED
        alone = Adjusted(bundle := alone.bundle.only(is_sound), [], alone.misfits[is_sound])
    matched = len(bundle.tracks)
    full = (
        fitted(on_known_surface(bundle, known))
        if known
        else with_found_surface(alone, keys, fitted)
    )

    check_fit(shots, full.bundle, cameras[0], known, untied)

    # The standard errors are those with every term: one that is left out is not known to be 0.
    covariances = full.covariances[-len(optics) :]
    lean = [*map(without_idle_terms, optics, full.bundle.projectors, covariances)]
    bundle = adjust(replace(full.bundle, projectors=lean)).bundle
    seen, described = with_points_placed(replace(bundle, projectors=[])).tracks, []
    for number, name in enumerate(projectors):
        errors, model = np.zeros(POSES + 6), bundle.projectors[number]
        errors[full.bundle.projectors[number].free] = np.sqrt(np.diag(covariances[number]))
        with _about(name):
            described.append(
                _described(name, optics[number], model, errors, seen[seen.owners == number])
            )
    for number, light in measure_light(bundle, shots, described, gain).items():
        described[number].figures["light"] = light
    for shot in shots:
        if shot.folder in untied:
            described[shot.projector].figures["shows_room"] = False
    assert bundle.surface
    if surface is None:
        surface = outlined(bundle, shots, cameras, [own.size for own in optics])
    notes = [f"{one.name}: {note}" for one in described for note in one.figures["notes"]]
    return Calibration(surface, bundle.surface.words, described, notes + _doubts(bundle, matched))


def _is_pair(keys: Photographs, names: list[str], has_surface: bool) -> bool:
    folders = (keys.folders_of(name, place) for name in names for place in keys.photographs)
    is_pair = any(len(sides) == 2 for sides in folders)
    if is_pair and not keys.cameras:
        raise UserError("A pair of cameras needs its calibration. Name OpenCV's file in `cameras`.")
    is_placed = keys.given("position") and (keys.cameras or keys.camera_fov)
    if has_surface and not (is_pair or keys.marks or is_placed):
        raise UserError(
            "One camera needs `marks`: four or more points of the surface, such as a screen's "
            "corners, each with its pixel in the photographs. Or give `position`, `look` and "
            "`camera_fov`."
        )
    return is_pair or not has_surface


@contextmanager
def _about(name: str) -> Iterator[None]:
    try:
        yield
    except UserError as error:
        raise UserError(f"Projector '{name}': {error}") from None


def _sightings(tracks: Tracks, owner: int) -> Sightings:
    return Sightings.of(
        tracks.pixels[tracks.owners == owner], tracks.points[tracks.owners == owner]
    )


def _described(
    name: str, optics: Optics, model: LensModel, errors: Array, tracks: Tracks
) -> FittedProjector:
    """`tracks` are placed by the cameras and the surface alone."""
    if not len(on := tracks[tracks.patches != NO_PATCH]):
        raise UserError('all of its picture misses the screen. To light that, set spill = "lit".')
    seen = Sightings.of(on.pixels, on.points)
    fit = Fit(model, seen, optics.size, errors=errors)
    figures, inliers = fit.figures(), seen[fit.inliers]
    local = model.local(inliers)
    if model.fisheye:  # beyond the widest ray that was seen, it may give no light
        widest = np.degrees(np.arctan2(lengths(local[:, :2]), local[:, 2]).max())
        figures["image_circle"] = optics.image_circle or round(2 * float(widest), 2)
    is_known = model.fisheye or optics.given("focal", "throw_ratio", "fov")
    is_placed = bool(errors[FOCAL] < _VAGUE * model.values[FOCAL])
    is_placed &= bool(is_known) or not is_flat(tracks.points)
    is_vague = errors[-3:].max() > _VAGUE * np.median(lengths(local))
    if is_flat(on.points) and (is_vague or not is_placed):
        figures |= {"wall": _wall(inliers.points), "is_placed": is_placed}
    figures["notes"] += doubts_of_keys(optics, model)
    if (spilled := 1 - len(on) / len(tracks)) > 0.01:
        figures["spill"] = round(spilled, 3)
    misses = model.misses(seen)
    return FittedProjector(name, figures, seen.pixels.astype(np.float32), misses.astype(np.float32))


def _wall(points: Array) -> list[float]:
    middle = points.mean(axis=0)
    normal = np.linalg.svd(points - middle, full_matrices=False)[2][2]
    thickness = 3 * abs((points - middle) @ normal).max() + _LEAST_THICKNESS
    return [*normal.tolist(), float(normal @ middle), float(thickness)]


def _doubts(bundle: Bundle, matched: int) -> list[str]:
    assert bundle.surface
    notes = []
    if (lost := 1 - len(bundle.tracks) / matched) > 1 - EXPLAINED:
        notes.append(
            f"{lost:.0%} of the points do not lie on {bundle.surface.words}. Try another `shape`."
        )
    if (misses := lengths(mark_misses(bundle))).max(initial=0) > _MISMATCHED * MARK_DOUBT:
        notes.append(
            f"The mark at {bundle.marks.points[misses.argmax()].tolist()} is {misses.max():.0f} "
            "pixels off. Check the marks, and the surface's size."
        )
    if len(bundle.cameras) == 2 and len(bundle.stands) > 1:
        # A picture that moved between two places is explained by a rig of another size.
        right = bundle.cameras[1]
        assert right.prior is not None
        stated, doubt = right.prior[:, -3:]
        if (change := lengths(right.values[-3:] - stated)) > _MISMATCHED * doubt.max():
            share = change / lengths(stated)
            notes.append(
                f"The photographs contradict the cameras' baseline by {share:.1%}. Check the "
                "surface's size, and that no projector moved between two folders."
            )
    return notes
