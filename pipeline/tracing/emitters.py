"""The light from afar: the sky at its full resolution, and the sun's disc. Each is sampled by
its brightness. Lamps are in `lamps.py`."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from cavebake.artifacts.formats import Light
from cavebake.maths.colour import LUMINANCE
from cavebake.maths.geometry import TINY, Array, latlong_solid_angles, turn_about_y
from cavebake.pipeline.kernels.jit import (
    BLACK,
    Vec,
    along,
    compiled,
    dot,
    inlined,
    row,
    scaled,
    vector,
)
from cavebake.pipeline.kernels.references import by_reference
from cavebake.pipeline.tracing.sampling import helper_for, sample_cumulative, spherical_direction
from cavebake.shading.relight import Lighting

_FLOOR = 1e-3  # of the mean: a map that fades in may be bright where this one is dark
_PEAKED = 10.0  # times the mean: the BSDF's own rays find a flatter sky as well, at half the cost
_SMALLEST_DISC = 1e-3  # radians


@by_reference
class SkyMap(NamedTuple):
    pixels: Array  # (H, W, 3) float32, cd/m2
    row_sums: Array  # (H + 1,): the chance of an earlier row; all 0 if it is not sampled
    column_sums: Array  # (H, W + 1) float32: likewise within each


@by_reference
class Emitters(NamedTuple):
    """In the scene's axes."""

    main: SkyMap
    other: Array  # pixels, mixed in by `fade`
    fade: float
    scene_from_map: Array
    sun: Vec
    sun_illuminance: Vec
    disc: Vec  # the radiance of a sun that the maps do not show
    disc_cosine: float


def map_of(pixels: Array) -> SkyMap:
    luminance = pixels @ LUMINANCE.astype(np.float32)
    luminance += _FLOOR * luminance.mean() + TINY
    columns = np.pad(luminance.cumsum(axis=1, dtype=float), ((0, 0), (1, 0)))
    rows = np.r_[0, np.cumsum(columns[:, -1] * latlong_solid_angles(*luminance.shape))]
    return SkyMap(
        np.ascontiguousarray(pixels, np.float32),
        rows / rows[-1] * (luminance.max() > _PEAKED * luminance.mean()),
        (columns / columns[:, -1:]).astype(np.float32),
    )


def emitters_of(
    maps: tuple[SkyMap, SkyMap], fade: float, turn: float, lighting: Lighting, disc_lux: Array
) -> Emitters:
    """`lighting` is turned already."""
    main, other = maps if fade <= 0.5 else maps[::-1]
    cosine = math.cos(max(lighting.sun_radius, _SMALLEST_DISC))
    disc = disc_lux / (2 * math.pi * (1 - cosine))
    sun, lux = vector(lighting.sun_direction), vector(lighting.sun_illuminance)
    return Emitters(
        main,
        other.pixels,
        min(fade, 1.0 - fade),
        turn_about_y(turn),
        sun,
        lux,
        vector(disc),
        cosine,
    )


def lit_by(light: Light, turn: float = 0.0) -> Emitters:
    """`turn` is in degrees about Y."""
    sky, lighting = map_of(light.sky), light.lighting
    lighting = replace(lighting, sun_direction=turn_about_y(turn) @ lighting.sun_direction)
    return emitters_of(
        (sky, sky), 0.0, turn, lighting, light.sun_illuminance * (not light.sun_in_sky)
    )


@inlined
def map_place(sky: Emitters, direction: Vec) -> tuple[float, float]:
    """Across and down, from 0 to 1."""
    axes = sky.scene_from_map.T
    u = math.atan2(dot(row(axes, 0), direction), -dot(row(axes, 2), direction)) / (2 * math.pi)
    return u % 1.0, math.acos(min(max(direction[1], -1.0), 1.0)) / math.pi


@compiled
def look_up(sky: Emitters, direction: Vec) -> tuple[Vec, float]:
    """The radiance without the disc, and the density of `sample_sky`."""
    u, v = map_place(sky, direction)
    (height, width, _), (line, column) = sky.main.pixels.shape, _pixel(sky.main.pixels, u, v)
    radiance = scaled(row(sky.main.pixels[line], column), 1 - sky.fade)
    if sky.fade > 0:
        there = _pixel(sky.other, u, v)
        radiance = along(radiance, row(sky.other[there[0]], there[1]), sky.fade)
    rows, columns = sky.main.row_sums, sky.main.column_sums[line]
    ring = math.cos(math.pi * line / height) - math.cos(math.pi * (line + 1) / height)
    chance = (rows[line + 1] - rows[line]) * (columns[column + 1] - columns[column])
    return radiance, chance * width / (2 * math.pi * ring)


@inlined
def _pixel(pixels: Array, u: float, v: float) -> tuple[int, int]:
    height, width, _ = pixels.shape
    return max(min(int(v * height), height - 1), 0), max(min(int(u * width), width - 1), 0)


@compiled
def sample_sky(sky: Emitters, a: float, b: float) -> Vec:
    """Zero if the sky is too flat to be worth a ray."""
    if sky.main.row_sums[-1] == 0:
        return BLACK
    height, width, _ = sky.main.pixels.shape
    line, down = sample_cumulative(sky.main.row_sums, a)
    column, across = sample_cumulative(sky.main.column_sums[line], b)
    y = (1 - down) * math.cos(math.pi * line / height) + down * math.cos(
        math.pi * (line + 1) / height
    )
    ring, turn = math.sqrt(max(1 - y * y, 0.0)), 2 * math.pi * (column + across) / width
    direction, axes = (ring * math.sin(turn), y, -ring * math.cos(turn)), sky.scene_from_map
    return dot(row(axes, 0), direction), y, dot(row(axes, 2), direction)


@compiled
def sample_disc(sky: Emitters, a: float, b: float) -> Vec:
    return spherical_direction(sky.sun, helper_for(sky.sun), 1 - a * (1 - sky.disc_cosine), b)


@inlined
def disc_pdf(sky: Emitters) -> float:
    return 1 / (2 * math.pi * (1 - sky.disc_cosine))
