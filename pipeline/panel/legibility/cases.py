"""The suns and eyes of a study, and its results for one panel."""

from dataclasses import dataclass
from datetime import UTC, date, datetime, timedelta
from itertools import product
from typing import Any

import numpy as np

from cavebake.artifacts.formats import Light
from cavebake.errors import UserError
from cavebake.pipeline.light.bake import bake_light
from cavebake.pipeline.light.daylight import sun_angles
from cavebake.pipeline.project import light_schema
from cavebake.pipeline.project.units import figure
from cavebake.shading.relight import sky_cells
from cavebake.tracing.gather import BakedPanel

from .panel_view import PanelView
from .single import evaluate
from .sweep import Reusable

Case = dict[str, Any]

FIGURES = ("reflected", "contrast", "worst_reflected", "worst_contrast")

_READABLE = 2.0  # without a limit
_MINUTES = 15


@dataclass(frozen=True)
class Limits:
    """For the worst region."""

    min_contrast: float
    max_reflected: float

    def met_by(self, case: Case) -> bool:
        return bool(
            case["worst_contrast"] >= self.min_contrast
            and case["worst_reflected"] <= self.max_reflected
        )


@dataclass(frozen=True)
class Weather:
    turbidity: float = 3.0
    ground: float = 0.2

    def light(self, case: Case) -> Light:
        angles = {key: case[key] for key in ("elevation", "azimuth")}
        return bake_light(light_schema.LightKeys.model_validate({"sky": angles | vars(self)}))


def whole_sky(count: int) -> list[Case]:
    x, y, z = sky_cells(2 * count)[:count].T
    angles = np.degrees([np.arcsin(y), np.arctan2(-x, z) % (2 * np.pi)]).round(2).T.tolist()
    return [{"elevation": elevation, "azimuth": azimuth} for elevation, azimuth in angles]


def along_a_day(place: tuple[float, float], day: date, headings: int) -> list[Case]:
    """Azimuths are the scene's. The day runs from one local midnight to the next."""
    start = datetime(day.year, day.month, day.day, tzinfo=UTC) - timedelta(
        hours=round(place[1] / 15)
    )
    times = (start + timedelta(minutes=minutes) for minutes in range(0, 24 * 60, _MINUTES))
    path = [(time, *sun_angles(*place, time)) for time in times]
    cases = [
        {
            "time": time.isoformat(),
            "heading": heading,
            "elevation": round(elevation, 2),
            "azimuth": round((azimuth - heading) % 360, 2),
        }
        for heading in (360 * n / headings for n in range(headings))
        for time, elevation, azimuth in path
        if elevation > 0
    ]
    if not cases:
        raise UserError("The sun does not rise there on that day. Choose another --date.")
    return cases


def eyes_in(low: list[float], high: list[float]) -> list[list[float]]:
    """A box's middle and its corners."""
    middle = (*((a + b) / 2 for a, b in zip(low, high, strict=True)),)
    return [[*eye] for eye in dict.fromkeys([middle, *product(*zip(low, high, strict=True))])]


def under_light(
    name: str, placed: BakedPanel, eyes: list[list[float]], light: Light, limits: Limits
) -> Case:
    """From the worst of the eyes."""
    cases = [
        evaluate(PanelView(name, placed, eye), light, limits.min_contrast or _READABLE)
        for eye in eyes
    ]
    worst = min(cases, key=lambda case: case["worst_contrast"])
    rows = [
        {key: case[key] for key in ("eye", *FIGURES)} | {"passes": limits.met_by(case)}
        for case in cases
    ]
    return worst | {"passes": all(row["passes"] for row in rows), "cases": rows}


def under_suns(
    name: str,
    placed: BakedPanel,
    eyes: list[list[float]],
    suns: list[Case],
    weather: Weather,
    limits: Limits,
) -> Case:
    """The worst case is gathered afresh, for its sources."""
    rows, angles = list[Case](), [(sun["elevation"], sun["azimuth"]) for sun in suns]
    for view in (PanelView(name, placed, eye) for eye in eyes):
        figures = view.figures(Reusable(view).reflected(angles, weather.turbidity, weather.ground))
        for number, sun in enumerate(suns):
            row = (
                sun
                | {"eye": view.eye_in_file}
                | {key: float(figures[key][number]) for key in FIGURES}
            )
            rows.append(row | {"passes": limits.met_by(row)})
    worst = min(rows, key=lambda row: row["worst_contrast"])
    again = under_light(name, placed, [worst["eye"]], weather.light(worst), limits)
    failing = sum(not row["passes"] for row in rows) / len(rows)
    return again | worst | {"passes": not failing, "failing": failing, "cases": rows}


def in_words(result: Case) -> dict[str, str]:
    rows = {}
    if "elevation" in result:
        rows["Worst sun"] = "{elevation:.0f}\u00b0 high, azimuth {azimuth:.0f}\u00b0".format(
            **result
        )
    if "time" in result:
        rows["When"] = "{time}, heading {heading:g}\u00b0".format(**result)
    rows |= {
        "Eye, in the mesh's units": ", ".join(f"{value:g}" for value in result["eye"]),
        "Reflected, mean": f"{figure(result['reflected'])} cd/m\u00b2",
        "Reflected, worst region": f"{figure(result['worst_reflected'])} cd/m\u00b2",
        "Contrast, mean": f"{figure(result['contrast'])}:1",
        "Contrast, worst region": f"{figure(result['worst_contrast'])}:1",
        "Worst glare comes through": result["window"] or "no window",
        "Readable after a look at the sky": "never"
        if result["recovery"] is None
        else f"in {result['recovery']:g} s",
    }
    return rows | (
        {"Cases beyond the limits": f"{result['failing']:.1%}"} if result.get("failing") else {}
    )
