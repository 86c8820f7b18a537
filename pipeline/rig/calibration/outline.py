"""How far a found surface reaches.

Matches stop short of a screen's edge, but single edges of stripes go right up to it. One is on the
screen if the fit predicts it. Beyond the screen, parallax moves it.
"""

from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from cavebake.maths.geometry import Array, lengths
from cavebake.pipeline.rig.calibration.decoding.shots import Shot
from cavebake.pipeline.rig.calibration.joint.adjust import triangulated
from cavebake.pipeline.rig.calibration.joint.bundle import Bundle
from cavebake.pipeline.rig.calibration.joint.cameras import StatedCamera
from cavebake.pipeline.rig.calibration.surface.rims import Rim
from cavebake.pipeline.rig.calibration.surface.shapes import FoundSurface, RayCaster

# In pixels of the camera or of the projector, whichever are larger.
_AGREEING = 1.0
_BEYOND = 1.0  # an edge is read no nearer to the screen's own
_AT_THE_FRAME = 3.0

# An edge may agree by chance, so those around it vote.
_VOTERS = 6
_MAJORITY = 0.75


class _Edges(NamedTuple):
    """Of stripes that lie on the screen."""

    faces: Array
    points: Array
    is_open: Array  # as in `Rim`
    gaps: Array  # the camera's pixels to the next edge


def outlined_surface(
    bundle: Bundle, shots: list[Shot], cameras: list[StatedCamera], sizes: list[tuple[int, int]]
) -> Array:
    """(F, 3, 3). `sizes` are the projectors'."""
    surface = bundle.surface
    assert isinstance(surface, FoundSurface)
    tracks = triangulated(bundle).tracks
    matched = [tracks.points[tracks.patches == patch] for patch in range(len(surface.patches))]
    oversized = surface.triangles([Rim.around(points) for points in matched])
    caster = RayCaster(np.concatenate(oversized))
    patch_of_face = np.repeat(range(len(oversized)), [len(faces) for faces in oversized])
    of_shots = [
        _edges_on_screen(bundle, caster, shot, cameras[shot.camera], sizes[shot.projector])
        for shot in shots
    ]
    edges = _Edges(*map(np.concatenate, zip(*of_shots, strict=True)))

    # Radians: of the coarser kind of pixel, and of the gap that a picture's corner may lie in.
    pixel = max(1, 1 / np.median(tracks.magnification)) / bundle.focal
    gap = _AT_THE_FRAME * pixel
    if edges.is_open.any():
        gap = max(gap, np.percentile(edges.gaps[edges.is_open], 95) / bundle.focal)
    rims = []
    for patch, inner in enumerate(matched):
        own = patch_of_face[edges.faces] == patch
        distance = np.median(lengths(inner - surface.origin))
        points = np.vstack([edges.points[own], inner])
        is_open = np.pad(edges.is_open[own], (0, len(inner)))
        rims.append(Rim(points, is_open, _BEYOND * pixel * distance, gap * distance))
    return np.concatenate(surface.triangles(rims))


def _edges_on_screen(
    bundle: Bundle, caster: RayCaster, shot: Shot, camera: StatedCamera, size: tuple[int, int]
) -> _Edges:
    edges = np.vstack(shot.edges).astype(float)
    in_camera = edges[:, :2]
    axes = np.repeat([0, 1], [len(own) for own in shot.edges])
    view = shot.view(len(bundle.cameras))
    faces, points = caster.cast(*bundle.rays_of(view, camera.undistorted(in_camera)))
    predicted = bundle.projectors[shot.projector].pixels_of(points)
    scale = shot.matches.magnification
    residuals = predicted[np.arange(len(axes)), axes] - edges[:, 2]
    agrees = abs(residuals) < _AGREEING * max(scale, 1)

    # Each axis is asked: parallax along a stripe does not move its edge.
    votes = np.ones(len(edges))
    gaps = np.zeros(len(edges))
    for own in (axes == 0, axes == 1):
        distances, voters = KDTree(in_camera[own]).query(in_camera, _VOTERS)
        gaps = np.maximum(gaps, distances[:, 1])
        votes = np.minimum(votes, agrees[own][voters].mean(axis=1))
    kept = agrees & (votes >= _MAJORITY) & (_to_frame(predicted, size) > -1)
    is_open = _to_frame(predicted[kept], size) < _AT_THE_FRAME * max(scale, 1)
    is_open |= _to_frame(in_camera[kept], shot.size) < _AT_THE_FRAME * max(1 / scale, 1)
    return _Edges(faces[kept], points[kept], is_open, gaps[kept])


def _to_frame(pixels: Array, size: tuple[int, int]) -> Array:
    return np.minimum(pixels, size - pixels).min(axis=1)
