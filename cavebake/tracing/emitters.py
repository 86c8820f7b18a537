"""The sky at its full resolution and the sun's disc, and sampling by their brightness."""

import math
from typing import NamedTuple

import numpy as np

from ..artifacts.formats import Light
from ..kernels.jit import Vec, along, compiled, cross, dot, inlined, perpendicular, row, scaled
from ..maths.colour import LUMINANCE
from ..maths.geometry import Array, latlong_solid_angles, turn_about_y
from ..shading.relight import Lighting
from .brdf_table import place_in


class SkyMap(NamedTuple):
    pixels: Array  # (H, W, 3) float32, cd/m2
    row_sums: Array  # (H + 1,): the chance of an earlier row
    column_sums: Array  # (H, W + 1) float32: likewise within each


class Sky(NamedTuple):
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
    luminance += 1e-3 * luminance.mean() + 1e-20  # another map may be bright where this is dark
    columns = np.pad(luminance.cumsum(axis=1, dtype=float), ((0, 0), (1, 0)))
    rows = np.r_[0, np.cumsum(columns[:, -1] * latlong_solid_angles(*luminance.shape))]
    return SkyMap(
        np.ascontiguousarray(pixels, np.float32),
        rows / rows[-1],
        (columns / columns[:, -1:]).astype(np.float32),
    )


def sky_of(
    maps: tuple[SkyMap, SkyMap], fade: float, turn: float, lighting: Lighting, disc_lux: Array
) -> Sky:
    """`lighting` is turned already."""
    main, other = maps if fade <= 0.5 else maps[::-1]
    cosine = math.cos(max(lighting.sun_radius, 1e-3))
    disc = disc_lux / (2 * math.pi * (1 - cosine))
    sun, lux = vector(lighting.sun_direction), vector(lighting.sun_illuminance)
    return Sky(
        main,
        other.pixels,
        min(fade, 1.0 - fade),
        turn_about_y(turn),
        sun,
        lux,
        vector(disc),
        cosine,
    )


def lit_by(light: Light) -> tuple[Sky, Lighting]:
    lighting = Lighting(
        light.coefficients, light.sun_direction, light.sun_illuminance, light.sun_radius
    )
    pixels = map_of(light.sky)
    return sky_of(
        (pixels, pixels), 0.0, 0.0, lighting, light.sun_illuminance * (not light.sun_in_sky)
    ), lighting


def vector(values: Array) -> Vec:
    return float(values[0]), float(values[1]), float(values[2])


@inlined
def look_up(sky: Sky, direction: Vec) -> tuple[Vec, float]:
    """The radiance without the disc, and the density with which `sample_sky` gives this way."""
    axes = sky.scene_from_map.T
    u = (
        math.atan2(dot(row(axes, 0), direction), -dot(row(axes, 2), direction))
        / (2 * math.pi)
        % 1.0
    )
    v = math.acos(min(max(direction[1], -1.0), 1.0)) / math.pi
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


@inlined
def sample_sky(sky: Sky, a: float, b: float) -> Vec:
    (height, width, _), (line, down) = sky.main.pixels.shape, place_in(sky.main.row_sums, a)
    column, across = place_in(sky.main.column_sums[line], b)
    y = (1 - down) * math.cos(math.pi * line / height) + down * math.cos(
        math.pi * (line + 1) / height
    )
    ring, turn = math.sqrt(max(1 - y * y, 0.0)), 2 * math.pi * (column + across) / width
    direction, axes = (ring * math.sin(turn), y, -ring * math.cos(turn)), sky.scene_from_map
    return dot(row(axes, 0), direction), y, dot(row(axes, 2), direction)


@inlined
def sample_disc(sky: Sky, a: float, b: float) -> Vec:
    cosine, aside = 1 - a * (1 - sky.disc_cosine), perpendicular(sky.sun)
    sine, turn = math.sqrt(1 - cosine**2), 2 * math.pi * b
    direction = along(scaled(sky.sun, cosine), aside, sine * math.cos(turn))
    return along(direction, cross(sky.sun, aside), sine * math.sin(turn))


@compiled
def sample_all(sky: Sky, of_disc: bool, chances: Array, directions: Array) -> None:
    for n in range(len(directions)):
        a, b = chances[n, 0], chances[n, 1]
        directions[n, 0], directions[n, 1], directions[n, 2] = (
            sample_disc(sky, a, b) if of_disc else sample_sky(sky, a, b)
        )


@compiled
def look_up_all(sky: Sky, directions: Array, found: Array) -> None:
    for n in range(len(directions)):
        colour, found[n, 3] = look_up(sky, row(directions, n))
        found[n, 0], found[n, 1], found[n, 2] = colour
