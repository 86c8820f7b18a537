"""The eyes and the weather of a study, and its results for a panel or for the glass."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import product

import numpy as np

from cavebake.artifacts.formats import Light
from cavebake.pipeline.light.bake import bake_light
from cavebake.pipeline.project import light_schema

from .suns import Suns, directions_of
from .sweep import Reusable
from .view import Case, RegionView

_READABLE = 2.0  # without a limit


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


def eyes_in(low: list[float], high: list[float]) -> list[list[float]]:
    """A box's middle and its corners."""
    middle = (*((a + b) / 2 for a, b in zip(low, high, strict=True)),)
    return [[*eye] for eye in dict.fromkeys([middle, *product(*zip(low, high, strict=True))])]


def under_light(views: Sequence[RegionView], light: Light, limits: Limits) -> Case:
    """From the worst of the eyes."""
    cases = [view.under(light, limits.min_contrast or _READABLE) for view in views]
    worst = min(cases, key=lambda case: case["worst_contrast"])
    rows = [
        {key: case[key] for key in ("eye", *views[0].FIGURES)} | {"passes": limits.met_by(case)}
        for case in cases
    ]
    return worst | {"passes": all(row["passes"] for row in rows), "cases": rows}


def under_suns(views: Sequence[RegionView], suns: Suns, weather: Weather, limits: Limits) -> Case:
    """The worst case is gathered afresh, for its sources."""
    rows = [row for view in views for row in _swept(view, suns, weather, limits)]
    worst = min(rows, key=lambda row: row["worst_contrast"])
    view = next(view for view in views if view.eye_in_file == worst["eye"])
    again = under_light([view], weather.light(worst), limits)
    failing = sum(not row["passes"] for row in rows) / len(rows)
    return again | worst | {"passes": not failing, "failing": failing, "cases": rows}


def _swept(view: RegionView, suns: Suns, weather: Weather, limits: Limits) -> list[Case]:
    """A glint is narrower than the gaps between suns. It replaces the nearest, if worse."""
    glints = [sun for direction in view.glints() if (sun := suns.nearest(direction))]
    angles = [(sun["elevation"], sun["azimuth"]) for sun in (*suns.swept, *glints)]
    figures, rows = Reusable(view).figures(angles, weather.turbidity, weather.ground), []
    columns = zip(*(figures[key].tolist() for key in view.FIGURES), strict=True)
    for sun, values in zip((*suns.swept, *glints), columns, strict=True):
        row = sun | {"eye": view.eye_in_file} | dict(zip(view.FIGURES, values, strict=True))
        rows.append(row | {"passes": limits.met_by(row)})
    rows, found = rows[: len(suns.swept)], rows[len(suns.swept) :]
    nearest = np.argmax(directions_of(glints) @ directions_of(suns.swept).T, axis=1)
    for place, glint in zip(nearest, found, strict=True):
        rows[place] = min(rows[place], glint, key=lambda row: row["worst_contrast"])
    return rows
