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
    drive_of,
    landing,
    pixelled,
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
        if (reach := view.reach(name)).density.any():
            total += reach.of(signal_of(signals, name, view.site.rig.projector[name].size))
    return view.pixelled(total)


def photographed(site: Site, camera: Optics, signals: Path, eye: str, ambient: float) -> Array:
    """`shown`, for a camera of any size."""
    nits, sees_surface = np.empty((*camera.size[::-1], 3), np.float32), False
    for view in views_of(site, camera):
        nits[view.region] = shown(view, signals, eye, ambient)
        sees_surface |= bool(view.surface.any())
    if not sees_surface:
        raise UserError("The camera sees none of the surface. Check --at and --look.")
    return nits


def signal_of(folder: Path, name: str, size: tuple[int, int]) -> Array:
    if not (path := folder / f"{name}.png").is_file():
        raise UserError(f"There is no {path}. Give each projector its signal.")
    if (signal := np.atleast_3d(read_signal(path, grey=False))).shape[1::-1] != size:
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


class _Spot(NamedTuple):
    """The little of a tile and its `Reach` that every pattern needs."""

    region: Region
    size: tuple[int, int]
    surface: Array
    pixels: Array
    nits: Array
    step: float

    @classmethod
    def of(cls, view: View, name: str) -> "_Spot":
        reach = view.reach(name)
        return cls(
            view.region, view.size, view.surface, reach.pixels, reach.nits * reach.gain, reach.step
        )


def _photographs(
    site: Site, camera: Optics, side: int, sensor: Sensor, ambient: float, levels: bool
) -> Iterator[tuple[str, int, bytes]]:
    tiles = list(views_of(site, camera)) if _is_small(camera) else None

    def spots_of(name: str) -> list[_Spot]:
        return [_Spot.of(view, name) for view in tiles or views_of(site, camera)]

    def seen(spots: list[_Spot], drive: Array | None = None) -> Array:
        nits = np.empty(camera.size[::-1], np.float32)
        for spot in spots:
            lit = spot.nits if drive is None else spot.nits * landing(drive, spot.pixels)
            nits[spot.region] = pixelled(
                lit + spot.surface * np.float32(ambient / np.pi), spot.size
            )
        return nits

    white = max(white_of(seen(spots_of(name))) for name in site.rig.with_lenses)

    def shots_of(number: int, name: str) -> Iterator[bytes]:
        spots, light = spots_of(name), Photometry.of(projector := site.rig.projector[name])
        if not any(spot.nits.any() for spot in spots):
            warn(f"The {SIDES[side]} camera sees nothing of '{name}'. Check --at and --look.")

        def take(numbered: tuple[int, Array]) -> bytes:
            nits = seen(spots, drive_of(numbered[1], light, spots[0].step))
            random = np.random.default_rng([side, number, numbered[0]])
            picture = photograph(sensor.recorded(nits, white, random), white)
            return cv2.imencode(".png", picture)[1].tobytes()

        shown = enumerate(patterns(projector.size, levels))
        return (in_order if _is_small(camera) else map)(take, shown)

    for number, name in enumerate(site.rig.with_lenses):
        yield from ((name, n, png) for n, png in enumerate(shots_of(number, name)))


def _camera_file(camera: Optics, baseline: float) -> bytes:
    lens = make_lens(camera)
    file = cv2.FileStorage(".yml", cv2.FILE_STORAGE_WRITE | cv2.FILE_STORAGE_MEMORY)
    for key, value in (
        ("image_width", lens.width),
        ("image_height", lens.height),
        ("fisheye_model", int(lens.fisheye)),
    ):
        file.write(key, value)
    for number in "12":
        file.write(
            f"M{number}", np.array([[lens.fx, 0, lens.cx], [0, lens.fy, lens.cy], [0, 0, 1]])
        )
        file.write(f"D{number}", np.zeros((1, 4 if lens.fisheye else 5)))
    file.write("R", np.eye(3))
    file.write("T", np.array([[-baseline], [0], [0]]))
    return file.releaseAndGetString().encode()
