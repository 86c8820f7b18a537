"""What the room shows of a camera's place: in the photographs of black."""

from typing import NamedTuple

import cv2
import numpy as np

from cavebake.maths.geometry import Array
from cavebake.pipeline.rig.calibration.checks.alignment import (
    REACH,
    Alignment,
    Features,
    align,
    dilated,
)
from cavebake.pipeline.rig.calibration.decoding.backdrop import Backdrop

# Correlations of features.
_UNLIKE = 0.15
_RELATED = 0.3  # things stand at many depths, and the light may have changed
ALIKE = 0.6
_NO_GLOW = 0.3  # with the picture's frame: a black level that faint moves no edge

# In a backdrop's pixels.
_ALONG_THE_FRAME = 15.0  # over which that is measured
_FINEST = 0.5  # a change of the room's light feigns a third of it
_FINEST_IN_GLOW = 1.5  # the glow ends at the shadow of the screen's frame, beside its edge


class RoomFeatures(NamedTuple):
    """A projector's black still glows. That would pass for a feature, and differs between sets."""

    features: Features
    clean: Array  # (H, W) bool: what is distinct here is the room's
    hidden: Array  # (H, W) bool: the glow's own border lies here
    finest: float  # the least move that is believed

    @property
    def shown(self) -> int:
        """Pixels of features."""
        return int((self.features.distinct & self.clean).sum())

    @classmethod
    def of(cls, backdrop: Backdrop) -> "RoomFeatures":
        features = Features.of(backdrop.room)
        if not _glows(backdrop, features):
            return cls(features, np.ones_like(backdrop.lit), np.zeros_like(backdrop.lit), _FINEST)
        hidden = dilated(backdrop.frame, REACH)
        features = features._replace(values=features.values * ~hidden)
        return cls(features, ~dilated(backdrop.lit, REACH), hidden, _FINEST_IN_GLOW)


def room_move(first: RoomFeatures, second: RoomFeatures) -> Alignment | None:
    """It is infinite for two unlike views, and None if nothing shows."""
    furthest = max(first.clean.shape) // 4
    found = []
    for one, other in ((first, second), (second, first)):
        if alignment := align(one.features, other.features, one.clean & ~other.hidden, furthest):
            found.append(alignment)
    is_mutual = len(found) == 2
    if is_mutual and max(one.correlation for one in found) < _UNLIKE:
        return found[0]._replace(pixels=np.inf)
    least = _RELATED if is_mutual else ALIKE
    alike = [one for one in found if one.correlation > least]
    return max(alike, key=lambda one: (one.pixels, one.is_firm), default=None)


def _glows(backdrop: Backdrop, room: Features) -> bool:
    """Not if some stretch of the picture's frame leaves no trace in the black photograph."""
    if not backdrop.frame.any():
        return True
    picture = Features.of(backdrop.lit).values
    shared = cv2.GaussianBlur(picture * room.values, (0, 0), _ALONG_THE_FRAME)[backdrop.frame]
    whole = cv2.GaussianBlur(picture**2, (0, 0), _ALONG_THE_FRAME)[backdrop.frame]
    return bool(np.percentile(shared / whole, 10) > _NO_GLOW)
