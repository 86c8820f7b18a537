"""A track in a table: seconds, and the head in the rig's metres and degrees."""

import time
from pathlib import Path

import numpy as np

from cavebake.errors import UserError
from cavebake.io.addresses import POSE_FIELDS
from cavebake.io.tables import read_table
from cavebake.maths.geometry import angles_of
from cavebake.runtime.tracking.poses import TrackedPose, between

COLUMNS = ("time", *POSE_FIELDS[:6])

# For a unit in brackets after a column's name.
_FACTORS = {"ms": 1e-3, "us": 1e-6, "\u03bcs": 1e-6, "ns": 1e-9, "rad": 180 / np.pi}
_FACTORS |= {"mm": 1e-3, "cm": 0.01, "in": 0.0254, "ft": 0.3048}


class Recording:
    status = "replaying a track"

    def __init__(self, path: Path) -> None:
        table = read_table(path)
        has_angles = table.numbers_in_a_row > 4
        if table.headings:
            has_angles = table.units(COLUMNS[4:]) != [None] * 3 or table.numbers_in_a_row >= 7
        names = COLUMNS if has_angles else COLUMNS[:4]
        rows = table.columns(names) * [_FACTORS.get(unit or "", 1) for unit in table.units(names)]
        runs_back = np.diff(rows[:, 0], prepend=rows[0, 0]) < 0
        faulty = runs_back | (abs(rows[:, 1:]) > 1e5).any(axis=1)
        if faulty.any():
            raise UserError(
                f"{path}, line {table.rows[faulty.argmax()][0]}: the time runs back, or a value is "
                "huge. Give rising seconds, then metres and degrees."
            )
        self._times = rows[:, 0] - rows[0, 0]
        self._rows = rows[:, 1:]
        self._started = time.perf_counter()
        self.duration = float(self._times[-1])

    def at(self, seconds: float) -> TrackedPose:
        place = float(np.interp(seconds, self._times, range(len(self._times))))
        rows = self._rows[[int(place), int(np.ceil(place))]]
        before, after = (TrackedPose.of(dict(zip(POSE_FIELDS, row, strict=False))) for row in rows)
        return between(before, after, place % 1)

    def pose(self) -> TrackedPose:
        """It starts again at its end."""
        return self.at((time.perf_counter() - self._started) % (self.duration or 1.0))


def row_of(seconds: float, pose: TrackedPose) -> list[str]:
    return [f"{value:.4f}" for value in (seconds, *pose.position, *angles_of(pose.axes))]
