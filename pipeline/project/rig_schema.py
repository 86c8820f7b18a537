"""The project file's tables for rigs: surfaces and projectors."""

from pathlib import Path
from typing import Annotated, Any, Self

import numpy as np
from pydantic import Field, ValidationInfo, field_validator, model_validator

from cavebake.geometry import lengths, unit

from .values import (
    Angle,
    Direction,
    File,
    Framed,
    Name,
    Pair,
    Point,
    Positive,
    Table,
    distinct_on_any_disk,
    existing_file,
    numbers,
    one_of,
)

MOST_PIXELS_A_SIDE = 16384
DISTORTION_COUNTS = {"pinhole": (0, 4, 5, 8), "fisheye": (0, 4)}

Size = Annotated[
    tuple[int, int],
    numbers(
        f"[width, height] in whole pixels, up to {MOST_PIXELS_A_SIDE}",
        2,
        lambda x: x == int(x) and 1 <= x <= MOST_PIXELS_A_SIDE,
        kind=int,
    ),
]
Focal = Annotated[
    tuple[float, float],
    numbers("pixels above 0: a number or [fx, fy]", 2, lambda x: x > 0, one_for_all=True),
]


class Projector(Table):
    size: Size
    lens: Annotated[str, one_of(DISTORTION_COUNTS)] = "pinhole"
    focal: Focal | None = None
    throw_ratio: Positive | None = None
    fov: Angle | None = None
    principal_point: Pair | None = None
    lens_shift: Pair = (0.0, 0.0)
    distortion: Annotated[tuple[float, ...], numbers("a list of numbers", None)] = ()
    image_circle: Angle | None = None
    position: Point
    look: Direction
    up: Direction = (0.0, 1.0, 0.0)

    @model_validator(mode="after")
    def _one_lens(self) -> Self:
        self.refuse_together("focal", "throw_ratio", "fov")
        self.refuse_together("principal_point", "lens_shift")
        if not self.given("focal", "throw_ratio", "fov"):
            raise ValueError("the lens has no width. Add one of focal, throw_ratio and fov.")
        if len(self.distortion) not in DISTORTION_COUNTS[self.lens]:
            order = "k1 k2 k3 k4" if self.lens == "fisheye" else "k1 k2 p1 p2 [k3 [k4 k5 k6]]"
            raise ValueError(
                f"distortion has {len(self.distortion)} numbers, but a {self.lens} takes {order}."
            )
        if self.lens == "pinhole" and (self.image_circle or (self.fov or 0) >= 180):
            key = "image_circle" if self.image_circle else "a fov of 180 or more"
            raise ValueError(f'{key} needs lens = "fisheye".')
        if self.lens == "fisheye" and self.throw_ratio:
            raise ValueError("a fisheye has no throw_ratio. Use fov or focal.")
        return self

    @model_validator(mode="after")
    def _upright(self) -> Self:
        if lengths(np.cross(unit(self.look), unit(self.up))) < 1e-6:
            raise ValueError(
                "look and up are parallel, so the image could be turned any way. "
                "Set up to where the image's top points, such as up = [0, 0, -1]."
            )
        return self


class Plane(Table):
    corners: Annotated[list[Point], Field(min_length=4, max_length=4)]


class Dome(Table):
    radius: Positive
    centre: Point = (0.0, 0.0, 0.0)
    axis: Direction = (0.0, 1.0, 0.0)
    aperture: Angle = 180.0


class Cylinder(Table):
    radius: Positive
    height: Positive
    centre: Point = (0.0, 0.0, 0.0)
    arc: Angle = 360.0


class SurfacePiece(Table):
    mesh: File | None = None
    plane: Plane | None = None
    dome: Dome | None = None
    cylinder: Cylinder | None = None

    @model_validator(mode="after")
    def _one_shape(self) -> Self:
        if len(self.model_fields_set) != 1:
            raise ValueError("each piece of surface is one of mesh, plane, dome and cylinder.")
        return self


class Rig(Framed):
    surface: Annotated[list[SurfacePiece], Field(min_length=1)]
    viewer: Point = (0.0, 1.6, 0.0)
    projector: Annotated[dict[Name, Projector], Field(min_length=1)]

    _distinct = field_validator("projector")(distinct_on_any_disk)

    @field_validator("surface", mode="before")
    @classmethod
    def _as_pieces(cls, value: Any, info: ValidationInfo) -> Any:
        if not isinstance(value, dict | list):
            existing_file(value, info)
        pieces = value if isinstance(value, list) else [value]
        return [{"mesh": piece} if isinstance(piece, str) else piece for piece in pieces]

    @property
    def surface_files(self) -> list[Path]:
        return [piece.mesh for piece in self.surface if piece.mesh]
