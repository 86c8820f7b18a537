"""What a set of photographs shows besides the stripes: the room, and where the picture ends."""

from dataclasses import dataclass

import cv2
import numpy as np
from scipy.spatial import KDTree

from cavebake.maths.colour import linear_from_srgb
from cavebake.maths.geometry import Array, lengths
from cavebake.pipeline.rig.calibration.decoding.matches import Matches
from cavebake.pipeline.rig.calibration.decoding.stripes import Stripes

_LONGEST_SIDE = 960  # half a pixel of it is 3 mm on a wall of 6 m
_BLUR = np.ones((7, 7), np.uint8)  # within it, a picture ends at half its light
_AT_THE_FRAME = 1.5  # pixels: whole ones are that far inside a border


@dataclass(frozen=True)
class Backdrop:
    """Each picture is (H, W), and may be smaller than the photographs."""

    room: Array  # the photograph of black, in linear light
    lit: Array  # bool: where the projector's light falls
    frame: Array  # bool: where that ends because its pixels do
    rim: Array  # bool: where it ends before that, at the screen's edge or at a shadow
    scale: float  # the photograph's pixels to one of these

    def coarser(self, factor: int) -> "Backdrop":
        """With less noise."""
        lit, frame, rim = (_reduced(mask, factor) for mask in (self.lit, self.frame, self.rim))
        room = _reduced(self.room, factor)
        return Backdrop(room, lit > 0.5, frame > 0, rim > 0, self.scale * factor)


def backdrop_of(stripes: Stripes, matches: Matches, size: tuple[int, int]) -> Backdrop:
    """`size` is the projector's."""
    scale = max(max(stripes.lit.shape) / _LONGEST_SIDE, 1)
    room = _reduced(linear_from_srgb(stripes.black), scale)
    own = _reduced(linear_from_srgb(stripes.white), scale) - room
    lit = (_reduced(stripes.lit, scale) > 0.5) & (own > cv2.dilate(own, _BLUR) / 2)
    ends = lit & ~cv2.erode(lit.astype(np.uint8), np.ones((3, 3), np.uint8)).astype(bool)
    places = (np.argwhere(ends)[:, ::-1] + 0.5) * scale - 0.5
    frame = np.zeros_like(lit)
    frame[ends] = _distances_to_frame(places, matches, size) < _AT_THE_FRAME * scale
    return Backdrop(room, lit, frame, ends & ~frame, scale)


def _reduced(picture: Array, scale: float) -> Array:
    return cv2.resize(picture.astype(np.float32), None, None, 1 / scale, 1 / scale, cv2.INTER_AREA)


def _distances_to_frame(places: Array, matches: Matches, size: tuple[int, int]) -> Array:
    """In the photograph's pixels, by the slopes at the nearest match."""
    known = np.flatnonzero(matches.known)
    nearest = known[KDTree(matches.camera[known]).query(places)[1]]
    slopes = matches.slopes[nearest]
    steps = slopes @ (places - matches.camera[nearest])[..., None]
    pixels = matches.projector[nearest] + steps[..., 0] + 0.5
    return (np.minimum(pixels, size - pixels) / lengths(slopes)).min(axis=1)
