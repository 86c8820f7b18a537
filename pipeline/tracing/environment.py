"""The environment light: the sky's latitude-longitude map at its full resolution, and the sun's
disc. Each is sampled by its brightness. Lamps are in `lamps.py`."""

import math
from typing import NamedTuple

import numpy as np

from cavebake.artifacts.formats import Light
from cavebake.maths.colour import LUMINANCE
from cavebake.maths.geometry import TINY, Array, latlong_solid_angles, turn_about_y
from cavebake.pipeline.kernels.jit import BLACK, Vec, compiled, dot, inlined, row, vector
from cavebake.pipeline.kernels.references import by_reference
from cavebake.pipeline.tracing.sampling import clamp, helper_for, sample_cdf, spherical_direction

_FLOOR = 1e-3  # of the mean, added to every pixel's chance, so that a black row has a CDF too
_PEAKED = 10.0  # times the mean: the BSDF's own rays find a flatter sky as well, at half the cost
_SMALLEST_DISC = 1e-3  # radians


@by_reference
class Environment(NamedTuple):
    """Directions are in the scene's axes."""

    pixels: Array  # (H, W, 3) float32, cd/m2
    row_cdf: Array  # (H + 1,); all 0 if the map is not sampled
    column_cdfs: Array  # (H, W + 1) float32: within each row
    scene_from_map: Array  # a turn about Y
    sun: Vec
    sun_illuminance: Vec
    disc: Vec  # the radiance of a sun that the map does not show
    disc_cosine: float

    @classmethod
    def of(cls, light: Light, turn: float = 0.0) -> "Environment":
        """`turn` is in degrees about Y."""
        row_cdf, column_cdfs = _cdfs(light.sky)
        scene_from_map = turn_about_y(turn)
        disc_cosine = math.cos(max(light.sun_radius, _SMALLEST_DISC))
        disc_solid_angle = 2 * math.pi * (1 - disc_cosine)
        return cls(
            pixels=np.ascontiguousarray(light.sky, np.float32),
            row_cdf=row_cdf,
            column_cdfs=column_cdfs,
            scene_from_map=scene_from_map,
            sun=vector(scene_from_map @ light.sun_direction),
            sun_illuminance=vector(light.sun_illuminance),
            disc=BLACK if light.sun_in_sky else vector(light.sun_illuminance / disc_solid_angle),
            disc_cosine=disc_cosine,
        )


def _cdfs(pixels: Array) -> tuple[Array, Array]:
    """The marginal one of the rows, and the conditional ones of the columns."""
    luminance = pixels @ LUMINANCE.astype(np.float32)
    luminance += _FLOOR * luminance.mean() + TINY
    columns = np.pad(luminance.cumsum(axis=1, dtype=float), ((0, 0), (1, 0)))
    rows = np.r_[0, np.cumsum(columns[:, -1] * latlong_solid_angles(*luminance.shape))]
    is_peaked = luminance.max() > _PEAKED * luminance.mean()
    return rows / rows[-1] * is_peaked, (columns / columns[:, -1:]).astype(np.float32)


@inlined
def map_uv(sky: Environment, direction: Vec) -> tuple[float, float]:
    """Across and down, from 0 to 1."""
    map_from_scene = sky.scene_from_map.T
    x = dot(row(map_from_scene, 0), direction)
    z = dot(row(map_from_scene, 2), direction)
    u = math.atan2(x, -z) / (2 * math.pi)
    v = math.acos(clamp(direction[1], -1.0, 1.0)) / math.pi
    return u % 1.0, v


@inlined
def _row_heights(line: int, height: int) -> tuple[float, float]:
    """The y of a row's upper and lower edges."""
    return math.cos(math.pi * line / height), math.cos(math.pi * (line + 1) / height)


@compiled
def evaluate_sky(sky: Environment, direction: Vec) -> tuple[Vec, float]:
    """The radiance without the disc, and the density with which `sample_sky` gives it."""
    height, width, _ = sky.pixels.shape
    u, v = map_uv(sky, direction)
    line = max(min(int(v * height), height - 1), 0)
    column = max(min(int(u * width), width - 1), 0)

    row_chance = sky.row_cdf[line + 1] - sky.row_cdf[line]
    column_chance = sky.column_cdfs[line, column + 1] - sky.column_cdfs[line, column]
    top, bottom = _row_heights(line, height)
    row_solid_angle = 2 * math.pi * (top - bottom)
    return row(sky.pixels[line], column), row_chance * column_chance * width / row_solid_angle


@compiled
def sample_sky(sky: Environment, u1: float, u2: float) -> Vec:
    """Zero if the sky is too flat to be worth a ray."""
    if sky.row_cdf[-1] == 0:
        return BLACK
    height, width, _ = sky.pixels.shape
    line, down = sample_cdf(sky.row_cdf, u1)
    column, across = sample_cdf(sky.column_cdfs[line], u2)

    top, bottom = _row_heights(line, height)
    y = (1 - down) * top + down * bottom
    sine = math.sqrt(max(1 - y * y, 0.0))
    azimuth = 2 * math.pi * (column + across) / width
    in_map = sine * math.sin(azimuth), y, -sine * math.cos(azimuth)
    return dot(row(sky.scene_from_map, 0), in_map), y, dot(row(sky.scene_from_map, 2), in_map)


@compiled
def sample_disc(sky: Environment, u1: float, u2: float) -> Vec:
    cosine = 1 - u1 * (1 - sky.disc_cosine)
    return spherical_direction(sky.sun, helper_for(sky.sun), cosine, u2)


@inlined
def disc_pdf(sky: Environment) -> float:
    return 1 / (2 * math.pi * (1 - sky.disc_cosine))
