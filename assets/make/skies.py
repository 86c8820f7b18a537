"""Two painted skies over a road that runs along Z, as latitude-longitude maps."""

import cv2
import numpy as np

from cavebake.maths.geometry import Array, latlong_directions, unit

_HEIGHT = 512
_FINE = 3  # painted this much larger, then averaged


def overcast() -> Array:
    directions = latlong_directions(_FINE * _HEIGHT, 2 * _FINE * _HEIGHT)
    height = np.maximum(directions[..., 1:2], 0)
    sky = (1 + 2 * height) / 3 * (1 + 0.35 * _clouds(directions)) * [0.92, 0.98, 1.1]
    return _over_land(sky, directions, np.array([0.75, 0.78, 0.85]))


def sunset() -> Array:
    directions = latlong_directions(_FINE * _HEIGHT, 2 * _FINE * _HEIGHT)
    height = np.maximum(directions[..., 1:2], 0)
    angle = np.arccos(np.clip(directions @ unit([-0.75, 0.24, 0.62]), -1, 1))[..., None]
    sky = np.exp(-7 * height) * [0.9, 0.42, 0.16] * (0.3 + np.exp(-angle)) + [0.07, 0.12, 0.28]
    sky += np.maximum(_clouds(directions), 0) * [0.5, 0.2, 0.12] * np.exp(-angle / 2)
    sky += (3 * np.exp(-8 * angle) + 1500 * (angle < 0.015)) * [1.0, 0.58, 0.25]
    return _over_land(sky, directions, np.array([0.34, 0.27, 0.27]))


def _clouds(directions: Array) -> Array:
    random = np.random.default_rng(2)
    overhead = directions[..., ::2] / (abs(directions[..., 1:2]) + 0.18)
    total = np.zeros(directions.shape[:2])
    for frequency in np.geomspace(0.8, 9, 24):
        wave = frequency * unit(random.normal(size=2))
        total += np.sin(overhead @ wave + random.uniform(0, 7)) / (3 + 2 * frequency)
    return total[..., None]


def _over_land(sky: Array, directions: Array, daylight: Array) -> Array:
    x, y, z = np.moveaxis(directions, -1, 0)
    aside, ahead = (1.2 * part / np.maximum(-y, 1e-4) for part in (x, z))
    off_centre = abs(aside + 1.5)  # metres from the middle of the road
    land = np.where((off_centre < 3.6)[..., None], [0.1, 0.1, 0.105], [0.06, 0.085, 0.035])
    is_edge_line = abs(off_centre - 3.3) < 0.07
    is_centre_line = (off_centre < 0.07) & (ahead % 6 < 3)
    land[is_edge_line | is_centre_line] = 0.6

    image = sky
    azimuth = np.arctan2(x, z)
    for top, waves, albedo in ((0.06, 3, (0.22, 0.27, 0.32)), (0.025, 7, (0.09, 0.14, 0.1))):
        hills = 1 + 0.5 * np.sin(waves * azimuth + 1) + 0.2 * np.sin((3 * waves + 2) * azimuth)
        ridge = top * hills
        image = np.where((y < ridge)[..., None], daylight * albedo, image)
    image = np.where((y < 0)[..., None], daylight * land, image)
    return np.asarray(cv2.resize(image, (2 * _HEIGHT, _HEIGHT), interpolation=cv2.INTER_AREA))
