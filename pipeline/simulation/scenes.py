"""What is simulated: the rig showing its signals, or a camera pair photographing Gray codes."""

from collections.abc import Iterator
from pathlib import Path

import cv2
import numpy as np

from cavebake.colour import to_bytes
from cavebake.errors import UserError, warn
from cavebake.geometry import Array, world_from_camera
from cavebake.graycode import patterns
from cavebake.threads import in_order

from ..photographs import read_signal
from ..project.projector_schema import Optics
from ..rig.lens import make_lens
from ..rig.site import Site
from .exposure import Sensor, photograph, white_of
from .view import Reach, View

SIDES = ("left", "right")


def for_eye(site: Site, eye: str) -> list[str]:
    return [name for name, projector in site.rig.projector.items() if projector.eye in (None, eye)]


def shown(view: View, signals: Path, eye: str, ambient: float = 0.0) -> Array:
    """(H, W, 3) in cd/m2. `ambient` is in lux."""
    total = np.repeat(view.surface[..., None] * np.float32(ambient / np.pi), 3, axis=2)
    for name in for_eye(view.site, eye):
        if (reach := view.reach(name)).density.any():
            total += reach.of(signal_of(signals, name, view.site.rig.projector[name].size))
    return view.pixelled(total)


def signal_of(folder: Path, name: str, size: tuple[int, int]) -> Array:
    if not (path := folder / f"{name}.png").is_file():
        raise UserError(f"There is no {path}. Give each projector its signal.")
    if (signal := np.atleast_3d(read_signal(path, grey=False))).shape[1::-1] != size:
        raise UserError(
            f"{path} is not {size[0]} x {size[1]} pixels, as its projector is. Resize it."
        )
    return to_bytes(np.broadcast_to(signal, (*signal.shape[:2], 3)))


def gray_code_files(
    site: Site, left: Optics, baseline: float, sensor: Sensor, ambient: float
) -> Iterator[tuple[str, bytes]]:
    """The folder that `calibrate stereo` takes. The right camera stands parallel to the left."""
    aside = world_from_camera(left.look, left.up)[:, 0]
    right = left.model_copy(update={"position": tuple((left.position + baseline * aside).tolist())})
    yield "cameras.yml", _camera_file(left, baseline)
    for side, camera in enumerate((left, right)):
        view = View(site, camera)
        for number, (name, projector) in enumerate(site.rig.projector.items()):
            if not (reach := view.reach(name)).density.any():
                warn(f"The {SIDES[side]} camera sees nothing of '{name}'. Check --at and --look.")
            pictures = _photographs(view, reach, projector.size, sensor, ambient, [side, number])
            yield from ((f"{name}/{SIDES[side]}/{n:02}.png", png) for n, png in enumerate(pictures))


def _photographs(
    view: View, reach: Reach, size: tuple[int, int], sensor: Sensor, ambient: float, seed: list[int]
) -> Iterator[bytes]:
    room = view.pixelled(view.surface * np.float32(ambient / np.pi))
    white = white_of(view.pixelled(reach.nits * reach.gain) + room)

    def take(numbered: tuple[int, Array]) -> bytes:
        nits, random = (
            view.pixelled(reach.of(numbered[1])) + room,
            np.random.default_rng([*seed, numbered[0]]),
        )
        return cv2.imencode(".png", photograph(sensor.recorded(nits, white, random), white))[
            1
        ].tobytes()

    return in_order(take, enumerate(patterns(size)))


def _camera_file(camera: Optics, baseline: float) -> bytes:
    lens, file = (
        make_lens(camera),
        cv2.FileStorage(".yml", cv2.FILE_STORAGE_WRITE | cv2.FILE_STORAGE_MEMORY),
    )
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
