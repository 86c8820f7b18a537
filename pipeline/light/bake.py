"""A light: a latitude-longitude sky in cd/m2, its sun, and the spherical harmonics of the rest."""

from dataclasses import replace

import cv2
import numpy as np

from cavebake.artifacts.formats import Light
from cavebake.errors import UserError
from cavebake.maths import harmonics
from cavebake.maths.geometry import Array
from cavebake.pipeline.importers.skies.maps import read_map
from cavebake.pipeline.light.daylight import daylight, sun_angles
from cavebake.pipeline.light.level import missing_unit
from cavebake.pipeline.light.sun import NO_SUN, Sun, split_sun
from cavebake.pipeline.project import light_schema

_PROJECTION_SIZE = (1024, 512)  # 32 pixels to the shortest wave of 16 bands, and twice that across
_BRIGHTEST = 1e30  # cd/m2: sums of more overflow a float32


def bake_light(keys: light_schema.LightKeys) -> Light:
    """Every band is stored, so that one light serves every scene."""
    light = _from_keys(keys)
    light.lamps.update({pattern: [*level] for pattern, level in (keys.lamps or {}).items()})
    if not (light.sky.any() or light.sun_illuminance.any() or keys.lamps):
        light.notes.append(_black_note(keys))
    return light


def _black_note(keys: light_schema.LightKeys) -> str:
    if keys.map:
        cause = f"{keys.map.name} is black all over"
        remedy = "check the file and `nits_per_unit`"
    else:
        cause = "A light with uniform = 0 is black"
        remedy = "give it cd/m2 above 0"
    return f"{cause}, so only lamps and what glows will show. If that is not meant, {remedy}."


def _from_keys(keys: light_schema.LightKeys) -> Light:
    if keys.uniform is not None:
        return Light.uniform(keys.uniform)
    if keys.sky is not None:
        sky, sun = daylight(*_angles(keys.sky), keys.sky.turbidity, keys.sky.ground)
        return _light(sky, sky, sun, [])
    assert keys.map is not None
    sky, notes, stated = read_map(keys.map, keys.layout)
    nits_per_unit = keys.nits_per_unit or stated or 1.0
    if float(sky.max()) * nits_per_unit > _BRIGHTEST:
        raise UserError(
            f"{keys.map.name} would reach {float(sky.max()) * nits_per_unit:.3g} cd/m2, and the "
            "sun has 2e9. Lower `nits_per_unit`."
        )
    sky *= np.float32(nits_per_unit)
    sunless, sun = split_sun(sky) if keys.sun else (sky, NO_SUN)
    light = _light(sky, sunless, sun, notes)
    if keys.nits_per_unit or stated or not sky.any():
        return light
    return replace(light, missing_unit=missing_unit(keys.map.name, sky))


def _angles(sky: light_schema.SkyKeys) -> tuple[float, float]:
    if sky.time is None:
        return sky.elevation, sky.azimuth
    return sun_angles(sky.latitude, sky.longitude, sky.time)


def _light(shown: Array, sunless: Array, sun: Sun, notes: list[str]) -> Light:
    even = cv2.resize(sunless, _PROJECTION_SIZE, interpolation=cv2.INTER_AREA)
    coefficients = harmonics.project_latlong(even, harmonics.MAX_BANDS).astype(np.float32)
    return Light(
        coefficients=coefficients,
        sky=shown,
        sun_direction=sun.direction,
        sun_illuminance=sun.illuminance,
        sun_radius=sun.radius,
        sun_in_sky=shown is not sunless,
        notes=notes,
        glare_cone=[*sun.glare_cone],
        glare_level=[*sun.glare_level],
    )
