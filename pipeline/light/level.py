"""A `nits_per_unit` for a map that states none: that which makes it as bright as daylight."""

import math

import numpy as np

from cavebake.artifacts.formats.light import MissingUnit
from cavebake.maths.colour import LUMINANCE
from cavebake.maths.geometry import Array, latlong_directions, latlong_solid_angles
from cavebake.pipeline.light.daylight import daylight
from cavebake.pipeline.light.sun import NO_SUN, split_sun

_OVERCAST_LUX = 10_000.0  # a usual figure for the design of daylighting
_TURBIDITY = 3.0  # a clear day's, as for a `sky`
_FEWEST_ROWS = 256  # a coarser map is repeated, so that no row straddles the horizon


def missing_unit(name: str, sky: Array) -> MissingUnit:
    """`sky` is in the file's own values, and not wholly black."""
    sun = split_sun(sky)[1]
    elevation = float(np.degrees(np.arcsin(sun.direction[1])))
    if sun is NO_SUN or elevation <= 0:
        lux = _OVERCAST_LUX
        day = "an overcast day"
    else:
        clear, clear_sun = daylight(elevation, 0, _TURBIDITY, (0, 0, 0))
        lux = ground_lux(clear) + float(LUMINANCE @ clear_sun.illuminance) * sun.direction[1]
        day = f"a clear day with its sun {elevation:.0f} degrees high"
    own = ground_lux(sky) or ground_lux(sky[::-1])  # it may be black above the horizon
    return MissingUnit(name, _rounded(lux / own), f"{day}, with {_rounded(lux):,.0f} lux")


def ground_lux(sky: Array) -> float:
    """The illuminance of level ground under a latitude-longitude map in cd/m2."""
    rows = sky.mean(axis=1, dtype=float) @ LUMINANCE
    rows = rows.repeat(math.ceil(_FEWEST_ROWS / len(rows)))
    cosines = latlong_directions(len(rows), 1)[:, 0, 1].clip(0)
    return float(rows * cosines @ latlong_solid_angles(len(rows), 1))


def _rounded(value: float) -> float:
    """To two digits, since it is a guess."""
    return float(f"{value:.2g}")
