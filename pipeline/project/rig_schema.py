"""The project file's tables for rigs: the surface, its gain, calibration and exchange."""

import re
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any, Self

from pydantic import Field, PlainValidator, ValidationInfo, field_validator, model_validator

from cavebake.errors import UserError, suggest
from cavebake.maths.canvas import LAYOUTS, Canvas
from cavebake.maths.partition import MOST_INSETS
from cavebake.pipeline.project.calibration_schema import LENS_KEYS, Photographs
from cavebake.pipeline.project.players import PLAYERS, Conventions
from cavebake.pipeline.project.projector_schema import Optics, Projector
from cavebake.pipeline.project.screen_schema import FlatScreen
from cavebake.pipeline.project.tracker_schema import Tracker, WandKeys
from cavebake.pipeline.project.values import (
    Angle,
    Direction,
    File,
    Framed,
    KeyTable,
    Name,
    Point,
    Positive,
    distinct_on_any_disk,
    existing_file,
    existing_folder,
    number,
    one_of,
    one_or_more,
)

EXPORTS = ("mpcdi-a3", "mpcdi-3d", "mpcdi-2d", "pfm", "pfm-3d", "bourke", "png")

# Stands in for the optics that photographs or an imported file supply.
_NO_WIDTH = {"fov": 60}
_NO_POSE = {"position": [0, 0, 0], "look": [0, 0, -1]}
_NOT_SUPPLIED = {"size", "lens", "image_circle"}

Fraction = Annotated[float, number("a fraction from 0 to 1", lambda x: 0 <= x <= 1)]


class Plane(KeyTable):
    corners: Annotated[list[Point], Field(min_length=4, max_length=4)]


class Dome(KeyTable):
    radius: Positive
    centre: Point = (0.0, 0.0, 0.0)
    axis: Direction = (0.0, 1.0, 0.0)
    aperture: Angle = 180.0


class Cylinder(KeyTable):
    radius: Positive
    height: Positive
    centre: Point = (0.0, 0.0, 0.0)
    arc: Angle = 360.0


class SurfacePiece(KeyTable):
    mesh: File | None = None
    plane: Plane | None = None
    dome: Dome | None = None
    cylinder: Cylinder | None = None

    @model_validator(mode="after")
    def _one_shape(self) -> Self:
        if len(self.model_fields_set) != 1:
            raise ValueError("each piece of surface is one of mesh, plane, dome and cylinder.")
        return self


class ScreenGain(KeyTable):
    table: File | None = None
    ramp: Annotated[float, number("a fraction above 0", lambda x: 0 < x <= 1)] | None = None
    at: Annotated[float, number("degrees from 1 to 180", lambda x: 1 <= x <= 180)] = 30.0
    depolarisation: Fraction | None = None

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        sources = self.given("table", "ramp", "depolarisation")
        if len(sources) != 1 or (self.given("at") and not self.ramp):
            raise ValueError(
                "give a table's file, { ramp = 0.6, at = 30 } or { depolarisation = 0.5 }."
            )
        return self


class Content(KeyTable):
    layout: Annotated[str, one_of(LAYOUTS)]
    look: Direction | None = None
    up: Direction | None = None
    fov: Angle | None = None
    aspect: Positive | None = None

    @model_validator(mode="after")
    def _narrow_if_flat(self) -> Self:
        if self.layout == "flat" and (self.fov or 0) >= 180:
            raise ValueError('a fov of 180 or more needs layout = "fisheye" or "panorama".')
        return self


class Exchange(KeyTable):
    player: Annotated[str, one_of(PLAYERS)] | None = None
    first_row: Annotated[str, one_of(["top", "bottom"])] | None = None
    v: Annotated[str, one_of(["up", "down"])] | None = None
    values: Annotated[str, one_of(["auto", "points", "uv", "offsets"])] = "auto"
    distance: Positive = 3.0

    def conventions(self, stated: str = "") -> Conventions:
        """A key comes first, then what a file of ours states, then the player."""
        found = PLAYERS[self.player] if self.player else Conventions()
        said = dict(re.findall(r"(\w+)=(\S*)", stated))
        return replace(
            found,
            first_row=self.first_row or said.get("first_row", found.first_row),
            v=self.v or said.get("v", found.v),
            sgct_mpcdi=said["offsets"] == "1" if "offsets" in said else found.sgct_mpcdi,
        )


def _file_or_folder(value: Any, info: ValidationInfo) -> Path:
    with suppress(ValueError):
        return existing_folder(value, info)
    return existing_file(value, info)


class Rig(Framed):
    surface: Annotated[list[SurfacePiece], Field(min_length=1)] = Field(default_factory=list)
    calibration: Photographs | None = None
    mpcdi: Annotated[Path, PlainValidator(_file_or_folder)] | None = None
    viewer: Point = (0.0, 1.6, 0.0)
    blend: Annotated[str, one_of(["smooth", "distance"])] = "smooth"
    levelling: Fraction = 0.5
    match_insets: bool = False
    eye_distance: Annotated[float, number("metres, up to 0.5", lambda x: 0 <= x <= 0.5)] = 0.064
    frame_masking: bool = False
    tracker: Tracker = Tracker()
    wand: WandKeys | None = None
    curve: bool = False
    screen_gain: ScreenGain | None = None
    content: Content | None = None
    export: list[Annotated[str, one_of(EXPORTS)]] = Field(default_factory=list)
    exchange: Exchange = Exchange()
    screen: dict[Name, FlatScreen] = Field(default_factory=dict)
    projector: dict[Name, Projector] = Field(default_factory=dict)  # then also one for each screen

    _distinct = field_validator("projector", "screen")(distinct_on_any_disk)
    _as_list = field_validator("export", mode="before")(one_or_more)

    @field_validator("surface", mode="before")
    @classmethod
    def _as_pieces(cls, value: Any, info: ValidationInfo) -> Any:
        if not isinstance(value, dict | list):
            existing_file(value, info)
        pieces = value if isinstance(value, list) else [value]
        return [{"mesh": piece} if isinstance(piece, str) else piece for piece in pieces]

    @field_validator("screen_gain", mode="before")
    @classmethod
    def _as_table(cls, value: Any, info: ValidationInfo) -> Any:
        if isinstance(value, dict):
            return value
        existing_file(value, info)
        return {"table": value}

    @model_validator(mode="wrap")
    @classmethod
    def _with_supplied_optics(
        cls, keys: Any, validate: Callable[[Any], Self], info: ValidationInfo
    ) -> Self:
        if not isinstance(keys, dict) or not isinstance(keys.get("projector", {}), dict):
            return validate(keys)
        tables = keys.get("projector", {})
        if not all(isinstance(table, dict) for table in tables.values()):
            return validate(keys)
        supplier = next((key for key in ("calibration", "mpcdi") if key in keys), None)
        if supplier == "mpcdi":
            path = _file_or_folder(keys["mpcdi"], info)
            try:
                stated = (info.context or {})["mpcdi_keys"](path)
            except UserError as error:
                raise ValueError(str(error)) from None
            tables = _with_regions(tables, stated["projector"], path)
            keys = stated | keys
        completed = {name: _supplied(name, table, supplier) for name, table in tables.items()}
        rig = validate(keys | {"projector": completed})
        for name, table in tables.items():  # so that `given` tells what the user knows
            rig.projector[name].model_fields_set.intersection_update(table)
        return rig

    @model_validator(mode="after")
    def _with_screens(self) -> Self:
        if not (self.projector or self.screen):
            raise ValueError("it shows nothing. Add a [rig.NAME.projector.NAME] or a screen.")
        if both := self.screen.keys() & self.projector.keys():
            raise ValueError(f"'{min(both)}' is both a projector and a screen. Rename one.")
        self.projector.update({name: keys.as_projector() for name, keys in self.screen.items()})
        distinct_on_any_disk(self.projector)
        return self

    @model_validator(mode="after")
    def _one_origin(self) -> Self:
        warps = [projector.warp is not None for projector in self.projector.values()]
        origins = self.given("surface", "calibration", "mpcdi")
        if any(warps):
            origins.append("warp")
        if "calibration" in origins and "surface" in origins:  # the photographs find the lenses
            origins.remove("surface")
        if origins in (["mpcdi"], ["warp"]) and self.screen:
            raise ValueError("an imported rig takes no screen. Give the screens their own rig.")
        if self.calibration and not self.with_lenses:
            raise ValueError("calibration is for projectors. Remove it, or add one.")
        if not origins and self.with_lenses:
            raise ValueError("the key surface is needed. Add it, or calibration, or mpcdi.")
        if len(origins) > 1:
            raise ValueError(f"{' and '.join(origins)} each say where the pixels land. Keep one.")
        if any(warps) and not all(warps):
            raise ValueError("only some projectors have a warp. Give each its own.")
        if self.is_imported and self.screen_gain:
            raise ValueError("screen_gain needs the projectors' places, which an import lacks.")
        return self

    @model_validator(mode="after")
    def _wand_has_a_source(self) -> Self:
        if self.wand:
            self.wand.check_source(self.tracker)
        return self

    @model_validator(mode="after")
    def _insets_fit(self) -> Self:
        insets = [projector.eye for projector in self.projector.values() if projector.inset]
        if insets and (self.is_imported or len(insets) == len(self.with_lenses)):
            raise ValueError(
                "an inset lies within a wide projector, on a known surface. Add those."
            )
        if insets.count(None) + max(insets.count("left"), insets.count("right")) > MOST_INSETS:
            raise ValueError(f"a rig takes up to {MOST_INSETS} insets for each eye.")
        return self

    @property
    def is_imported(self) -> bool:
        return not (self.surface or self.calibration or self.screen)

    @property
    def with_lenses(self) -> dict[str, Projector]:
        return {name: keys for name, keys in self.projector.items() if name not in self.screen}

    @property
    def surface_files(self) -> list[Path]:
        return [piece.mesh for piece in self.surface if piece.mesh]

    @property
    def layout(self) -> str | None:
        """Of the pictures that it is meant for."""
        if self.content:
            return self.content.layout
        warp = next(iter(self.projector.values())).warp
        if warp is None or self.exchange.values == "points":
            return None
        return "flat" if warp.suffix.lower() == ".pfm" else "fisheye"

    def one_archive_each(self, form: str) -> bool:
        """SGCT takes a single warp from an archive."""
        return self.exchange.player == "sgct" and form == "mpcdi-3d" and len(self.projector) > 1

    def canvas(self, usual_layout: str) -> Canvas:
        """The rig's `content`, or else what is usual."""
        return self.canvas_of(self.content.layout if self.content else usual_layout)

    def canvas_of(self, layout: str) -> Canvas:
        named = self.content and self.content.layout == layout
        keys = self.content if self.content and named else Content(layout=layout)
        width, height = next(iter(self.projector.values())).size
        defaults = {"flat": (90, width / height), "fisheye": (180, 1), "panorama": (360, 2)}
        fov, aspect = defaults[layout]
        look = keys.look or ((0.0, 1.0, 0.0) if layout == "fisheye" else (0.0, 0.0, -1.0))
        up = keys.up or (0.0, 1.0, 0.0)
        return Canvas.centred(layout, [*look], [*up], keys.fov or fov, keys.aspect or aspect)


def _supplied(name: str, table: dict[str, Any], supplier: str | None) -> dict[str, Any]:
    """A projector's table, with stand-ins for the optics that another key supplies."""
    if supplier is None and "warp" in table:
        supplier = "warp"
    if not supplier:
        return table
    allowed = _NOT_SUPPLIED | ({*LENS_KEYS} if supplier == "calibration" else set())
    if clash := sorted(table.keys() & Optics.model_fields.keys() - allowed):
        raise ValueError(f"projector.{name}.{clash[0]}: `{supplier}` supplies this. Remove it.")
    has_width = table.keys() & {"focal", "throw_ratio", "fov"}
    return table | _NO_POSE | ({} if has_width else _NO_WIDTH)


def _with_regions(tables: dict[str, Any], regions: dict[str, Any], path: Path) -> dict[str, Any]:
    for name in tables:
        if name not in regions:
            raise ValueError(f"{path.name} has no region '{name}'. {suggest(name, regions)}")
    return {name: keys | tables.get(name, {}) for name, keys in regions.items()}
