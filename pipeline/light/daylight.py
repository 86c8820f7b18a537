"""A clear sky after Preetham, Shirley and Smits (1999), with the sun, the ground and the dusk that
the model lacks. North is +Z and east is -X."""

from datetime import UTC, datetime

import numpy as np

from cavebake.maths.colour import RGB_FROM_XYZ, daylight_y
from cavebake.maths.geometry import Array, latlong_directions
from cavebake.pipeline.light.sun import Sun

SUN_RADIUS = np.radians(0.267)

_HEIGHT = 256
_SOLAR_LUX = 128_000.0  # above the atmosphere
_WAVELENGTHS = np.array([0.61, 0.55, 0.465])  # micrometres, for red, green and blue
_DUSK = 1.05  # light falls by e for each this many degrees that the sun sinks: 400-fold in 6
_NIGHT = 1e-3  # cd/m2

# For Y, x and y, the five coefficients of the distribution: slope in turbidity, and intercept.
_PEREZ = np.array(
    [
        [
            [0.1787, -1.4630],
            [-0.3554, 0.4275],
            [-0.0227, 5.3251],
            [0.1206, -2.5771],
            [-0.0670, 0.3703],
        ],
        [
            [-0.0193, -0.2592],
            [-0.0665, 0.0008],
            [-0.0004, 0.2125],
            [-0.0641, -0.8989],
            [-0.0033, 0.0452],
        ],
        [
            [-0.0167, -0.2608],
            [-0.0950, 0.0092],
            [-0.0079, 0.2102],
            [-0.0441, -1.6537],
            [-0.0109, 0.0529],
        ],
    ]
)
# The zenith's x and y: rows for powers of the turbidity, and columns for the angle's.
_ZENITH = np.array(
    [
        [
            [0.00166, -0.00375, 0.00209, 0],
            [-0.02903, 0.06377, -0.03202, 0.00394],
            [0.11693, -0.21196, 0.06052, 0.25886],
        ],
        [
            [0.00275, -0.00610, 0.00317, 0],
            [-0.04214, 0.08970, -0.04153, 0.00516],
            [0.15346, -0.26756, 0.06670, 0.26688],
        ],
    ]
)


def daylight(
    elevation: float, azimuth: float, turbidity: float, ground: tuple[float, ...]
) -> tuple[Array, Sun]:
    """The sky without the sun's disc, (H, W, 3) in cd/m2; and the sun. Angles are degrees."""
    directions = latlong_directions(_HEIGHT, 2 * _HEIGHT)
    sky, sun = sky_and_sun(directions, elevation, azimuth, turbidity)
    up = np.maximum(directions[:, 0, 1], 0)
    projected_solid_angles = up * np.sqrt(1 - up**2) * 2 * np.pi**2 / _HEIGHT
    on_ground = projected_solid_angles @ sky.mean(axis=1) + sun.illuminance * max(
        sun.direction[1], 0
    )
    sky[_HEIGHT // 2 :] = on_ground * ground / np.pi
    return sky.astype(np.float32), sun


def sky_and_sun(
    directions: Array, elevation: float, azimuth: float, turbidity: float
) -> tuple[Array, Sun]:
    """For directions above the horizon."""
    sky = clear_sky(directions, direction_of(max(elevation, 0), azimuth), turbidity)
    sun = Sun(direction_of(elevation, azimuth), sunlight(elevation, turbidity), float(SUN_RADIUS))
    return sky * np.exp(min(elevation, 0) / _DUSK) + _NIGHT, sun


def direction_of(elevation: float, azimuth: float) -> Array:
    up, around = np.radians([elevation, azimuth])
    return np.array([-np.cos(up) * np.sin(around), np.sin(up), np.cos(up) * np.cos(around)])


def clear_sky(directions: Array, sun: Array, turbidity: float) -> Array:
    """(..., 3) linear RGB."""
    a, b, c, d, e = (_PEREZ @ [turbidity, 1]).T

    def perez(cos_zenith: Array, cos_sun: Array) -> Array:
        from_sun = np.arccos(np.clip(cos_sun, -1, 1))
        gradation = 1 + a * np.exp(b / np.maximum(cos_zenith, 1e-3))
        indicatrix = 1 + c * np.exp(d * from_sun) + e * cos_sun**2
        return gradation * indicatrix

    here = perez(directions[..., 1:2], (directions @ sun)[..., None])
    at_zenith = perez(np.ones(1), sun[1:2])
    luminance, x, y = np.moveaxis(_zenith(sun, turbidity) * here / at_zenith, -1, 0)
    # The fit falls below the colours of real daylight near the horizon, which then looks pink.
    y = np.maximum(y, daylight_y(x))
    xyz = np.stack([x / y * luminance, luminance, (1 - x - y) / y * luminance], -1)
    return np.maximum(xyz @ RGB_FROM_XYZ.T, 0)


def _zenith(sun: Array, turbidity: float) -> Array:
    """Its Y in cd/m2, x and y."""
    angle = np.arccos(sun[1])
    chi = (4 / 9 - turbidity / 120) * (np.pi - 2 * angle)
    luminance = 1000 * ((4.0453 * turbidity - 4.9710) * np.tan(chi) - 0.2155 * turbidity + 2.4192)
    x, y = [turbidity**2, turbidity, 1] @ _ZENITH @ angle ** np.arange(3, -1, -1)
    return np.array([luminance, x, y])


def sunlight(elevation: float | Array, turbidity: float) -> Array:
    """(..., 3) lux after Rayleigh and aerosol scattering."""
    degrees = np.maximum(elevation, 0)[..., None]
    air_mass = 1 / (np.sin(np.radians(degrees)) + 0.15 * (degrees + 3.885) ** -1.253)
    rayleigh = 0.008735 * _WAVELENGTHS**-4.08
    aerosol = (0.04608 * turbidity - 0.04586) * _WAVELENGTHS**-1.3
    return np.asarray(_SOLAR_LUX * np.exp(-air_mass * (rayleigh + aerosol)) * (degrees > 0))


def sun_angles(latitude: float, longitude: float, time: datetime) -> tuple[float, float]:
    """Elevation, and azimuth clockwise from north, to about 0.02 degrees; no refraction."""
    days = (time - datetime(2000, 1, 1, 12, tzinfo=UTC)).total_seconds() / 86400
    anomaly = np.radians(357.528 + 0.9856003 * days)
    mean_longitude = 280.460 + 0.9856474 * days
    ecliptic = np.radians(mean_longitude + 1.915 * np.sin(anomaly) + 0.020 * np.sin(2 * anomaly))
    obliquity = np.radians(23.439 - 4e-7 * days)
    declination = np.arcsin(np.sin(obliquity) * np.sin(ecliptic))
    right_ascension = np.arctan2(np.cos(obliquity) * np.sin(ecliptic), np.cos(ecliptic))
    sidereal_time = np.radians(280.46062 + 360.98564737 * days + longitude)
    hour = sidereal_time - right_ascension

    phi = np.radians(latitude)
    up = np.sin(phi) * np.sin(declination) + np.cos(phi) * np.cos(declination) * np.cos(hour)
    north = np.cos(phi) * np.sin(declination) - np.sin(phi) * np.cos(declination) * np.cos(hour)
    east = -np.cos(declination) * np.sin(hour)
    elevation = np.degrees(np.arcsin(np.clip(up, -1, 1)))
    azimuth = np.degrees(np.arctan2(east, north)) % 360
    return float(elevation), float(azimuth)
