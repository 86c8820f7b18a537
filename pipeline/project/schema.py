"""The project file's tables for scenes and lights. docs/project-file.md explains each key."""

from typing import Annotated, Self

from pydantic import Field, field_validator, model_validator

from cavebake.harmonics import MAX_BANDS

from ..transfer.quality import QUALITIES
from .rig_schema import Rig
from .values import (
    Direction,
    File,
    Fraction,
    Framed,
    MeshFiles,
    Name,
    Names,
    NotNegative,
    Point,
    Positive,
    Radiance,
    Reflectance,
    Table,
    distinct_on_any_disk,
    one_of,
    whole_number,
)


class Scene(Framed):
    mesh: MeshFiles
    exclude: Names = ()
    weld_tolerance: NotNegative | None = None
    eye: Point | None = None
    look: Direction | None = None
    windows: Names = ()
    window_transmittance: Fraction = 1.0
    window_mask: bool | None = None
    albedo: Reflectance | None = None
    quality: Annotated[str, one_of(QUALITIES)] = "standard"
    bands: Annotated[int, whole_number(1, MAX_BANDS)] | None = None

    @model_validator(mode="after")
    def _mask_needs_windows(self) -> Self:
        if self.window_mask and not self.windows:
            raise ValueError(
                "window_mask lets in only light that comes through a window, and there is none. "
                "Name them with `windows`, or remove window_mask."
            )
        return self

    @property
    def masked(self) -> bool:
        return bool(self.windows) and self.window_mask is not False


class Light(Table):
    map: File | None = None
    layout: Annotated[str, one_of(("latlong", "cross", "angular"))] | None = None
    uniform: Radiance | None = None
    nits_per_unit: Positive = 1.0

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        if len(self.given("map", "uniform")) != 1:
            raise ValueError('a light needs exactly one of map = "sky.hdr" and uniform = 1.0.')
        if self.uniform is not None and self.nits_per_unit != 1:
            raise ValueError(
                "uniform is in cd/m2 already. Remove nits_per_unit, which is for maps."
            )
        return self


class Project(Table):
    scene: dict[Name, Scene] = Field(default_factory=dict)
    light: dict[Name, Light] = Field(default_factory=dict)
    rig: dict[Name, Rig] = Field(default_factory=dict)

    _distinct = field_validator("scene", "light", "rig")(distinct_on_any_disk)

    @model_validator(mode="after")
    def _not_empty(self) -> Self:
        if not (self.scene or self.light or self.rig):
            raise ValueError("there is nothing to build. Add a [scene.NAME] or a [rig.NAME] table.")
        return self
