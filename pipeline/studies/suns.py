"""The suns of a sweep. Azimuths are the scene's."""

from collections.abc import Callable, Sequence
from datetime import UTC, date, datetime, timedelta
from typing import NamedTuple

import numpy as np

from cavebake.errors import UserError
from cavebake.maths.geometry import TINY, Array, lengths, unit
from cavebake.pipeline.light.daylight import sun_angles
from cavebake.pipeline.studies.view import Case
from cavebake.shading.relight import sky_cells

_MINUTES = 15  # between a day's swept suns


class Suns(NamedTuple):
    swept: list[Case]
    # From (N, 3) directions to the nearest places that the sun can be in; perhaps fewer.
    reached: Callable[[Array], Array]
    case_at: Callable[[Array], Case]  # for one of those places


def directions_of(suns: Sequence[Case]) -> Array:
    up, around = np.radians([(sun["elevation"], sun["azimuth"]) for sun in suns]).reshape(-1, 2).T
    return np.column_stack([-np.cos(up) * np.sin(around), np.sin(up), np.cos(up) * np.cos(around)])


def _sun_at(direction: Array) -> Case:
    x, y, z = direction
    radians = np.arcsin(y), np.arctan2(-x, z) % (2 * np.pi)
    elevation, azimuth = np.degrees(radians).round(2).tolist()
    return {"elevation": elevation, "azimuth": azimuth}


def whole_sky(count: int) -> Suns:
    swept = [*map(_sun_at, sky_cells(2 * count)[:count])]
    return Suns(swept, lambda directions: directions[directions[:, 1] > 0], _sun_at)


class _Moment(NamedTuple):
    time: datetime
    elevation: float
    azimuth: float  # from north

    def case(self, heading: float) -> Case:
        return {
            "time": self.time.isoformat(),
            "heading": heading,
            "elevation": round(self.elevation, 2),
            "azimuth": round((self.azimuth - heading) % 360, 2),
        }


def _each_minute(place: tuple[float, float], day: date) -> list[_Moment]:
    """From one local midnight to the next."""
    _, longitude = place
    time_zone = timedelta(hours=round(longitude / 15))
    midnight = datetime(day.year, day.month, day.day, tzinfo=UTC) - time_zone
    times = (midnight + timedelta(minutes=minutes) for minutes in range(24 * 60))
    return [_Moment(time, *sun_angles(*place, time)) for time in times]


def along_a_day(place: tuple[float, float], day: date, headings: int) -> Suns:
    """Several headings stand for all, and one for itself."""
    moments = _each_minute(place, day)
    sampled = [moment for moment in moments[::_MINUTES] if moment.elevation > 0]
    if not sampled:
        raise UserError("The sun does not rise there on that day. Choose another --date.")
    swept = [moment.case(360 * n / headings) for n in range(headings) for moment in sampled]
    risen = [moment for moment in moments if moment.elevation > 0]
    course = directions_of([moment.case(0.0) for moment in risen])

    def moments_near(directions: Array) -> Array:
        if headings == 1:
            return np.asarray((directions @ course.T).argmax(axis=1))
        return np.asarray(abs(directions[:, 1:2] - course[:, 1]).argmin(axis=1))

    def reached(directions: Array) -> Array:
        suns = course[moments_near(directions)]
        if headings == 1:
            return np.asarray(suns)
        # Each keeps its elevation, and is turned to the direction's azimuth.
        level = unit(directions * [1, 0, 1] + [0, 0, TINY])
        return np.asarray(level * lengths(suns[:, ::2])[:, None] + suns * [0, 1, 0])

    def case_at(direction: Array) -> Case:
        moment = risen[moments_near(direction[None])[0]]
        heading = round((moment.azimuth - _sun_at(direction)["azimuth"]) % 360, 2)
        return moment.case(heading if headings > 1 else 0.0)

    return Suns(swept, reached, case_at)
