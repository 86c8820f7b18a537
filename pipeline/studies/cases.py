"""The eyes and the weather of a study, and its results for a panel or for the glass."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import product

import numpy as np

from cavebake.artifacts.formats import Light
from cavebake.maths.colour import LUMINANCE
from cavebake.maths.geometry import Array, unit, world_from_camera
from cavebake.pipeline.light.bake import bake_light
from cavebake.pipeline.light.daylight import sunlight
from cavebake.pipeline.project import light_schema
from cavebake.pipeline.studies.suns import Suns, directions_of
from cavebake.pipeline.studies.sweep import SweepTransfer
from cavebake.pipeline.studies.view import Case, Limits, RegionView

_SIGNS = {"worst_contrast": -1, "worst_reflected": 1}  # of a change for the worse
_REGION_KEYS = {f"{figure}_region" for figure in _SIGNS}
_CLIMB = np.radians([4, 2, 1, 0.5, 0.25, 0.12])  # from the gaps of a sweep to within the sun's disc
_EFFORT_FOR_CAUSES = 0.25  # of a single light's: the figures themselves are the sweep's
_AROUND = np.exp(2j * np.pi * np.arange(6) / 6)


@dataclass(frozen=True)
class Weather:
    turbidity: float = 3.0
    ground: float = 0.2

    def light(self, case: Case) -> Light:
        angles = {key: case[key] for key in ("elevation", "azimuth")}
        return bake_light(light_schema.LightKeys.model_validate({"sky": angles | vars(self)}))

    def sun_lux(self, directions: Array) -> Array:
        heights = np.degrees(np.arcsin(directions[:, 1].clip(-1, 1)))
        return np.asarray(sunlight(heights, self.turbidity) @ LUMINANCE)


def eyes_in(low: list[float], high: list[float]) -> list[list[float]]:
    """A box's middle and its corners."""
    ranges = [*zip(low, high, strict=True)]
    middle = tuple((start + end) / 2 for start, end in ranges)
    distinct = dict.fromkeys([middle, *product(*ranges)])
    return [[*eye] for eye in distinct]


def under_light(views: Sequence[RegionView], light: Light, limits: Limits) -> Case:
    cases = [view.under(light, limits) for view in views]
    keys = "eye", *views[0].FIGURES
    rows = [{key: case[key] for key in keys} | {"passes": limits.met_by(case)} for case in cases]
    extremes = _extremes(views[0], cases)
    reported = _worst(cases, limits.culprit(extremes))
    return _public(reported) | extremes | {"passes": limits.met_by(extremes), "cases": rows}


def under_suns(views: Sequence[RegionView], suns: Suns, weather: Weather, limits: Limits) -> Case:
    """The worst case is gathered afresh, for its sources."""
    cases = [case for view in views for case in _SunSearch(view, suns, weather, limits).cases()]
    extremes = _extremes(views[0], cases)
    reported = _worst(cases, limits.culprit(extremes))
    view = next(view for view in views if view.eye_in_file == reported["eye"])
    again = view.under(weather.light(reported), limits, _EFFORT_FOR_CAUSES)
    failing = sum(not case["passes"] for case in cases) / len(cases)
    verdict = {"passes": not failing, "failing": failing, "cases": [*map(_public, cases)]}
    return _public(again | reported) | extremes | verdict


def _worst(cases: Sequence[Case], figure: str) -> Case:
    return max(cases, key=lambda case: _SIGNS[figure] * case[figure])


def _extremes(view: RegionView, cases: Sequence[Case]) -> Case:
    """Each limited figure where it is worst: over all regions, eyes and suns."""
    extremes = {}
    for figure in _SIGNS:
        case = _worst(cases, figure)
        setting = ("eye", "elevation", "azimuth", "time", "heading", "road")
        place = view.place_of(case[f"{figure}_region"])
        extremes[figure] = case[figure]
        extremes[f"{figure}_at"] = place | {key: case[key] for key in setting if key in case}
    if "contrast_lost" in view.FIGURES:
        extremes["contrast_lost"] = _worst(cases, "worst_contrast")["contrast_lost"]
    return extremes


def _public(case: Case) -> Case:
    return {key: value for key, value in case.items() if key not in _REGION_KEYS}


class _SunSearch:
    """One view under the swept suns, and under those between them that make it glint."""

    def __init__(self, view: RegionView, suns: Suns, weather: Weather, limits: Limits) -> None:
        self._view = view
        self._suns = suns
        self._weather = weather
        self._limits = limits
        self._transfer = SweepTransfer(view)
        self._known: dict[tuple[float, float], Case] = {}  # figures, since two climbs may meet

    def cases(self) -> list[Case]:
        """One for each swept sun. A glint is narrower than the gaps between them, so it replaces
        the nearest if it is worse. The worst for each limit is always among them."""
        cases = self._under(self._suns.swept)
        if not self._view.is_glossy:
            return cases
        glints = self._at(self._view.glinting_suns(self._suns.reached, self._weather.sun_lux))
        peaks = [self._climbed(_worst(cases + glints, figure), figure) for figure in _SIGNS]
        swept = directions_of(self._suns.swept)
        for glint, direction in zip(glints, directions_of(glints), strict=True):
            place = int(np.argmax(swept @ direction))
            cases[place] = min(cases[place], glint, key=_merit)
        for figure in _SIGNS:
            peak = _worst(peaks, figure)
            if peak not in cases:
                nearest = np.argsort(-swept @ directions_of([peak])[0])
                place = next((n for n in nearest if cases[n] not in peaks), len(cases))
                cases[place : place + 1] = [peak]
        return cases

    def _climbed(self, case: Case, figure: str) -> Case:
        """The worst sun near this one, by a pattern search."""
        for step in _CLIMB:
            right, up, back = world_from_camera(directions_of([case])[0]).T
            ring = np.outer(_AROUND.real, right) + np.outer(_AROUND.imag, up)
            around = unit(step * ring - back)
            case = _worst([case, *self._at(self._suns.reached(around))], figure)
        return case

    def _at(self, directions: Array) -> list[Case]:
        return self._under([*map(self._suns.case_at, np.unique(directions, axis=0))])

    def _under(self, suns: Sequence[Case]) -> list[Case]:
        angles = [(sun["elevation"], sun["azimuth"]) for sun in suns]
        new = [*dict.fromkeys(each for each in angles if each not in self._known)]
        if new:
            figures = self._transfer.figures(new, self._weather.turbidity, self._weather.ground)
            keys = *self._view.FIGURES, *_REGION_KEYS
            columns = zip(*(figures[key].tolist() for key in keys), strict=True)
            for each, values in zip(new, columns, strict=True):
                self._known[each] = dict(zip(keys, values, strict=True))
        eye = {"eye": self._view.eye_in_file}
        cases = (sun | eye | self._known[each] for sun, each in zip(suns, angles, strict=True))
        return [case | {"passes": self._limits.met_by(case)} for case in cases]


def _merit(case: Case) -> tuple[bool, float]:
    """One that breaks a limit is worse than any that does not."""
    return case["passes"], case["worst_contrast"]
