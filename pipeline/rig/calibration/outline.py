"""How far a found surface reaches.

Matches stop short of a screen's edge, but single edges of stripes go right up to it. One is on the
screen if the fit predicts it. Beyond the screen, parallax moves it.
"""

import numpy as np
from scipy.spatial import KDTree

from cavebake.maths.geometry import Array, lengths
from cavebake.pipeline.rig.calibration.decoding.shots import Shot
from cavebake.pipeline.rig.calibration.joint.adjust import with_points_placed
from cavebake.pipeline.rig.calibration.joint.bundle import Bundle
from cavebake.pipeline.rig.calibration.joint.cameras import StatedCamera
from cavebake.pipeline.rig.calibration.lens.model import FOCAL
from cavebake.pipeline.rig.calibration.surface.rims import Rim
from cavebake.pipeline.rig.calibration.surface.shapes import Caster, FoundSurface

_AGREEING = 1.0  # pixels, of the camera or the projector, whichever are larger
_JUDGES, _MAJORITY = 6, 0.75  # of the edges around one: alone it may agree by chance
_BEYOND = 1.0  # such pixels: an edge is read no nearer to the screen's own
_AT_THE_FRAME = 3.0  # such pixels


def outlined(
    bundle: Bundle, shots: list[Shot], cameras: list[StatedCamera], sizes: list[tuple[int, int]]
) -> Array:
    """(F, 3, 3)."""
    surface, tracks = bundle.surface, with_points_placed(bundle).tracks
    assert isinstance(surface, FoundSurface)
    matched = [tracks.points[tracks.patches == n] for n in range(len(surface.patches))]
    generous = surface.triangles([*map(Rim.around, matched)])
    caster = Caster(np.concatenate(generous))
    patch_of = np.repeat(range(len(generous)), [*map(len, generous)])
    found = [
        _on_screen(bundle, caster, shot, cameras[shot.camera], sizes[shot.projector])
        for shot in shots
    ]
    faces, points, is_open, gaps = map(np.concatenate, zip(*found, strict=True))
    # Radians: of the coarser kind of pixel, and of the gap that a picture's corner may lie in.
    pixel = max(1, 1 / np.median(tracks.fineness)) / (focal := bundle.cameras[0].values[FOCAL])
    gap = max(
        np.percentile(gaps[is_open], 95) / focal if is_open.any() else 0, _AT_THE_FRAME * pixel
    )
    rims = []
    for number, inner in enumerate(matched):
        own, metres = patch_of[faces] == number, np.median(lengths(inner - surface.origin))
        known, opened = np.vstack([points[own], inner]), np.r_[is_open[own], [False] * len(inner)]
        rims.append(Rim(known, opened, _BEYOND * pixel * metres, gap * metres))
    return np.concatenate(surface.triangles(rims))


def _on_screen(
    bundle: Bundle, caster: Caster, shot: Shot, camera: StatedCamera, size: tuple[int, int]
) -> tuple[Array, ...]:
    """The faces and points of the edges that are; which of them lie where a picture or a view
    ends; and the camera's pixels from each to its neighbours."""
    edges, axes = np.vstack(shot.edges).astype(float), np.repeat([0, 1], [*map(len, shot.edges)])
    view = shot.view(len(bundle.cameras))
    faces, points = caster.cast(*bundle.rays_of(view, camera.straightened(edges[:, :2])))
    pixels = bundle.projectors[shot.projector].pixels_of(points)
    scale = np.median(np.sqrt(abs(np.linalg.det(shot.matches.slopes[shot.matches.known]))))
    agrees = abs(pixels[np.arange(len(axes)), axes] - edges[:, 2]) < _AGREEING * max(scale, 1)
    # Each axis is asked: parallax along a stripe does not move its edge.
    votes, gaps = np.ones(len(edges)), np.zeros(len(edges))
    for own in (axes == 0, axes == 1):
        distances, near = KDTree(edges[own, :2]).query(edges[:, :2], _JUDGES)
        gaps = np.maximum(gaps, distances[:, 1])
        votes = np.minimum(votes, agrees[own][near].mean(axis=1))
    kept = agrees & (votes >= _MAJORITY) & (_to_frame(pixels, size) > -1)
    is_open = _to_frame(pixels[kept], size) < _AT_THE_FRAME * max(scale, 1)
    is_open |= _to_frame(edges[kept, :2], shot.size) < _AT_THE_FRAME * max(1 / scale, 1)
    return faces[kept], points[kept], is_open, gaps[kept]


def _to_frame(pixels: Array, size: tuple[int, int]) -> Array:
    return np.minimum(pixels, size - pixels).min(axis=1)
