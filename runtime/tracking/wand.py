"""A wand's buttons, stick and direction, as a tracker's thread last heard of them."""

import time
from collections import deque

import numpy as np

from cavebake.artifacts.formats import WandEntry
from cavebake.maths.geometry import Array
from cavebake.runtime.tracking.packets import WandReport
from cavebake.runtime.tracking.poses import TrackedPose

LOST = 0.5  # seconds without a report, after which a body counts as unseen

_DEAD_ZONE = 0.1  # of a stick's travel: none rests at exactly 0
_MOST_PRESSES = 32  # between two frames


class Wand:
    def __init__(self, keys: WandEntry) -> None:
        self.keys = keys
        self._presses = deque[str](maxlen=_MOST_PRESSES)
        self._down: frozenset[int] = frozenset()
        self._channels: tuple[float, ...] = ()
        self._pose: TrackedPose | None = None
        self._heard = self._seen = -np.inf
        self._is_streamed = False

    def take(self, report: WandReport, pose: TrackedPose | None) -> None:
        """`pose` is the report's, in the rig."""
        self._heard = time.perf_counter()
        self._is_streamed = report.is_streamed
        down = {number for number, is_down in report.buttons.items() if is_down}
        actions = self.keys.buttons
        self._presses.extend(actions[n] for n in sorted(down - self._down) if n < len(actions))
        self._down = self._down - report.buttons.keys() | down
        if report.channels is not None:
            self._channels = report.channels
        if pose:
            self._pose = pose
            self._seen = self._heard

    def disconnect(self) -> None:
        """A stick must not stay pushed when its server has gone."""
        self._channels = ()
        self._down = frozenset()

    def take_presses(self) -> list[str]:
        return [self._presses.popleft() for _ in range(len(self._presses))]

    @property
    def pose(self) -> TrackedPose | None:
        """None while it is not tracked."""
        return self._pose if time.perf_counter() < self._seen + LOST else None

    @property
    def stick(self) -> Array:
        """Right and forward, from -1 to 1."""
        is_stale = self._is_streamed and time.perf_counter() > self._heard + LOST
        channels = () if is_stale else self._channels
        values = np.array([channels[n] if n < len(channels) else 0 for n in self.keys.stick], float)
        values *= [-1 if way in self.keys.reversed else 1 for way in ("right", "forward")]
        return np.sign(values) * ((abs(values) - _DEAD_ZONE) / (1 - _DEAD_ZONE)).clip(0, 1)

    @property
    def status(self) -> str:
        if self._heard < 0:
            return "nothing heard"
        buttons = " ".join(map(str, sorted(self._down))) or "none"
        channels = " ".join(f"{value:.2f}" for value in self._channels[:8]) or "none"
        return f"buttons {buttons}; channels {channels}"
