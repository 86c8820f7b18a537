"""The eye's adaptation over time (Pattanaik, Tumblin, Yee and Greenberg 2000)."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple

FOVEA = math.radians(10)  # from the gaze

_NEURAL = 0.08, 0.15  # seconds, for cones and rods
_REGENERATION = 110.0, 400.0  # seconds
_BLEACHING = 2.2e8, 16.0  # cd/m2 seconds
_HALF_RESPONSE_POWER = 0.73
_LARGEST_LOG = 80  # whose exponential a float32 still holds


class Reading(NamedTuple):
    """What one display adds to the metering. Luminances are in cd/m2."""

    log_sum: float  # within the fovea, weighted by solid angle
    solid_angle: float
    log_mean: float  # of all of it
    white: float


class AdaptationGoal(NamedTuple):
    average: float
    white: float

    @classmethod
    def of(
        cls, readings: Iterable[Reading], last: "AdaptationGoal | None"
    ) -> "AdaptationGoal | None":
        """A gaze that meets no display keeps the last average, or starts with that of them all."""
        parts = [*readings]
        if not parts:
            return last
        solid_angle = sum(part.solid_angle for part in parts)
        if solid_angle:
            log_average = sum(part.log_sum for part in parts) / solid_angle
            average = math.exp(min(log_average, _LARGEST_LOG))
        elif last:
            average = last.average
        else:
            average = math.exp(sum(part.log_mean for part in parts) / len(parts))
        return cls(average, max(average, *(part.white for part in parts)))


@dataclass(frozen=True)
class Eye:
    levels: tuple[float, ...]  # cd/m2 that cones and rods are adapted to
    pigments: tuple[float, ...]  # the unbleached fractions
    white: float

    @classmethod
    def settled(cls, goal: AdaptationGoal) -> "Eye":
        return cls((goal.average,) * 2, _steady_pigments(goal.average), goal.white)

    def after(self, seconds: float, goal: AdaptationGoal) -> "Eye":
        """Exact for a steady goal, so the frame rate does not matter."""

        def towards(now: float, end: float, rate: float) -> float:
            return end + (now - end) * math.exp(-rate * seconds)

        levels = tuple(
            towards(level, goal.average, 1 / delay)
            for level, delay in zip(self.levels, _NEURAL, strict=True)
        )
        pigment_rates = [
            1 / regeneration + goal.average / bleaching
            for regeneration, bleaching in zip(_REGENERATION, _BLEACHING, strict=True)
        ]
        pigments = tuple(map(towards, self.pigments, _steady_pigments(goal.average), pigment_rates))
        return Eye(levels, pigments, towards(self.white, goal.white, 1 / _NEURAL[0]))

    @property
    def felt(self) -> AdaptationGoal:
        """The effective levels, for a tone curve. Rods count by their steady pigment. What is
        bleached beyond the steady state dims the view, as a higher level would."""
        cones, rods = _steady_pigments(self.levels[0])
        level = (1 - rods) * self.levels[0] + rods * self.levels[1]
        sensitivity = (1 - rods) * self.pigments[0] / cones + self.pigments[1]
        return AdaptationGoal(level / sensitivity, max(self.white, level) / sensitivity)

    def cone_response(self, luminance: float) -> float:
        """From 0 to 1, with Hunt's half-saturation for the cones' level."""
        level = self.levels[0]
        k = (1 / (5 * level + 1)) ** 4
        half = 12.9223 * level / (k * level + 0.171 * (1 - k) ** 2 * level ** (1 / 3))
        return self.pigments[0] / (1 + (half / max(luminance, 1e-20)) ** _HALF_RESPONSE_POWER)


def _steady_pigments(luminance: float) -> tuple[float, ...]:
    """The unbleached fractions of cones and rods that have long seen this luminance."""
    return tuple(
        bleaching / (bleaching + regeneration * luminance)
        for regeneration, bleaching in zip(_REGENERATION, _BLEACHING, strict=True)
    )
