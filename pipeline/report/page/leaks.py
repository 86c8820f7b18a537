"""A panorama from the eye that shows where the sky gets in through no window."""

from collections.abc import Sequence

import cv2
import numpy as np

from cavebake.artifacts import store
from cavebake.artifacts.folder import BuildFolder
from cavebake.artifacts.formats import Mesh
from cavebake.images.writing import png_of
from cavebake.maths.colour import to_bytes
from cavebake.maths.geometry import Array, area_normals, dots, latlong_directions, unit
from cavebake.pipeline.kernels.embree import MISS, Bvh

_HEIGHT, _FINE = 480, 2  # rays along a pixel's side
_WINDOW, _LEAK = (0.34, 0.71, 0.91), (1.0, 0.15, 0.1)


def leak_picture(folder: BuildFolder, scene: str, eye: Sequence[float]) -> bytes:
    """A PNG, with the share of directions that leak as its text `leaks`."""
    mesh = store.read(folder.mesh(scene), Mesh)
    picture, fraction = leak_panorama(mesh, mesh.scene_from_file @ eye)
    return png_of(to_bytes(picture), leaks=f"{fraction:.2%}")


def leak_panorama(mesh: Mesh, eye: Array) -> tuple[Array, float]:
    """(H, W, 3) in 0..1; and the fraction of directions that leak. `eye` is in the scene."""
    directions = latlong_directions(_FINE * _HEIGHT, 2 * _FINE * _HEIGHT).astype(np.float32)
    rays = directions.reshape(-1, 3)
    faces = Bvh(mesh.positions - eye, mesh.faces).cast(np.broadcast_to(0.0, rays.shape), rays)[0]
    faces = faces.reshape(directions.shape[:2])
    facing = abs(dots(unit(area_normals(mesh.positions, mesh.faces))[faces], directions))
    picture = np.where(mesh.face_window[faces, None], _WINDOW, 0.15 + 0.6 * facing[..., None])
    leaks = faces == MISS
    picture[cv2.dilate(leaks.astype(np.uint8), np.ones((5, 5), np.uint8)) > 0] = _LEAK  # to be seen
    weights = np.hypot(directions[:, 0, 0], directions[:, 0, 2])
    fraction = float(np.average(leaks.mean(axis=1), weights=weights))
    return cv2.resize(picture, (2 * _HEIGHT, _HEIGHT), interpolation=cv2.INTER_AREA), fraction
