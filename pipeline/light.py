"""Lights: a latitude-longitude sky in cd/m2, and its spherical harmonics."""

from pathlib import Path

import cv2
import numpy as np
import OpenEXR

from cavebake import harmonics
from cavebake.artifacts.formats import Light
from cavebake.errors import UserError
from cavebake.geometry import Array

from .project import schema

WIDEST_SKY = 4096
_PROJECTION_SIZE = (1024, 512)  # 32 pixels to the shortest wave of 16 bands, and twice that across


def bake_light(keys: schema.Light) -> Light:
    if keys.map:
        return map_light(keys.map, keys.nits_per_unit)
    assert keys.uniform is not None
    return Light.uniform(keys.uniform)


def map_light(path: Path, nits_per_unit: float) -> Light:
    """Every band is stored, so that one light serves every scene."""
    sky, notes = read_map(path), []
    height, width = sky.shape[:2]
    if abs(width - 2 * height) > 1:
        notes.append(
            f"{path.name} is {width} x {height}, but a latitude-longitude map is twice as wide as "
            "high. It is stretched over the whole sphere; convert it if it has another layout."
        )
    if broken := np.count_nonzero(~(np.isfinite(sky) & (sky >= 0)).all(axis=2)):
        notes.append(
            f"{broken:,} pixels of {path.name} are negative or not finite, and count as 0."
        )
        sky = np.where(np.isfinite(sky) & (sky >= 0), sky, 0)
    sky = sky * np.float32(nits_per_unit)
    if width > WIDEST_SKY:
        sky = _resized(sky, (WIDEST_SKY, WIDEST_SKY // 2))
    coefficients = harmonics.project_latlong(_resized(sky, _PROJECTION_SIZE), harmonics.MAX_BANDS)
    return Light(coefficients.astype(np.float32), sky, notes)


def read_map(path: Path) -> Array:
    """(H, W, 3) float32, by what the file holds rather than its name."""
    with path.open("rb") as file:
        magic = file.read(4)
    if magic == b"\x76\x2f\x31\x01":
        return _read_exr(path)
    if magic.startswith(b"#?"):
        return _read_radiance(path)
    raise UserError(f"{path} is neither a Radiance HDR nor an OpenEXR image. Save it as one.")


def _read_radiance(path: Path) -> Array:
    cv2.utils.logging.setLogLevel(cv2.utils.logging.LOG_LEVEL_SILENT)
    image = cv2.imdecode(np.fromfile(path, np.uint8), cv2.IMREAD_UNCHANGED)
    if image is None:
        raise UserError(f"{path} is cut off or damaged. Download or save it again.")
    return image[..., ::-1]


def _read_exr(path: Path) -> Array:
    try:
        with OpenEXR.File(str(path), separate_channels=True) as file:
            channels = {name: channel.pixels for name, channel in file.channels().items()}
    except (RuntimeError, ValueError, IndexError) as error:
        raise UserError(f"{path} is cut off or damaged. Download or save it again.") from error
    for names in ("RGB", "YYY"):
        if set(names) <= set(channels):
            return np.dstack([channels[name] for name in names]).astype(np.float32)
    raise UserError(f"{path} has the channels {', '.join(channels)}. Save it with R, G and B.")


def _resized(sky: Array, size: tuple[int, int]) -> Array:
    return np.asarray(cv2.resize(sky, size, interpolation=cv2.INTER_AREA))
