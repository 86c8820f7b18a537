"""The suns of a sweep. Azimuths are the scene's."""

from collections.abc import Callable, Sequence
from datetime import UTC, date, datetime, timedelta
from typing import NamedTuple

import numpy as np

from cavebake.errors import UserError
from cavebake.maths.geometry import Array
from cavebake.pipeline.light.daylight import sun_angles
from cavebake.shading.relight import sky_cells

from .view import Case

_MINUTES = 15
_SAME_HEIGHT = 0.3  # degrees: more than the sun climbs in a minute


class Suns(NamedTuple):
    swept: list[Case]
    nearest: Callable[[Array], Case | None]  # to a direction, of all that the sweep stands for


def directions_of(suns: Sequence[Case]) -> Array:
    up, around = np.radians([(sun["elevation"], sun["azimuth"]) for sun in suns]).reshape(-1, 2).T
    return np.column_stack([-np.cos(up) * np.sin(around), np.sin(up), np.cos(up) * np.cos(around)])


def _sun_at(direction: Array) -> Case:
    x, y, z = direction
    elevation, azimuth = (
        np.degrees([np.arcsin(y), np.arctan2(-x, z) % (2 * np.pi)]).round(2).tolist()
    )
    return {"elevation": elevation, "azimuth": azimuth}


def whole_sky(count: int) -> Suns:
    return Suns([*map(_sun_at, sky_cells(2 * count)[:count])], _sun_at)


def along_a_day(place: tuple[float, float], day: date, headings: int) -> Suns:
    """From one local midnight to the next. Several headings stand for all, and one for itself."""
    start = datetime(day.year, day.month, day.day, tzinfo=UTC) - timedelta(
        hours=round(place[1] / 15)
    )
    times = (start + timedelta(minutes=minutes) for minutes in range(24 * 60))
    path = [(time, *sun_angles(*place, time)) for time in times]

    def case(moment: tuple[datetime, float, float], heading: float) -> Case:
        time, elevation, azimuth = moment
        angles = {"elevation": round(elevation, 2), "azimuth": round((azimuth - heading) % 360, 2)}
        return {"time": time.isoformat(), "heading": heading} | angles

    def nearest(direction: Array) -> Case | None:
        wanted, risen = _sun_at(direction), [moment for moment in path if moment[1] > 0]
        if headings == 1:
            cases = [case(moment, 0.0) for moment in risen]
            return cases[int(np.argmax(directions_of(cases) @ direction))]
        moment = min(risen, key=lambda moment: abs(moment[1] - wanted["elevation"]))
        is_reached = abs(moment[1] - wanted["elevation"]) < _SAME_HEIGHT
        return case(moment, round((moment[2] - wanted["azimuth"]) % 360, 2)) if is_reached else None

    swept = [
        case(m, 360 * n / headings) for n in range(headings) for m in path[::_MINUTES] if m[1] > 0
    ]
    if not swept:
        raise UserError("The sun does not rise there on that day. Choose another --date.")
    return Suns(swept, nearest)
