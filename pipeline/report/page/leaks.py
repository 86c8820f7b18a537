"""A panorama from the eye that shows where the sky gets in through no window."""

from collections.abc import Sequence

import cv2
import numpy as np

from cavebake.artifacts import store
from cavebake.artifacts.folder import BuildFolder
from cavebake.artifacts.formats import Mesh
from cavebake.images.writing import png_of
from cavebake.maths.colour import to_bytes
from cavebake.maths.geometry import (
    Array,
    area_normals,
    dots,
    latlong_directions,
    latlong_solid_angles,
    unit,
)
from cavebake.pipeline.kernels.embree import MISS, Bvh

_HEIGHT = 480
_SUPERSAMPLING = 2  # rays along a pixel's side
_WINDOW_COLOUR = (0.34, 0.71, 0.91)
_LEAK_COLOUR = (1.0, 0.15, 0.1)
_LEAK_BRUSH = np.ones((5, 5), np.uint8)  # so that a single ray shows


def leak_picture(folder: BuildFolder, scene: str, eye: Sequence[float]) -> bytes:
    """A PNG, with the share of directions that leak as its text chunk `leaks`."""
    mesh = store.read(folder.mesh(scene), Mesh)
    picture, fraction = leak_panorama(mesh, mesh.scene_from_file @ eye)
    return png_of(to_bytes(picture), leaks=f"{fraction:.2%}")


def leak_panorama(mesh: Mesh, eye: Array) -> tuple[Array, float]:
    """(H, W, 3) in 0..1; and the fraction of directions that leak. `eye` is in the scene."""
    rows = _SUPERSAMPLING * _HEIGHT
    directions = latlong_directions(rows, 2 * rows).astype(np.float32)
    rays = directions.reshape(-1, 3)
    bvh = Bvh(mesh.positions - eye, mesh.faces)
    faces, _ = bvh.cast(np.broadcast_to(0.0, rays.shape), rays)
    faces = faces.reshape(rows, -1)
    is_leak = faces == MISS

    normals = unit(area_normals(mesh.positions, mesh.faces))
    shading = 0.15 + 0.6 * abs(dots(normals[faces], directions))
    picture = np.where(mesh.face_window[faces, None], _WINDOW_COLOUR, shading[..., None])
    picture[cv2.dilate(is_leak.astype(np.uint8), _LEAK_BRUSH) > 0] = _LEAK_COLOUR
    picture = cv2.resize(picture, (2 * _HEIGHT, _HEIGHT), interpolation=cv2.INTER_AREA)

    fraction = np.average(is_leak.mean(axis=1), weights=latlong_solid_angles(rows, 2 * rows))
    return picture, float(fraction)
