"""What is simulated: the rig showing its signals, or a camera pair photographing Gray codes."""

from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import cv2
import numpy as np

from cavebake.errors import UserError, warn
from cavebake.maths.colour import to_bytes
from cavebake.maths.geometry import Array, world_from_camera
from cavebake.maths.graycode import patterns
from cavebake.pipeline.importers.pictures.photographs import read_signal
from cavebake.pipeline.project.calibration_schema import SIDES
from cavebake.pipeline.project.projector_schema import Optics
from cavebake.pipeline.rig.optics.lens import make_lens
from cavebake.pipeline.rig.optics.photometry import Photometry
from cavebake.pipeline.rig.optics.site import Site
from cavebake.pipeline.rig.simulation.exposure import Sensor, photograph, white_of
from cavebake.pipeline.rig.simulation.view import (
    Region,
    View,
    downsampled,
    drive_of,
    sampled_at,
    views_of,
)
from cavebake.threads import in_order

_SMALL = 4096 * 2160  # pixels


def for_eye(site: Site, eye: str) -> list[str]:
    return [name for name, projector in site.rig.projector.items() if projector.eye in (None, eye)]


def shown(view: View, signals: Path, eye: str, ambient: float = 0.0) -> Array:
    """(H, W, 3) in cd/m2. `ambient` is in lux."""
    total = np.repeat(view.surface[..., None] * np.float32(ambient / np.pi), 3, axis=2)
    for name in for_eye(view.site, eye):
        illumination = view.illumination(name)
        if illumination.density.any():
            total += illumination.of(signal_of(signals, name, view.site.rig.projector[name].size))
    return view.downsampled(total)


def photographed(site: Site, camera: Optics, signals: Path, eye: str, ambient: float) -> Array:
    """`shown`, for a camera of any size."""
    nits = np.empty((*camera.size[::-1], 3), np.float32)
    sees_surface = False
    for view in views_of(site, camera):
        nits[view.region] = shown(view, signals, eye, ambient)
        sees_surface |= bool(view.surface.any())
    if not sees_surface:
        raise UserError("The camera sees none of the surface. Check --at and --look.")
    return nits


def signal_of(folder: Path, name: str, size: tuple[int, int]) -> Array:
    path = folder / f"{name}.png"
    if not path.is_file():
        raise UserError(f"There is no {path}. Give each projector its signal.")
    signal = np.atleast_3d(read_signal(path, grey=False))
    if signal.shape[1::-1] != size:
        raise UserError(
            f"{path} is not {size[0]} x {size[1]} pixels, as its projector is. Resize it."
        )
    return to_bytes(np.broadcast_to(signal, (*signal.shape[:2], 3)))


def gray_code_files(
    site: Site, left: Optics, baseline: float, sensor: Sensor, ambient: float, levels: bool
) -> Iterator[tuple[str, bytes]]:
    """The folder that a calibration takes. The right camera stands parallel to the left, and
    without a baseline there is none. Each keeps one exposure throughout."""
    aside = world_from_camera(left.look, left.up)[:, 0]
    right = left.model_copy(update={"position": tuple((left.position + baseline * aside).tolist())})
    if baseline:
        yield "cameras.yml", _camera_file(left, baseline)
    for side, camera in enumerate((left, right) if baseline else (left,)):
        for name, number, png in _photographs(site, camera, side, sensor, ambient, levels):
            folder = f"{name}/{SIDES[side]}" if baseline else name
            yield f"{folder}/{number:02}.png", png


def _is_small(camera: Optics) -> bool:
    """Enough to keep all its samples, and to take several photographs at once."""
    return camera.size[0] * camera.size[1] <= _SMALL


class _LitTile(NamedTuple):
    """As much of a view and its `Illumination` as every pattern needs."""

    region: Region
    size: tuple[int, int]
    surface: Array
    pixels: Array
    nits: Array
    step: float

    @classmethod
    def of(cls, view: View, name: str) -> "_LitTile":
        lit = view.illumination(name)
        return cls(view.region, view.size, view.surface, lit.pixels, lit.nits * lit.gain, lit.step)


def _photographs(
    site: Site, camera: Optics, side: int, sensor: Sensor, ambient: float, levels: bool
) -> Iterator[tuple[str, int, bytes]]:
    views = list(views_of(site, camera)) if _is_small(camera) else None

    def lit_by(name: str) -> list[_LitTile]:
        return [_LitTile.of(view, name) for view in views or views_of(site, camera)]

    def seen(lit_tiles: list[_LitTile], drive: Array | None = None) -> Array:
        nits = np.empty(camera.size[::-1], np.float32)
        for tile in lit_tiles:
            lit = tile.nits if drive is None else tile.nits * sampled_at(drive, tile.pixels)
            room = tile.surface * np.float32(ambient / np.pi)
            nits[tile.region] = downsampled(lit + room, tile.size)
        return nits

    white = max(white_of(seen(lit_by(name))) for name in site.rig.with_lenses)

    def shots_of(number: int, name: str) -> Iterator[bytes]:
        lit_tiles = lit_by(name)
        projector = site.rig.projector[name]
        light = Photometry.of(projector)
        if not any(tile.nits.any() for tile in lit_tiles):
            warn(f"The {SIDES[side]} camera sees nothing of '{name}'. Check --at and --look.")

        def take(numbered: tuple[int, Array]) -> bytes:
            index, pattern = numbered
            nits = seen(lit_tiles, drive_of(pattern, light, lit_tiles[0].step))
            random = np.random.default_rng([side, number, index])
            picture = photograph(sensor.recorded(nits, white, random), white)
            return cv2.imencode(".png", picture)[1].tobytes()

        shown = enumerate(patterns(projector.size, levels))
        return (in_order if _is_small(camera) else map)(take, shown)

    for number, name in enumerate(site.rig.with_lenses):
        yield from ((name, n, png) for n, png in enumerate(shots_of(number, name)))


def _camera_file(camera: Optics, baseline: float) -> bytes:
    lens = make_lens(camera)
    file = cv2.FileStorage(".yml", cv2.FILE_STORAGE_WRITE | cv2.FILE_STORAGE_MEMORY)
    file.write("image_width", lens.width)
    file.write("image_height", lens.height)
    file.write("fisheye_model", int(lens.fisheye))
    matrix = np.array([[lens.fx, 0, lens.cx], [0, lens.fy, lens.cy], [0, 0, 1]])
    for number in "12":
        file.write(f"M{number}", matrix)
        file.write(f"D{number}", np.zeros((1, 4 if lens.fisheye else 5)))
    file.write("R", np.eye(3))
    file.write("T", np.array([[-baseline], [0], [0]]))
    return file.releaseAndGetString().encode()
