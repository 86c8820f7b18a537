"""A light: a latitude-longitude sky in cd/m2, and its spherical harmonics."""

import cv2
import numpy as np

from cavebake import harmonics
from cavebake.artifacts.formats import Light

from ..project import schema
from .maps import read_map

_PROJECTION_SIZE = (1024, 512)  # 32 pixels to the shortest wave of 16 bands, and twice that across


def bake_light(keys: schema.Light) -> Light:
    """Every band is stored, so that one light serves every scene."""
    if keys.map is None:
        assert keys.uniform is not None
        return Light.uniform(keys.uniform)
    sky, notes = read_map(keys.map, keys.layout)
    sky *= np.float32(keys.nits_per_unit)
    even = cv2.resize(sky, _PROJECTION_SIZE, interpolation=cv2.INTER_AREA)
    return Light(
        harmonics.project_latlong(even, harmonics.MAX_BANDS).astype(np.float32), sky, notes
    )
