"""The project file's tables for a head tracker and a wand."""

from typing import Annotated, Any, Self

from pydantic import Field, PlainValidator, model_validator

from cavebake.artifacts.formats import TrackerEntry, WandEntry
from cavebake.io.addresses import POSE_FIELDS, WAND_ACTIONS, WAND_PROTOCOLS, tracker_address
from cavebake.pipeline.project.units import METRES_PER_UNIT, UP_AXES
from cavebake.pipeline.project.values import (
    KeyTable,
    NotNegative,
    Point,
    Positive,
    Units,
    expected,
    one_of,
    whole_number,
)


def _source(value: Any) -> str:
    if not isinstance(value, str):
        raise expected('an address such as "dtrack://0.0.0.0:5000"', value)
    tracker_address(value)
    return value


class Tracker(KeyTable):
    source: Annotated[str, PlainValidator(_source)] | None = None
    body: Annotated[int, whole_number(0, 9999)] = 0
    order: list[Annotated[str, one_of([*POSE_FIELDS, "skip"])]] = Field(
        default_factory=lambda: [*POSE_FIELDS[:6]]
    )
    units: Units | None = None
    axes: list[Annotated[str, one_of(UP_AXES)]] = Field(default_factory=lambda: ["x", "y", "z"])
    rotation: Point = (0.0, 0.0, 0.0)
    origin: Point | None = None
    marker_rotation: Point = (0.0, 0.0, 0.0)
    eye_offset: Point = (0.0, 0.0, 0.0)
    smoothing: NotNegative = 0.0

    @model_validator(mode="after")
    def _is_consistent(self) -> Self:
        if sorted(axis[-1] for axis in self.axes) != ["x", "y", "z"]:
            raise ValueError('axes names each of x, y and z once, such as ["x", "z", "-y"].')
        named = [name for name in self.order if name != "skip"]
        quaternion = [name for name in named if name.startswith("q")]
        if len({*named}) < len(named) or not named or len(quaternion) not in (0, 4):
            raise ValueError("order names each value once, and all or none of qx, qy, qz and qw.")
        return self

    @property
    def entry(self) -> TrackerEntry:
        return TrackerEntry(
            source=self.source,
            body=self.body,
            order=self.order,
            metres_per_unit=METRES_PER_UNIT[self.units] if self.units else None,
            axes=self.axes,
            rotation=[*self.rotation],
            origin=[*self.origin] if self.origin else None,
            eye_offset=[*self.eye_offset],
            smoothing=self.smoothing,
            marker_rotation=[*self.marker_rotation],
        )


class WandKeys(KeyTable):
    source: Annotated[str, PlainValidator(_source)] | None = None
    body: Annotated[int, whole_number(0, 9999)] = 0
    buttons: list[Annotated[str, one_of(WAND_ACTIONS)]] = Field(
        default_factory=lambda: ["light", "scene", "lamp", "dimmer", "brighter", "reset"]
    )
    stick: Annotated[
        list[Annotated[int, whole_number(0, 127)]], Field(min_length=2, max_length=2)
    ] = Field(default_factory=lambda: [0, 1])
    reversed: list[Annotated[str, one_of(["right", "forward"])]] = Field(default_factory=list)
    speed: Positive | None = None

    def check_source(self, tracker: Tracker) -> None:
        source = self.source or tracker.source
        if not source or tracker_address(source).protocol not in WAND_PROTOCOLS:
            raise ValueError(
                "a wand is heard through DTrack or VRPN. Give it, or the tracker, a source such "
                'as "dtrack://0.0.0.0:5000".'
            )

    @property
    def entry(self) -> WandEntry:
        return WandEntry(True, **vars(self))
