"""One white and one black for a whole rig, and the drive that gives them."""

from dataclasses import dataclass

import numpy as np

from cavebake.maths.geometry import Array
from cavebake.pipeline.rig.maps.blend import Overlap

_LEAST_SHARE = 0.01  # a dim corner that others cover does not hold the rig down
_LEAST_CONTRAST = 4.0  # black is not lifted further where white is dim


@dataclass(frozen=True)
class LevelGoal:
    white: float  # lux
    black: float

    @classmethod
    def within(cls, loss: float, overlaps: list[tuple[Overlap, float]]) -> "LevelGoal":
        """As even as it gets for at most this fraction of the light. Each overlap comes with the
        lumens that one of its pixels stands for."""
        share = np.concatenate([own.share.ravel() for own, _ in overlaps])
        lux = np.concatenate([own.lux.ravel() for own, _ in overlaps], dtype=float)
        black = np.concatenate([own.black.ravel() for own, _ in overlaps])
        lumens = np.concatenate([np.full(own.share.size, each) for own, each in overlaps])
        used = (share > _LEAST_SHARE) & (lux > 0)
        if not used.any():
            return cls(np.inf, 0.0)
        order = np.argsort(lux[used])
        lux = lux[used][order]
        flux = (share * lumens)[used][order]
        # What is kept if each value in turn were the goal: all of the dimmer, part of the brighter.
        kept = np.cumsum(flux) + lux * (np.sum(flux / lux) - np.cumsum(flux / lux))
        white = float(np.interp((1 - loss) * flux.sum(), kept, lux)) if loss else np.inf
        return cls(white, float(black[used].max()))

    def level_and_lift(self, overlap: Overlap, own_swing: float) -> tuple[Array, Array]:
        """The drive colour * share * level + lift gives black + colour * (white - black)."""
        lux = np.maximum(overlap.lux, np.float32(1e-20))
        white = np.minimum(lux, self.white)
        if not self.black:
            return white / lux, np.zeros((1, 1), np.float32)
        black = np.maximum(np.minimum(self.black, white / _LEAST_CONTRAST), overlap.black)
        swing = lux * own_swing
        return np.maximum(white - black, 0) / swing, overlap.share * (black - overlap.black) / swing
