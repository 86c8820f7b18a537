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
    projected = _reduced(linear_from_srgb(stripes.white), scale) - room
    lit = (_reduced(stripes.lit, scale) > 0.5) & (projected > cv2.dilate(projected, _BLUR) / 2)
    is_inner = cv2.erode(lit.astype(np.uint8), np.ones((3, 3), np.uint8)) > 0
    border = lit & ~is_inner
    frame = np.zeros_like(lit)
    to_frame = _distances_to_frame(full_size_pixels(border, scale), matches, size)
    frame[border] = to_frame < _AT_THE_FRAME * scale
    return Backdrop(room, lit, frame, border & ~frame, scale)


def full_size_pixels(mask: Array, scale: float) -> Array:
    """(N, 2): x and y in the photograph, of the chosen pixels of a backdrop."""
    return (np.argwhere(mask)[:, ::-1] + 0.5) * scale - 0.5


def _reduced(picture: Array, scale: float) -> Array:
    return cv2.resize(picture.astype(np.float32), None, None, 1 / scale, 1 / scale, cv2.INTER_AREA)


def _distances_to_frame(pixels: Array, matches: Matches, size: tuple[int, int]) -> Array:
    """In the photograph's pixels, by the nearest match."""
    known = matches[matches.known]
    nearest = known[KDTree(known.camera).query(pixels)[1]]
    from_corner = nearest.projector_at(pixels) + 0.5
    return (np.minimum(from_corner, size - from_corner) / lengths(nearest.jacobians)).min(axis=1)
