"""The project file's table for a rig's photographs."""

from pathlib import Path
from typing import Annotated, Self

from pydantic import Field, field_validator, model_validator

from cavebake.errors import suggest
from cavebake.pipeline.project.paths import as_written
from cavebake.pipeline.project.values import (
    Angle,
    Direction,
    File,
    Folder,
    KeyTable,
    Label,
    Pair,
    Point,
    Units,
    one_of,
    one_or_more,
)

SHAPES = ("auto", "planes", "smooth")
SIDES = ("left", "right")
FEWEST_MARKS = 4

# What a projector may say of itself beside `calibration`.
LENS_KEYS = (
    "focal",
    "throw_ratio",
    "fov",
    "principal_point",
    "lens_shift",
    "distortion",
    "mirrored",
)


class Mark(KeyTable):
    pixel: Pair
    point: Point
    place: Label | None = None


class Photographs(KeyTable):
    photographs: Annotated[list[Folder], Field(min_length=1)]
    cameras: list[File] = Field(default_factory=list)
    units: Units = "m"
    camera_lens: Annotated[str, one_of(["pinhole", "fisheye"])] | None = None
    camera_fov: Angle | None = None
    position: Point = (0.0, 0.0, 0.0)
    look: Direction = (0.0, 0.0, -1.0)
    up: Direction = (0.0, 1.0, 0.0)
    marks: list[Mark] = Field(default_factory=list)
    shape: Annotated[str, one_of(SHAPES)] = "auto"
    spill: Annotated[str, one_of(["dark", "lit"])] = "dark"

    _as_list = field_validator("photographs", "cameras", mode="before")(one_or_more)

    @model_validator(mode="after")
    def _one_camera_and_one_frame(self) -> Self:
        self.refuse_together("cameras", "camera_fov")
        if self.camera_lens != "fisheye" and (self.camera_fov or 0) >= 180:
            raise ValueError('a camera_fov of 180 or more needs camera_lens = "fisheye".')
        names = [folder.name for folder in self.photographs]
        for place in (mark.place for mark in self.marks):
            if place and place not in names:
                raise ValueError(
                    f"a mark's place '{place}' is no folder here. {suggest(place, names)}"
                )
        if self.marks and len(self.marks_of(0)) < FEWEST_MARKS:
            raise ValueError(
                f"the first folder of photographs has {len(self.marks_of(0))} marks. "
                f"Give it {FEWEST_MARKS} or more, far apart."
            )
        given = self.given("position", "look", "up")
        if self.marks and given:
            raise ValueError(f"marks and {given[0]} each place the camera. Keep one.")
        return self

    def marks_of(self, place: int) -> list[Mark]:
        first = self.photographs[0].name
        name = self.photographs[place].name
        return [mark for mark in self.marks if (mark.place or first) == name]

    def folders_of(self, projector: str, place: Path) -> list[Path]:
        """One for each camera. A lone camera's photographs need no folder `left`."""
        sides = [as_written(place, f"{projector}/{side}") for side in SIDES]
        return [side for side in sides if side.is_dir()] or [as_written(place, projector)]

    def all_folders_of(self, projector: str) -> list[Path]:
        return [f for place in self.photographs for f in self.folders_of(projector, place)]
