"""How much is traced for a frame while the head moves, and who decides it."""

from statistics import median
from typing import NamedTuple


class Grid(NamedTuple):
    """Where rays start, and how many."""

    degrees: float  # between texels...
    pixels: int  # ...unless that is more than this many pixels
    passes: int  # a ray for each texel
    bounces: int  # of gloss, before the bake takes over
    reach: int  # of the filter, in strides


class Effort(NamedTuple):
    broad: Grid
    sharp: Grid | None  # None shares the broad lobes' grid, and its drawing of the scene
    relief_taps: int  # of a normal map, in a sunlit pixel
    is_multisampled: bool  # a software renderer then shades small triangles several times over


OFF, AUTO, USUAL = "off", "auto", "medium"
EFFORTS = {
    "low": Effort(Grid(0.8, 12, 1, 1, 2), None, 1, False),
    "medium": Effort(Grid(0.36, 6, 1, 1, 5), None, 4, False),
    "high": Effort(Grid(0.25, 4, 2, 2, 5), Grid(0.1, 2, 1, 1, 2), 8, True),
    "full": Effort(Grid(0.25, 3, 8, 2, 4), Grid(0.0, 1, 2, 2, 2), 16, True),
}
SETTLED = Effort(Grid(0.25, 3, 24, 2, 3), Grid(0.0, 1, 8, 2, 2), 16, True)
SUN_RAYS = 16  # from a pixel in a penumbra, at rest
_WITH_PENUMBRAS = ("high", "full")  # live. A machine that is held below these has no time for them

_SLOW, _QUICK = 1 / 28, 1 / 55  # seconds: just beyond two refreshes at 60 Hz, and just beyond one
_SLOW_FRAMES, _QUICK_FRAMES = 3, 60  # that are believed; one slow frame may have compiled a shader
_MEMORY = 2000  # frames, before an effort that was too slow is tried again


class Pace(NamedTuple):
    effort: str = USUAL  # or OFF
    is_moving: bool = False

    def sun_rays(self, is_live: bool) -> int:
        is_affordable = self.effort in (_WITH_PENUMBRAS if is_live else EFFORTS)
        return SUN_RAYS if is_affordable and not self.is_moving else 0


class Governor:
    """Finds the greatest effort that holds the frame rate, unless the user has named one."""

    def __init__(self, choice: str) -> None:
        self.effort, self._is_free = USUAL if choice == AUTO else choice, choice == AUTO
        self._seconds: list[float] = []
        self._patience = _QUICK_FRAMES

    def take(self, seconds: float) -> None:
        """The time of a frame in motion."""
        if not self._is_free:
            return
        names, self._seconds = [*EFFORTS], [*self._seconds[-_MEMORY:], seconds]
        place, lately = names.index(self.effort), self._seconds[-_SLOW_FRAMES:]
        if place > 0 and len(lately) == _SLOW_FRAMES and median(lately) > _SLOW:
            self.effort, self._seconds, self._patience = names[place - 1], [], _MEMORY
        elif (
            place + 1 < len(names)
            and len(self._seconds) >= self._patience
            and median(self._seconds[-_QUICK_FRAMES:]) < _QUICK
        ):
            self.effort, self._seconds, self._patience = names[place + 1], [], _QUICK_FRAMES
