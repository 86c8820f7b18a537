"""The project file's table for a projector."""

from dataclasses import dataclass, replace
from typing import Annotated, Any, Self

import numpy as np
from pydantic import PlainValidator, PrivateAttr, model_validator

from cavebake.maths.geometry import lengths, unit
from cavebake.pipeline.project.values import (
    Angle,
    Direction,
    File,
    KeyTable,
    Pair,
    Point,
    Positive,
    expected,
    number,
    numbers,
    one_of,
)

MOST_PIXELS_A_SIDE = 16384
DISTORTION_COUNTS = {"pinhole": (0, 4, 5, 8), "fisheye": (0, 4)}

# The CIE's daylight locus: x as a cubic in 1000 K over the temperature.
_WARM_DAYLIGHT = (-4.607, 2.9678, 0.09911, 0.244063)
_COOL_DAYLIGHT = (-2.0064, 1.9018, 0.24748, 0.23704)

Size = Annotated[
    tuple[int, int],
    numbers(
        f"[width, height] in whole pixels, up to {MOST_PIXELS_A_SIDE}",
        2,
        lambda x: x == int(x) and 1 <= x <= MOST_PIXELS_A_SIDE,
        kind=int,
    ),
]
DesktopPixel = Annotated[
    tuple[int, int],
    numbers("[x, y] in whole pixels", 2, lambda x: x == int(x) and abs(x) < 1e6, kind=int),
]
BlackLevel = Annotated[float, number("a fraction of white, up to 0.1", lambda x: 0 <= x <= 0.1)]
Focal = Annotated[
    tuple[float, float],
    numbers("pixels above 0: a number or [fx, fy]", 2, lambda x: x > 0, one_for_all=True),
]


def _white_point(value: Any) -> tuple[float, float]:
    """A temperature lies on the CIE's daylight locus."""
    if type(value) in (int, float) and 4000 <= value <= 25000:
        terms = _COOL_DAYLIGHT if value > 7000 else _WARM_DAYLIGHT
        x = float(np.polyval(terms, 1000 / value))
        return x, -3 * x * x + 2.87 * x - 0.275
    pair = isinstance(value, list) and len(value) == 2
    if pair and all(type(item) is float and 0.24 <= item <= 0.42 for item in value):
        return value[0], value[1]
    raise expected("kelvins from 4000 to 25000, or a white's [x, y] such as [0.313, 0.329]", value)


def _monitor(value: Any) -> str:
    if not (type(value) is str or (type(value) is int and abs(value) < 1e6)):
        raise expected("a monitor's name, or its number from 1", value)
    return str(value)


@dataclass(frozen=True)
class Derived:
    """What no key says, but photographs or a screen's corners do."""

    # A plane's normal and offset, and the metres to either side. It lights that and nothing else.
    wall: tuple[float, ...] = (0.0,) * 5
    is_placed: bool = True  # if not, its lens and pose only stand in for any that light the same
    is_screen: bool = False
    response: tuple[tuple[float, float], ...] = ()  # rows of signal and light
    brightest_pixel: tuple[float, ...] = ()  # if not the principal point


class Optics(KeyTable):
    """What decides where each pixel's ray goes."""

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
    mirrored: bool = False

    _derived: Derived = PrivateAttr(Derived())

    @property
    def derived(self) -> Derived:
        return self._derived

    def deriving(self, **changes: Any) -> Self:
        copy = self.model_copy()
        copy._derived = replace(self._derived, **changes)
        return copy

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


class SignalKeys(KeyTable):
    """What projectors and screens have in common."""

    eye: Annotated[str, one_of(["left", "right"])] | None = None
    gamma: Annotated[float, number("a number from 0.5 to 4", lambda x: 0.5 <= x <= 4)] = 2.2
    response: File | None = None
    white_point: Annotated[tuple[float, float], PlainValidator(_white_point)] | None = None
    mask: File | None = None
    monitor: Annotated[str, PlainValidator(_monitor)] | None = None
    window: DesktopPixel | None = None

    @model_validator(mode="after")
    def _one_response(self) -> Self:
        self.refuse_together("gamma", "response")
        self.refuse_together("monitor", "window")
        return self


class Projector(SignalKeys, Optics):
    inset: bool = False
    lumens: Positive = 3000.0
    black_level: BlackLevel | None = None
    vignetting: Annotated[float, number("a fraction above 0", lambda x: 0 < x <= 1)] = 1.0
    warp: File | None = None
    alpha: File | None = None
    beta: File | None = None

    @model_validator(mode="after")
    def _masks_with_a_warp(self) -> Self:
        if (self.alpha or self.beta) and not self.warp:
            raise ValueError("alpha and beta go with a `warp`. To paint out pixels, use mask.")
        return self

    @property
    def kind(self) -> str:
        """Only those of one kind blend, and share one white."""
        if self.derived.is_screen:
            return "screen"
        return "inset" if self.inset else "wide"

    @property
    def optics(self) -> dict[str, object]:
        return self.pick(*Optics.model_fields)

    @property
    def for_blending(self) -> dict[str, object]:
        return {
            key: value
            for key, value in vars(self).items()
            if key not in (*Optics.model_fields, "monitor", "window")
        }
