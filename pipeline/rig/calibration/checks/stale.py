"""Refuses a projector that moved between the photographs from two places.

Places are joined by the pictures that they share. A picture that moved would take the second
place with it, and every other projector that is seen from there.
"""

from itertools import combinations

import cv2
import numpy as np
from scipy.spatial import KDTree

from cavebake.errors import UserError
from cavebake.maths.geometry import Array, lengths
from cavebake.pipeline.rig.calibration.checks.alignment import REACH, Features, align, near
from cavebake.pipeline.rig.calibration.checks.overlaps import Views, overlap_gap
from cavebake.pipeline.rig.calibration.decoding.shots import Shot
from cavebake.pipeline.rig.calibration.joint.adjust import mark_misses
from cavebake.pipeline.rig.calibration.joint.bundle import Bundle
from cavebake.pipeline.rig.calibration.joint.residuals import imaged
from cavebake.pipeline.rig.calibration.lens.model import FOCAL

# In a backdrop's pixels.
_FINEST_GAP = 0.4  # twice what sets of one place may differ by, since the views are less alike
_FINEST_CUT = 3.0  # a screen's frame hides some of a picture from one side
_BEYOND_MATCHES = 30  # how far their slopes are trusted

_WIDEST_SEAM = 0.5  # projector pixels
_SAME_CUT = 0.8  # a correlation: what stands before one camera alone does not reach it
_FEWEST_SHARED = 100  # matches
_MARK_PIXELS, _MARK_RADIANS = 0.5, 0.0015  # a mark's standard error: 5 mm, from 3.3 m
_SIGNIFICANT = 30.0  # in chi-square, for six values of a pose


def check_shared_pictures(shots: list[Shot]) -> None:
    shared = _shared_pictures(shots)
    for views in shared:
        first, second = views
        if (shift := _shift_of_cut(views)) > _FINEST_CUT:
            pixels = shift * first.backdrop.scale * first.matches.fineness
            raise stale(f"the screen's edge cuts its picture {pixels:.0f} pixels off", [views])
    for one, other in combinations(shared, 2):
        if [shot.place for shot in one] == [shot.place for shot in other]:
            second = one[1]
            pixels = (gap := overlap_gap(one, other)) * second.matches.fineness
            if gap > _FINEST_GAP * second.backdrop.scale and pixels > _WIDEST_SEAM:
                raise stale(f"their overlap has shifted by {pixels:.1f} pixels", [one, other])


def check_marks(shots: list[Shot], bundle: Bundle) -> None:
    """Marks that fit their own place, but not the pose that the shared pictures give it."""
    marks, misses = bundle.marks, mark_misses(bundle)
    places = np.unique(marks.poses).tolist()
    shared = [views for views in _shared_pictures(shots) if views[1].place in places[1:]]
    if not shared:
        return
    left, freedom = 0.0, 0
    for place in places:
        own = marks.poses == place
        slopes = imaged([bundle.stands[place], bundle.cameras[0]], marks.points[own], True)[2][0]
        slopes, wanted = slopes.reshape(-1, 6), misses[own].ravel()
        left += float(np.sum((wanted - slopes @ np.linalg.lstsq(slopes, wanted)[0]) ** 2))
        freedom += max(len(wanted) - 6, 0)
    usual = max(_MARK_PIXELS, _MARK_RADIANS * bundle.cameras[0].values[FOCAL])
    variance = max(usual**2, left / max(freedom, 1))
    if np.sum(misses**2) - left > _SIGNIFICANT * (len(places) - 1) * variance:
        worst = max(places[1:], key=lambda place: lengths(misses[marks.poses == place]).mean())
        evidence = f"the marks are then up to {lengths(misses).max():.0f} pixels off"
        raise stale(evidence, pictures_joining(worst, shots) or shared, "Or correct the marks.")


def pictures_joining(place: int, shots: list[Shot]) -> list[Views]:
    return [views for views in _shared_pictures(shots) if place in (s.place for s in views)]


def stale(evidence: str, suspects: list[Views], other_remedy: str = "") -> UserError:
    between = ", or between ".join(f"{a.folder} and {b.folder}" for a, b in suspects)
    return UserError(
        f"A projector moved between {between}: {evidence}. The older set is stale. Take it again, "
        f"or remove it and give each folder four `marks`. {other_remedy}".rstrip()
    )


def _shared_pictures(shots: list[Shot]) -> list[Views]:
    return [
        (first, second)
        for first, second in combinations([shot for shot in shots if shot.camera == 0], 2)
        if first.projector == second.projector
        and (first.matches.known & second.matches.known).sum() >= _FEWEST_SHARED
    ]


def _shift_of_cut(views: Views) -> float:
    """Of the line at which the picture spills off the screen, in the first backdrop's pixels."""
    first, second = (shot.backdrop for shot in views)
    is_cut = near(first.rim, REACH) & ~near(first.frame, REACH)
    if not (is_cut.any() and second.rim.any()):
        return 0.0
    places, is_seen = _places_in_second(views, near(is_cut, _BEYOND_MATCHES))
    lit = cv2.remap(second.lit.astype(np.float32), places, None, cv2.INTER_LINEAR)
    chosen = is_cut & ~near(~is_seen, REACH)
    found = align(Features.of(first.lit), Features.of(lit), chosen, _BEYOND_MATCHES)
    return found.pixels if found and found.likeness > _SAME_CUT else 0.0


def _places_in_second(views: Views, wanted: Array) -> tuple[Array, Array]:
    """For the wanted pixels of the first backdrop, where the second shows the same pixel of the
    projector; and whether that is known."""
    first, second = (shot.matches for shot in views)
    scale = views[0].backdrop.scale
    shared = np.flatnonzero(first.known & second.known)
    pixels = (np.argwhere(wanted)[:, ::-1] + 0.5) * scale - 0.5
    distances, nearest = KDTree(first.camera[shared]).query(pixels)
    nearest = shared[nearest]
    steps = first.slopes[nearest] @ (pixels - first.camera[nearest])[..., None]
    found = second.camera[nearest] + np.linalg.solve(second.slopes[nearest], steps)[..., 0]
    places = np.full((*wanted.shape, 2), -1, np.float32)
    places[wanted] = (found + 0.5) / scale - 0.5
    is_seen = np.zeros_like(wanted)
    is_inside = ((found >= 0) & (found < views[1].size)).all(axis=1)
    is_seen[wanted] = is_inside & (distances < _BEYOND_MATCHES * scale)
    return places, is_seen
