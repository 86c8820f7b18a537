"""How much is traced for a frame while the head moves, and who decides it."""

from collections import deque
from dataclasses import dataclass
from statistics import median
from typing import NamedTuple


@dataclass(frozen=True)
class Grid:
    """Where rays start, and how many."""

    degrees: float  # between texels...
    pixels: int  # ...unless that is more than this many pixels
    passes: int  # a ray for each texel
    bounces: int  # of gloss, before the bake takes over
    reach: int  # of the filter, in strides


@dataclass(frozen=True)
class Effort:
    broad: Grid
    sharp: Grid | None  # None shares the broad lobes' grid, and its drawing of the scene
    relief_taps: int  # of a normal map, in a sunlit pixel
    panel_samples: int  # in a pass over a whole panel
    is_multisampled: bool  # a software renderer then shades small triangles several times over


OFF = "off"
AUTO = "auto"
USUAL = "medium"
EFFORTS = {
    "low": Effort(Grid(0.8, 12, 1, 1, 2), None, 1, 20_000, False),
    "medium": Effort(Grid(0.36, 6, 1, 1, 5), None, 4, 80_000, False),
    "high": Effort(Grid(0.25, 4, 2, 2, 5), Grid(0.1, 2, 1, 1, 2), 8, 160_000, True),
    "full": Effort(Grid(0.25, 3, 8, 2, 4), Grid(0.0, 1, 2, 2, 2), 16, 320_000, True),
}
SETTLED = Effort(Grid(0.25, 3, 24, 2, 3), Grid(0.0, 1, 8, 2, 2), 16, 160_000, True)
SUN_RAYS = 16  # from a pixel in a penumbra, at rest
_WITH_PENUMBRAS = ("high", "full")  # live. A machine that is held below these has no time for them

_SLOW = 1 / 28  # seconds: just beyond two refreshes at 60 Hz
_QUICK = 1 / 55  # just beyond one
_SLOW_FRAMES = 3  # that are believed; a single one may have compiled a shader
_QUICK_FRAMES = 60
_MEMORY = 2000  # frames, before an effort that was too slow is tried again


class Pace(NamedTuple):
    effort: str = USUAL  # or OFF
    is_moving: bool = False

    @property
    def moving_effort(self) -> Effort:
        """A panel reflects even when nothing else does."""
        return EFFORTS["low" if self.effort == OFF else self.effort]

    def sun_rays(self, is_live: bool) -> int:
        is_affordable = self.effort in (_WITH_PENUMBRAS if is_live else EFFORTS)
        return SUN_RAYS if is_affordable and not self.is_moving else 0


class Governor:
    """Finds the greatest effort that holds the frame rate, unless the user has named one."""

    def __init__(self, choice: str) -> None:
        self.effort = USUAL if choice == AUTO else choice
        self._is_free = choice == AUTO
        self._seconds = deque[float](maxlen=_QUICK_FRAMES)  # of the last frames at this effort
        self._frames_to_wait = _QUICK_FRAMES  # before a greater one is tried

    def take(self, seconds: float) -> None:
        """The time of a frame in motion."""
        if not self._is_free:
            return
        self._seconds.append(seconds)
        self._frames_to_wait -= 1
        lately = [*self._seconds][-_SLOW_FRAMES:]
        if len(lately) == _SLOW_FRAMES and median(lately) > _SLOW:
            self._change(-1, wait=_MEMORY)
        elif self._frames_to_wait <= 0 and median(self._seconds) < _QUICK:
            self._change(+1, wait=_QUICK_FRAMES)

    def _change(self, step: int, wait: int) -> None:
        names = [*EFFORTS]
        place = names.index(self.effort) + step
        if 0 <= place < len(names):
            self.effort = names[place]
            self._seconds.clear()
            self._frames_to_wait = wait
