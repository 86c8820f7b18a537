"""The project file's table for a lamp in a scene."""

from typing import Annotated, Self

from pydantic import model_validator

from cavebake.pipeline.project.values import (
    Direction,
    File,
    KeyTable,
    NotNegative,
    Number,
    Point,
    Radiance,
    numbers,
)

_cone = numbers("two angles from the axis, [full, none], up to 180", 2, lambda x: 0 <= x <= 180)


class LampKeys(KeyTable):
    position: Point
    intensity: Radiance | None = None
    look: Direction | None = None
    roll: Number = 0.0
    cone: Annotated[tuple[float, float], _cone] | None = None
    profile: File | None = None
    radius: NotNegative = 0.0

    @model_validator(mode="after")
    def _is_consistent(self) -> Self:
        if self.intensity is None and self.profile is None:
            raise ValueError("it has no brightness. Add intensity, in candela, or a profile.")
        if self.cone and not (self.cone[0] <= self.cone[1] and self.cone[1] > 0):
            raise ValueError(
                "cone lists where the light is full, and then where it ends: [20, 30]."
            )
        aimed = self.given("look", "roll")
        if aimed and not (self.cone or self.profile):
            raise ValueError(f"{aimed[0]} aims a cone or a profile, and it has neither. Add one.")
        return self
