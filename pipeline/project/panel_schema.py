"""The project file's table for a display in a scene."""

from itertools import pairwise
from typing import Annotated, Any, Self

from pydantic import Field, ValidationInfo, field_validator, model_validator

from cavebake.pipeline.project.values import (
    File,
    KeyTable,
    Names,
    NotNegative,
    Pair,
    Point,
    Positive,
    existing_file,
    number,
    numbers,
)

MOST_TEXELS = 640 * 480  # each costs a moving frame at least one sample, for each eye

_fraction = number("a reflectance from 0 to 1", lambda x: 0 <= x <= 1)
Fraction = Annotated[float, _fraction]


class Brdf(KeyTable):
    file: File | None = None
    diffuse: Fraction = 0.0
    haze: Fraction = 0.0
    haze_width: Annotated[float, number("degrees from 0.5 to 90", lambda x: 0.5 <= x <= 90)] = 10.0
    specular: Fraction = 0.0

    @model_validator(mode="after")
    def _no_more_than_it_receives(self) -> Self:
        if self.diffuse + self.haze + self.specular > 1 + 1e-9:
            raise ValueError("its terms add up to more than 1. Write 4% as 0.04.")
        return self


class PanelKeys(KeyTable):
    corners: Annotated[list[Point], Field(min_length=4, max_length=4)] | None = None
    part: Names = ()
    brdf: Brdf
    white: Positive = 500.0
    black: NotNegative = 0.5
    falloff: list[Pair] = Field(default_factory=lambda: [(0.0, 1.0)])
    image: File | None = None
    resolution: (
        Annotated[
            tuple[int, int],
            numbers("[columns, rows], each 8 or more", 2, lambda x: x == int(x) >= 8, kind=int),
        ]
        | None
    ) = None
    min_contrast: Annotated[float, number("a ratio of 1 or more", lambda x: x >= 1)] | None = None
    max_reflected: Positive | None = None

    @field_validator("brdf", mode="before")
    @classmethod
    def _as_table(cls, value: Any, info: ValidationInfo) -> Any:
        if isinstance(value, str):
            existing_file(value, info)
            return {"file": value}
        return value if isinstance(value, dict) else {"diffuse": _fraction.func(value)}  # type: ignore[call-arg]

    @model_validator(mode="after")
    def _whole(self) -> Self:
        self.refuse_together("corners", "part")
        if not (self.corners or self.part):
            raise ValueError("the panel has no place. Add corners, or part.")
        if self.black >= self.white:
            raise ValueError("black is not below white. Give both in cd/m2.")
        angles, factors = zip(*self.falloff or [(-1, -1)], strict=True)
        if any(a >= b for a, b in pairwise(angles)) or not (
            angles[0] >= 0 and angles[-1] <= 90 and 0 <= min(factors) <= max(factors) <= 2
        ):
            raise ValueError("falloff lists rising degrees and factors, as [[0, 1], [60, 0.4]].")
        if self.resolution and self.resolution[0] * self.resolution[1] > MOST_TEXELS:
            raise ValueError("resolution is that of the reflection alone. Keep it to 640 x 480.")
        return self
