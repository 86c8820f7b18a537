"""The blocks of a transfer vector (Sloan, Kautz and Snyder 2002).

A white surface sends out the dot product of its vector with the light's terms.
"""

from dataclasses import dataclass
from itertools import accumulate, pairwise


@dataclass(frozen=True)
class Blocks:
    direct: slice  # the sky seen directly, in spherical harmonics; one colour for all
    direct_correction: slice  # RGB: makes that exact under a uniform sky
    bounced: slice  # in a basis fitted to the scene
    bounced_correction: slice  # RGB: the same for those
    emitted: slice  # RGB: light from surfaces that glow, for a reader that has no dimmers

    @classmethod
    def of(cls, bands: int, rank: int) -> "Blocks":
        ends = accumulate([0, bands**2, 3, rank, 3, 3])
        return cls(*(slice(start, stop) for start, stop in pairwise(ends)))

    @property
    def size(self) -> int:
        return int(self.emitted.stop)

    @property
    def coloured(self) -> slice:
        """The blocks whose terms of light are RGB and take no tint."""
        return slice(self.direct.stop, self.size)

    @property
    def responding(self) -> slice:
        """The blocks that have rows in a `Transfer`'s `responses` and `glow`."""
        return slice(self.bounced.start, self.size)
