"""Refuses a projector that moved between the photographs from two places, before any fit.

Places are joined by the pictures that they share. A picture that moved would take the second
place with it, and every other projector that is seen from there. `joins` goes on after the fit.
"""

from itertools import combinations
from typing import NamedTuple

import cv2
import numpy as np
from scipy.spatial import KDTree

from cavebake.errors import UserError
from cavebake.maths.geometry import Array, unit
from cavebake.pipeline.rig.calibration.checks.alignment import (
    REACH,
    Alignment,
    Features,
    align,
    dilated,
)
from cavebake.pipeline.rig.calibration.checks.overlaps import WIDEST_SEAM, ShotPair, overlap_gap
from cavebake.pipeline.rig.calibration.checks.room import RoomFeatures
from cavebake.pipeline.rig.calibration.decoding.backdrop import full_size_pixels
from cavebake.pipeline.rig.calibration.decoding.shots import Shot

# In a backdrop's pixels.
FINEST_GAP = 0.4  # twice what sets of one place may differ by, since the views are less alike
_FINEST_CUT = 3.0  # a screen's frame hides some of a picture from one side
_FINEST_IN_ROOM = 2.0
_BEYOND_MATCHES = 30  # how far their Jacobians are trusted

_FRAME_PARALLAX = 0.005  # radians: that of a frame which stands 2 cm proud of the screen
_SAME_EDGE = 0.8  # a correlation: what stands before one camera alone does not reach it
_FEWEST_SHARED = 100  # matches


class EdgeTie(NamedTuple):
    """Edges that were found where they belong. A picture may still have moved along them."""

    shot: Shot
    reference: Shot | None  # the set that shows them there, or else the known surface does
    pixels: Array  # (N, 2), the projector's
    normals: Array  # (N, 2), in its image
    limit: float  # radians: the least move across them that would have been refused


def edge_tie(found: Alignment, shot: Shot, reference: Shot | None, limit: float) -> EdgeTie:
    """The edges are in the reference's backdrop, or else in the set's own. They are taken into the
    projector's image, since lines that are parallel on the screen converge in a camera's."""
    template = reference or shot
    scale = template.backdrop.scale
    matches = template.matches[template.matches.known]
    in_camera = (found.edges[:, ::-1] + 0.5) * scale - 0.5
    distances, nearest = KDTree(matches.camera).query(in_camera)
    is_near = distances < _BEYOND_MATCHES * scale
    matches = matches[nearest[is_near]]
    in_image = found.normals[is_near, ::-1, None]
    normals = unit(np.linalg.solve(matches.jacobians.swapaxes(1, 2), in_image)[..., 0])
    return EdgeTie(shot, reference, matches.projector, normals, limit)


def check_shared_pictures(shots: list[Shot], focal: float) -> list[EdgeTie]:
    """`focal` is the left camera's, roughly."""
    pairs = shared_pictures(shots)
    for pair in pairs:
        first = pair[0]
        shift = _shift_of_cut(pair)
        if shift > _FINEST_CUT:
            pixels = shift * first.backdrop.scale * first.matches.magnification
            evidence = f"the screen's edge cuts its picture {pixels:.0f} pixels off"
            raise stale_error(evidence, [pair])
    for one, other in combinations(pairs, 2):
        if [shot.place for shot in one] == [shot.place for shot in other]:
            second = one[1]
            gap = overlap_gap(one, other)
            pixels = gap * second.matches.magnification
            if gap > FINEST_GAP * second.backdrop.scale and pixels > WIDEST_SEAM:
                raise stale_error(f"their overlap has shifted by {pixels:.1f} pixels", [one, other])
    return _check_against_room(pairs, focal)


def shared_pictures(shots: list[Shot]) -> list[ShotPair]:
    """The left camera's sets that show the same part of one projector's picture."""
    return [
        (first, second)
        for first, second in combinations([shot for shot in shots if shot.camera == 0], 2)
        if first.projector == second.projector
        and (first.matches.known & second.matches.known).sum() >= _FEWEST_SHARED
    ]


def stale_error(evidence: str, suspects: list[ShotPair], other_remedy: str = "") -> UserError:
    between = ", or between ".join(f"{a.folder} and {b.folder}" for a, b in suspects)
    return UserError(
        f"A projector moved between {between}: {evidence}. The older set is stale. Take it again, "
        f"or remove it and give each folder four `marks`. {other_remedy}".rstrip()
    )


def _check_against_room(pairs: list[ShotPair], focal: float) -> list[EdgeTie]:
    ties = []
    for first, second in pairs:
        scale = first.backdrop.scale
        finest = max(_FINEST_IN_ROOM * scale, _FRAME_PARALLAX * focal)
        found = _shift_of_room((first, second))
        if found and found.pixels * scale > finest:
            pixels = found.pixels * scale * first.matches.magnification
            evidence = (
                f"its picture has shifted by {pixels:.0f} pixels against the screen in their "
                "photographs of black"
            )
            raise stale_error(evidence, [(first, second)])
        if found:
            ties.append(edge_tie(found, second, first, finest / focal))
    return ties


def _shift_of_cut(pair: ShotPair) -> float:
    """Of the line at which the picture spills off the screen, in the first backdrop's pixels."""
    first, second = (shot.backdrop for shot in pair)
    is_cut = dilated(first.rim, REACH) & ~dilated(first.frame, REACH)
    if not (is_cut.any() and second.rim.any()):
        return 0.0
    found = _align_through_picture(pair, first.lit, second.lit, is_cut)
    return found.pixels if found else 0.0


def _shift_of_room(pair: ShotPair) -> Alignment | None:
    """Of what the room's light shows in and at the picture, such as the screen's edges and seams.
    Anything further out may lie off the screen, and show parallax."""
    first, second = (shot.backdrop for shot in pair)
    if any(not RoomFeatures.of(backdrop).clean.all() for backdrop in (first, second)):
        return None  # the projector's glow moves with its picture
    return _align_through_picture(pair, first.room, second.room, dilated(first.lit, REACH))


def _align_through_picture(
    pair: ShotPair, first: Array, second: Array, chosen: Array
) -> Alignment | None:
    """Warps the second image so that each pixel of the projector lies where the first shows it,
    and aligns what is left. None unless they are alike."""
    sources, is_seen = _sources_in_second(pair, dilated(chosen, _BEYOND_MATCHES))
    warped = cv2.remap(second.astype(np.float32), sources, None, cv2.INTER_LINEAR)
    chosen = chosen & ~dilated(~is_seen, REACH)
    found = align(Features.of(first), Features.of(warped), chosen, _BEYOND_MATCHES)
    return found if found and found.correlation > _SAME_EDGE else None


def _sources_in_second(pair: ShotPair, wanted: Array) -> tuple[Array, Array]:
    """For the wanted pixels of the first backdrop, where the second shows the same pixel of the
    projector; and whether that is known."""
    first, second = pair
    scale = first.backdrop.scale
    shared = np.flatnonzero(first.matches.known & second.matches.known)
    pixels = full_size_pixels(wanted, scale)
    distances, nearest = KDTree(first.matches.camera[shared]).query(pixels)
    in_projector = first.matches[shared[nearest]].projector_at(pixels)
    in_second = second.matches[shared[nearest]].camera_at(in_projector)

    sources = np.full((*wanted.shape, 2), -1, np.float32)
    sources[wanted] = (in_second + 0.5) / scale - 0.5
    is_seen = np.zeros_like(wanted)
    is_inside = ((in_second >= 0) & (in_second < second.size)).all(axis=1)
    is_seen[wanted] = is_inside & (distances < _BEYOND_MATCHES * scale)
    return sources, is_seen
