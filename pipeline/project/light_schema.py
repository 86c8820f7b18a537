"""The project file's tables for lights and timelines."""

from datetime import datetime
from itertools import pairwise
from pathlib import Path
from typing import Annotated, Any, Self

from pydantic import Field, PlainValidator, ValidationInfo, model_validator

from cavebake.pipeline.project.paths import matching
from cavebake.pipeline.project.values import (
    File,
    KeyTable,
    Name,
    NotNegative,
    Number,
    Positive,
    Radiance,
    Reflectance,
    existing_file,
    expected,
    number,
    one_of,
)


def _moment(value: Any) -> datetime:
    try:
        moment = datetime.fromisoformat(value) if isinstance(value, str) else value
    except ValueError:
        moment = None
    if not isinstance(moment, datetime) or moment.tzinfo is None:
        raise expected(
            "a date and time with its offset from UTC, such as 2025-06-21T14:30:00+02:00", value
        )
    return moment


def _maps(value: Any, info: ValidationInfo) -> tuple[Path, ...]:
    assert info.context is not None
    if isinstance(value, list) and value:
        return tuple(existing_file(item, info) for item in value)
    if not isinstance(value, str):
        raise expected('a glob such as "drive/*.hdr", or a list of files', value)
    paths = matching(info.context["folder"], value)
    if not paths:
        raise ValueError(f"no file matches '{value}'. A relative path starts at the project file.")
    return tuple(paths)


class SkyKeys(KeyTable):
    elevation: Annotated[float, number("degrees from -90 to 90", lambda x: abs(x) <= 90)] = 0.0
    azimuth: Number = 0.0
    latitude: Annotated[float, number("degrees from -90 to 90", lambda x: abs(x) <= 90)] = 0.0
    longitude: Annotated[float, number("degrees from -180 to 180", lambda x: abs(x) <= 180)] = 0.0
    time: Annotated[datetime, PlainValidator(_moment)] | None = None
    turbidity: Annotated[float, number("a number from 2 to 10", lambda x: 2 <= x <= 10)] = 3.0
    ground: Reflectance = (0.2, 0.2, 0.2)

    @model_validator(mode="after")
    def _one_sun(self) -> Self:
        given = self.given("elevation", "azimuth", "latitude", "longitude", "time")
        if given not in (
            ["elevation"],
            ["elevation", "azimuth"],
            ["latitude", "longitude", "time"],
        ):
            raise ValueError(
                "place the sun by elevation and azimuth, or by latitude, longitude and time."
            )
        return self


class LightKeys(KeyTable):
    map: File | None = None
    layout: Annotated[str, one_of(("latlong", "cross", "angular", "cube"))] | None = None
    nits_per_unit: Positive | None = None
    sun: bool = True
    uniform: Radiance | None = None
    sky: SkyKeys | None = None
    lamps: dict[str, Radiance] | None = None

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        if len(self.given("map", "uniform", "sky")) != 1:
            raise ValueError(
                'it needs exactly one of map = "a.hdr", uniform = 1 and sky = { elevation = 30 }.'
            )
        has_map_keys = self.nits_per_unit not in (None, 1) or self.given("layout", "sun")
        if self.map is None and has_map_keys:
            raise ValueError("nits_per_unit, layout and sun are for maps. Remove them here.")
        return self


class Keyframe(KeyTable):
    time: NotNegative
    light: Name | None = None
    heading: Number | None = None
    lamps: dict[str, Radiance] | None = None


class Timeline(KeyTable):
    keys: list[Keyframe] = Field(default_factory=list)
    maps: Annotated[tuple[Path, ...], PlainValidator(_maps)] = ()
    interval: Positive = 1.0
    nits_per_unit: Positive | None = None

    @model_validator(mode="after")
    def _in_order(self) -> Self:
        if bool(self.maps) == any(key.light for key in self.keys):
            raise ValueError(
                "its lights come from exactly one of `maps` and the `light` of its `keys`."
            )
        if any(a.time >= b.time for a, b in pairwise(self.keys)):
            raise ValueError("the times of its keys must rise. Put them in order.")
        return self
