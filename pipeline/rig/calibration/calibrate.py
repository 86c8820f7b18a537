"""A whole rig from photographs of its Gray codes (Johnson et al. 2007, 3.1)."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from threadpoolctl import threadpool_limits

from cavebake.artifacts.formats import Calibration, FittedProjector
from cavebake.errors import UserError
from cavebake.maths.geometry import Array, lengths
from cavebake.pipeline.project.calibration_schema import Photographs
from cavebake.pipeline.project.projector_schema import Optics
from cavebake.pipeline.rig.calibration.checks.consistency import (
    RoomEvidence,
    check_fit,
    check_photographs,
)
from cavebake.pipeline.rig.calibration.checks.joins import check_shared_tracks
from cavebake.pipeline.rig.calibration.decoding.shots import Shot, read_shots
from cavebake.pipeline.rig.calibration.diagnostics import diagnose_bundle, diagnose_joins
from cavebake.pipeline.rig.calibration.joint.adjust import (
    MISMATCHED,
    Adjustment,
    adjust,
    triangulated,
)
from cavebake.pipeline.rig.calibration.joint.bundle import Bundle, Tracks
from cavebake.pipeline.rig.calibration.joint.cameras import StatedCamera, stated_cameras
from cavebake.pipeline.rig.calibration.joint.projectors import (
    FOCAL_KEYS,
    diagnose_keys,
    start_projector,
    without_idle_terms,
)
from cavebake.pipeline.rig.calibration.joint.stations import first_bundle
from cavebake.pipeline.rig.calibration.joint.surfaces import on_known_surface, with_found_surface
from cavebake.pipeline.rig.calibration.lens.coverage import is_flat
from cavebake.pipeline.rig.calibration.lens.fit import Fit
from cavebake.pipeline.rig.calibration.lens.model import FOCAL, POSITION, LensModel, Observations
from cavebake.pipeline.rig.calibration.light import measure_light
from cavebake.pipeline.rig.calibration.outline import outlined_surface
from cavebake.pipeline.rig.calibration.surface.shapes import NO_PATCH, KnownSurface

_LEAST_THICKNESS = 1e-3  # metres, of a wall that a projector lights alone
_VAGUE = 0.05  # the standard error of a focal length, or of a place over its throw
_NOTABLE_SPILL = 0.01  # of a picture


@dataclass(frozen=True)
class Evidence:
    """All that a site's files say. The fit needs nothing else, so a worker can do it."""

    keys: Photographs
    projectors: Mapping[str, Optics]
    known: KnownSurface | None
    shots: list[Shot]
    cameras: list[StatedCamera]
    bundle: Bundle
    room: RoomEvidence


def read_evidence(
    keys: Photographs,
    projectors: Mapping[str, Optics],
    surface: Array | None = None,
    shots: list[Shot] | None = None,
) -> Evidence:
    """`surface` holds the triangles of one that is known. `shots` stand in for the photographs."""
    names = [*projectors]
    with threadpool_limits(1):  # BLAS's threads would fight ours, and change the last digits
        known = None if surface is None else KnownSurface(surface)
        shots = shots or read_shots(keys, projectors, _needs_pair(keys, names, bool(known)))
        sizes = {shot.camera: shot.size for shot in shots}
        cameras = stated_cameras(keys, [sizes[camera] for camera in sorted(sizes)])
        start = partial(first_bundle, keys, names, shots, cameras, known)
        room = check_photographs(shots, cameras[0], known, start)
        return Evidence(keys, projectors, known, shots, cameras, start(), room)


def calibrate_rig(evidence: Evidence, gain: Array | None = None) -> Calibration:
    """`gain` is the screen's table."""
    with threadpool_limits(1):
        return _calibrated(evidence, gain)


def _calibrated(evidence: Evidence, gain: Array | None) -> Calibration:
    shots = evidence.shots
    full, matched = _fit_with_every_term(evidence)
    joins = check_fit(shots, full.bundle, evidence.cameras[0], evidence.room)
    bundle, projectors = _with_needed_terms(evidence.projectors, full)
    measure_light(bundle, shots, projectors, gain)
    for shot in shots:
        if shot.folder in evidence.room.untied:
            projectors[shot.projector].figures["shows_room"] = False

    notes = [f"{one.name}: {note}" for one in projectors for note in one.figures["notes"]]
    notes += diagnose_joins(joins, evidence.keys, shots, projectors)
    notes += diagnose_bundle(bundle, matched)
    if evidence.known:
        triangles = evidence.known.caster.triangles
    else:
        sizes = [optics.size for optics in evidence.projectors.values()]
        triangles = outlined_surface(bundle, shots, evidence.cameras, sizes)
    assert bundle.surface
    return Calibration(triangles, bundle.surface.description, projectors, notes)


def _needs_pair(keys: Photographs, names: list[str], has_surface: bool) -> bool:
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


def _fit_with_every_term(evidence: Evidence) -> tuple[Adjustment, int]:
    """With the number of tracks that there were before the surface chose among them."""
    fit = partial(_fit_projectors, evidence.projectors)
    if evidence.known and len(evidence.cameras) == 1:
        return fit(on_known_surface(evidence.bundle, evidence.known)), len(evidence.bundle.tracks)

    alone = adjust(evidence.bundle)
    check_shared_tracks(evidence.shots, alone)
    is_sound = alone.misfits < MISMATCHED
    alone = Adjustment(alone.bundle.only(is_sound), [], alone.misfits[is_sound])
    if evidence.known:
        return fit(on_known_surface(alone.bundle, evidence.known)), len(alone.misfits)
    return with_found_surface(alone, evidence.keys, fit), len(alone.misfits)


def _fit_projectors(projectors: Mapping[str, Optics], bundle: Bundle) -> Adjustment:
    bundle = triangulated(bundle)
    models = []
    for number, (name, optics) in enumerate(projectors.items()):
        own = bundle.tracks[bundle.tracks.projectors == number]
        with _about(name):
            models.append(start_projector(optics, Observations.of(own.pixels, own.points)))
    return adjust(replace(bundle, projectors=models))


def _with_needed_terms(
    projectors: Mapping[str, Optics], full: Adjustment
) -> tuple[Bundle, list[FittedProjector]]:
    """The standard errors stay those with every term: one that is left out is not known to be 0."""
    covariances = full.covariances[-len(projectors) :]
    lean = [*map(without_idle_terms, projectors.values(), full.bundle.projectors, covariances)]
    bundle = adjust(replace(full.bundle, projectors=lean)).bundle
    tracks = triangulated(replace(bundle, projectors=[])).tracks
    described = []
    for number, (name, optics) in enumerate(projectors.items()):
        model = bundle.projectors[number]
        errors = np.zeros(len(model.values))
        errors[full.bundle.projectors[number].free] = np.sqrt(np.diag(covariances[number]))
        own = tracks[tracks.projectors == number]
        with _about(name):
            described.append(_described(name, optics, model, errors, own))
    return bundle, described


@contextmanager
def _about(name: str) -> Iterator[None]:
    try:
        yield
    except UserError as error:
        raise UserError(f"Projector '{name}': {error}") from None


def _described(
    name: str, optics: Optics, model: LensModel, errors: Array, tracks: Tracks
) -> FittedProjector:
    """`tracks` are placed by the cameras and the surface alone."""
    on_screen = tracks[tracks.patches != NO_PATCH]
    if not len(on_screen):
        raise UserError('all of its picture misses the screen. To light that, set spill = "lit".')
    observed = Observations.of(on_screen.pixels, on_screen.points)
    fit = Fit(model, observed, optics.size, joint_errors=errors)
    figures = fit.figures()
    inliers = observed[fit.inliers]
    local = model.to_local(inliers)
    if model.fisheye:  # beyond the widest ray that was seen, it may give no light
        widest = np.degrees(np.arctan2(lengths(local[:, :2]), local[:, 2]).max())
        figures["image_circle"] = optics.image_circle or round(2 * float(widest), 2)

    shows_focal = model.fisheye or optics.given(*FOCAL_KEYS) or not is_flat(tracks.points)
    is_placed = bool(shows_focal and errors[FOCAL] < _VAGUE * model.values[FOCAL])
    is_vague = errors[POSITION].max() > _VAGUE * np.median(lengths(local))
    if is_flat(on_screen.points) and (is_vague or not is_placed):
        figures |= {"wall": _wall(inliers.points), "is_placed": is_placed}

    figures["notes"] += diagnose_keys(optics, model)
    spill = 1 - len(on_screen) / len(tracks)
    if spill > _NOTABLE_SPILL:
        figures["spill"] = round(spill, 3)
    residuals = model.residuals(observed).astype(np.float32)
    return FittedProjector(name, figures, observed.pixels.astype(np.float32), residuals)


def _wall(points: Array) -> list[float]:
    """Its normal, its offset and its thickness."""
    middle = points.mean(axis=0)
    normal = np.linalg.svd(points - middle, full_matrices=False)[2][2]
    thickness = 3 * abs((points - middle) @ normal).max() + _LEAST_THICKNESS
    return [*normal.tolist(), float(normal @ middle), float(thickness)]
