"""Tests each picture that joins two places against all else that the fit knows.

The hypothesis is that the projector had another pose for each of its sets. A score test says
whether the photographs prefer that, by any means: marks, other shared pictures, the surface, or the
shape of the picture itself. The same equations give the minimal detectable bias, which is the
largest move that would pass. Where that is large, nothing confirms the join.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree
from scipy.special import chdtri

from cavebake.maths.geometry import Array, lengths, unit
from cavebake.pipeline.rig.calibration.checks.alignment import OF_THE_EDGES
from cavebake.pipeline.rig.calibration.checks.overlaps import ShotPair
from cavebake.pipeline.rig.calibration.checks.stale import (
    FINEST_GAP,
    EdgeTie,
    shared_pictures,
    stale_error,
)
from cavebake.pipeline.rig.calibration.decoding.shots import Shot
from cavebake.pipeline.rig.calibration.joint.adjust import MISMATCHED, Adjustment
from cavebake.pipeline.rig.calibration.joint.bundle import Bundle
from cavebake.pipeline.rig.calibration.joint.equations import (
    NormalEquations,
    SurfacePrior,
    Triangulation,
)
from cavebake.pipeline.rig.calibration.joint.residuals import (
    Linearisation,
    mark_residuals,
    project,
    project_marks,
)
from cavebake.pipeline.rig.calibration.surface.shapes import NO_PATCH, KnownSurface

_SIGNIFICANCE = 1e-3
_FEWEST = 50  # tracks of a set that is tested

# A mark's standard error: half a pixel, or 5 mm from 3.3 m.
_MARK_PIXELS = 0.5
_MARK_RADIANS = 0.0015

# Moves are the RMS shift of a set's picture on the surface, over its distance from the camera.
# What the model lacks feigns small ones: a lens's finer distortion, and more so a surface that was
# measured by hand. These are their standard errors.
_FEIGNED = 0.0003
_FEIGNED_ON_KNOWN = 0.001
_LARGEST = 0.3  # the prior for a move, which keeps an unobservable one finite
_FOLLOWS = 0.25  # the share of a move by which a place must move to depend on it


class Join(NamedTuple):
    """A projector that was photographed from several places."""

    shots: list[Shot]  # the left camera's sets
    distance: float  # metres, from the cameras to the picture
    test_ratio: float  # chi-square over its limit: above 1, the projector moved
    moves: Array  # the estimate for each set but the first
    undetectable: float  # the largest move that would pass
    dependent_places: set[int]  # those that such a move would take along

    @property
    def most_moved(self) -> ShotPair:
        return self.shots[0], self.shots[1 + self.moves.argmax()]


def check_shared_tracks(shots: list[Shot], cameras_alone: Adjustment) -> None:
    """Two pictures may put a pair's second place in two poses. After a large move, the fit would
    drop one picture's tracks as outliers, or find no shape at all."""
    bundle = cameras_alone.bundle
    pixels = cameras_alone.misfits * bundle.noise
    is_seen = np.array([bundle.is_seen_from(place) for place in range(len(bundle.stations))])
    is_seen_once = is_seen.sum(axis=0) == 1  # these show the noise, whatever has moved
    noise = np.median(pixels[is_seen_once]) if is_seen_once.sum() >= _FEWEST else bundle.noise
    tolerance = max(MISMATCHED * noise, FINEST_GAP * shots[0].backdrop.scale)
    pairs = shared_pictures(shots)
    for first, second in pairs:
        places = [first.place, second.place]
        own = (bundle.tracks.projectors == first.projector) & is_seen[places].all(axis=0)
        suspects = [(a, b) for a, b in pairs if second.place in (a.place, b.place)]
        if own.sum() >= _FEWEST and np.median(pixels[own]) > tolerance:
            raise stale_error("the pictures put the cameras in different places", suspects)


def find_joins(shots: list[Shot], bundle: Bundle, ties: list[EdgeTie]) -> list[Join]:
    """Spill is left out, since nothing says how it would move with its projector."""
    bundle = bundle.only(bundle.tracks.patches != NO_PATCH)
    shared = [*_shared_projectors(shots, bundle)]
    if not shared:
        return []
    fit = Triangulation.of(bundle)
    equations = fit.normal_equations(_mark_sigma(bundle))
    SurfacePrior.of(bundle, equations).add_to(equations, bundle)
    return [_test(fit, equations, sets, ties) for sets in shared]


def check_joins(joins: list[Join], bundle: Bundle) -> None:
    """Where two pictures contradict each other, either may be the one that moved."""
    worst = max(joins, key=lambda join: join.test_ratio, default=None)
    if worst is None or worst.test_ratio <= 1:
        return
    suspects = [join.most_moved for join in joins if join.test_ratio > max(worst.test_ratio / 2, 1)]
    millimetres = 1000 * worst.moves.max() * worst.distance
    evidence = f"its picture lies about {millimetres:.0f} mm from where all else puts it"
    remedies = []
    if len(np.unique(bundle.marks.poses)) > 1:
        pixels = lengths(mark_residuals(bundle)).max()
        evidence += f", and the marks are then up to {pixels:.1f} pixels off"
        remedies.append("the marks")
    if isinstance(bundle.surface, KnownSurface):
        remedies.append("the rig's `surface`")
    remedy = f"Or correct {' or '.join(remedies)}." if remedies else ""
    raise stale_error(evidence, suspects, remedy)


def _shared_projectors(shots: list[Shot], bundle: Bundle) -> Iterator[list[Shot]]:
    for projector in range(len(bundle.projectors)):
        own = bundle.tracks.projectors == projector
        sets = [
            shot
            for shot in shots
            if (shot.projector, shot.camera) == (projector, 0)
            and (own & bundle.is_seen_from(shot.place)).sum() >= _FEWEST
        ]
        if len(sets) > 1:
            yield sets


def _mark_sigma(bundle: Bundle) -> float:
    """In pixels: the usual, or more if the marks of one place disagree among themselves."""
    squares = 0.0
    freedom = 0
    for place in np.unique(bundle.marks.poses):
        residuals, (by_station, _) = project_marks(bundle, place)
        explained = by_station @ np.linalg.lstsq(by_station, residuals)[0]
        squares += float(np.sum((residuals - explained) ** 2))
        freedom += max(len(residuals) - 6, 0)
    return max(_MARK_PIXELS, _MARK_RADIANS * bundle.focal, np.sqrt(squares / max(freedom, 1)))


def _test(
    fit: Triangulation, equations: NormalEquations, sets: list[Shot], ties: list[EdgeTie]
) -> Join:
    bundle = fit.bundle
    own = np.flatnonzero(bundle.tracks.projectors == sets[0].projector)
    distance = float(np.median(lengths(bundle.tracks.points[own] - bundle.best_eyes[own])))
    rows = fit.linearised(own)
    shifts = {
        shot.place: distance * _unit_shifts(rows, bundle.is_seen_from(shot.place)[own])
        for shot in sets[1:]
    }

    # The moves' information and score, once all other unknowns have given way to them.
    size = len(equations.gradient)
    extended = NormalEquations.zeros(size + 6 * len(shifts))
    extended.add(*fit.reduced(own, rows, _by_moves(bundle, rows, shifts)))
    coupling = extended.matrix[:size, size:]
    response = -equations.solve(coupling)
    information = extended.matrix[size:, size:] + coupling.T @ response
    score = extended.gradient[size:] + response.T @ equations.gradient

    strengths, directions = np.linalg.eigh(information)
    variances = 1 / (np.maximum(strengths, 0) + _LARGEST**-2)
    estimates = -variances * (score @ directions)
    variances += (_FEIGNED_ON_KNOWN if isinstance(bundle.surface, KnownSurface) else _FEIGNED) ** 2
    limit = chdtri(len(variances), _SIGNIFICANCE)
    # Each direction counts as far as it is significant, or the vague ones would swamp the rest.
    significant = estimates**3 / (estimates**2 + variances)

    # A move m passes if m @ sensitivity @ m is below 1.
    sensitivity = directions / (limit * variances) @ directions.T
    for tie in ties:
        if tie.shot.projector == sets[0].projector and len(tie.pixels) >= _FEWEST:
            sensitivity += _sensitivity_of(tie, bundle.only(own), shifts)
    sensitivities, weakest_first = np.linalg.eigh(sensitivity)
    return Join(
        sets,
        distance,
        test_ratio=float(np.sum(estimates**2 / variances) / limit),
        moves=lengths((directions @ significant).reshape(-1, 6)),
        undetectable=float(sensitivities[0] ** -0.5),
        dependent_places=_dependent_places(bundle, response @ weakest_first[:, 0], distance),
    )


def _unit_shifts(rows: Linearisation, is_seen: Array) -> Array:
    """(N, 3, 6): how the points slide on the surface as their projector moves. The six moves are
    orthonormal: each shifts the points that are seen by one metre RMS."""
    # A point stays on its pixel's ray, and on the surface. Those are the last three rows.
    by_pose = np.pad(rows.by_block[-1].values[..., -6:], ((0, 0), (0, 1), (0, 0)))
    shifts = -np.linalg.solve(rows.by_point[:, -3:], by_pose)
    triangle = np.linalg.qr(shifts[is_seen].reshape(-1, 6) / np.sqrt(is_seen.sum()), mode="r")
    return shifts @ np.linalg.pinv(triangle)


def _by_moves(bundle: Bundle, rows: Linearisation, shifts: dict[int, Array]) -> Array:
    """(N, rows, 6 for each place): the Jacobian by a move that only that place's cameras saw."""
    jacobians = np.zeros((len(shifts), *rows.residuals.shape, 6))
    for jacobian, (place, own_shifts) in zip(jacobians, shifts.items(), strict=True):
        for block, view_rows, _ in rows.by_block:
            if block == bundle.station_block(place):
                jacobian[:, view_rows] = rows.by_point[:, view_rows] @ own_shifts
    return np.dstack([*jacobians])


def _sensitivity_of(tie: EdgeTie, bundle: Bundle, shifts: dict[int, Array]) -> Array:
    """`bundle` holds only the tracks of the tie's projector."""
    tracks = bundle.tracks
    nearest = KDTree(tracks.pixels).query(tie.pixels)[1]
    lens = bundle.projectors[tie.shot.projector]
    by_point = project([lens], tracks.points[nearest], with_blocks=False).by_point
    # As an angle at the camera, to go with the tie's limit.
    across = unit((tie.normals[:, None] @ by_point)[:, 0])
    across /= lengths(tracks.points - bundle.best_eyes)[nearest, None]
    signs = {tie.shot.place: 1} | ({tie.reference.place: -1} if tie.reference else {})
    jacobian = np.hstack(
        [
            signs.get(place, 0) * (across[:, None] @ own[nearest])[:, 0]
            for place, own in shifts.items()
        ]
    )
    # The alignment overlooks a move that only a few of the edges cross.
    shares, directions = np.linalg.eigh(jacobian.T @ jacobian / len(jacobian))
    shares[shares < 1 - OF_THE_EDGES] = 0
    return directions * shares @ directions.T / tie.limit**2


def _dependent_places(bundle: Bundle, step: Array, distance: float) -> set[int]:
    """`step` is what a move of 1 does to the unknowns."""
    places = set()
    for place in range(len(bundle.stations)):
        rotation, translation = step[bundle.columns[bundle.station_block(place)]].reshape(2, 3)
        if max(lengths(rotation), lengths(translation) / distance) > _FOLLOWS:
            places.add(place)
    return places
