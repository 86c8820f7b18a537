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

_MINUTES = 15


class Suns(NamedTuple):
    swept: list[Case]
    # Of all the suns that the sweep stands for, those near some (N, 3) directions; perhaps fewer.
    reached: Callable[[Array], Array]
    case_at: Callable[[Array], Case]  # one of those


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
    swept = [*map(_sun_at, sky_cells(2 * count)[:count])]
    return Suns(swept, lambda directions: directions[directions[:, 1] > 0], _sun_at)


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

    swept = [
        case(m, 360 * n / headings) for n in range(headings) for m in path[::_MINUTES] if m[1] > 0
    ]
    if not swept:
        raise UserError("The sun does not rise there on that day. Choose another --date.")
    risen = [moment for moment in path if moment[1] > 0]
    course = directions_of([case(moment, 0.0) for moment in risen])

    def moments_near(directions: Array) -> Array:
        if headings == 1:
            return np.asarray((directions @ course.T).argmax(axis=1))
        return np.asarray(abs(directions[:, 1:2] - course[:, 1]).argmin(axis=1))

    def reached(directions: Array) -> Array:
        suns = course[moments_near(directions)]
        if headings == 1:
            return np.asarray(suns)
        level = unit(directions * [1, 0, 1] + [0, 0, TINY])
        return np.asarray(level * lengths(suns[:, ::2])[:, None] + suns * [0, 1, 0])

    def case_at(direction: Array) -> Case:
        moment = risen[moments_near(direction[None])[0]]
        turn = round((moment[2] - _sun_at(direction)["azimuth"]) % 360, 2)
        return case(moment, turn if headings > 1 else 0.0)

    return Suns(swept, reached, case_at)
