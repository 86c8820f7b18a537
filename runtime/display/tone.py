"""Settings of the tone curve in shaders/tone.glsl, and their course over time."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from cavebake.maths.adaptation import AdaptationGoal, Eye, Reading
from cavebake.maths.colour import white_balance

CURVES = ("drago", "photographic")
WHITE = (1.0, 1.0, 1.0)


@dataclass(frozen=True)
class Tone:
    adaptation: AdaptationGoal | None = None  # None passes radiance through
    exposure: float = 0.0  # stops
    curve: str = CURVES[0]
    white: tuple[float, ...] = WHITE  # the RGB of the light that is to look white

    def uniforms(self) -> dict[str, Any]:
        adaptation = self.adaptation or AdaptationGoal(1.0, 1.0)
        return {
            "curve": 1 + CURVES.index(self.curve) if self.adaptation else 0,
            "tone_scale": 2**self.exposure / adaptation.average,
            "tone_ceiling": adaptation.white / adaptation.average,
            "white_balance": np.eye(3) if self.white == WHITE else white_balance(self.white),
        }

    def looks_like(self, other: "Tone") -> bool:
        pairs = zip(self.uniforms().values(), other.uniforms().values(), strict=True)
        return all(np.all(abs(a - b) <= 1e-3 * np.max(b)) for a, b in pairs)


class AutoExposure:
    """One eye for the whole rig. It starts out adapted to its first readings."""

    def __init__(self) -> None:
        self._goal: AdaptationGoal | None = None
        self._eye: Eye | None = None

    @property
    def has_started(self) -> bool:
        return self._eye is not None

    def take(self, readings: Iterable[Reading], seconds: float) -> None:
        goal = AdaptationGoal.of(readings, self._goal)
        if goal:
            self._goal = goal
            self._eye = self._eye.after(seconds, goal) if self._eye else Eye.settled(goal)

    def adapted(self, tone: Tone) -> Tone:
        return replace(tone, adaptation=self._eye.felt if self._eye else None)
