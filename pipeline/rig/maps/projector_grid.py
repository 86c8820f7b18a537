"""What the blend needs to know of one projector at any of its pixels, kept on a coarse grid."""

from typing import NamedTuple

import numpy as np

from cavebake.artifacts.formats import Warp
from cavebake.errors import UserError
from cavebake.maths.geometry import Array, dots, lengths
from cavebake.pipeline.importers.pictures.photographs import read_signal
from cavebake.pipeline.project.projector_schema import Projector
from cavebake.pipeline.rig.maps.warp import Beam, make_beam
from cavebake.pipeline.rig.optics.lens import Lens, directions_of
from cavebake.pipeline.rig.optics.photometry import Photometry
from cavebake.pipeline.rig.optics.screen import Screen

_NODES_A_SIDE = 400
_FADE = 0.15  # of the image's longer side: how far a shadow's or a mask's edge is felt
_FLOOR = 1e-3  # keeps shares steady along an edge that two projectors have in common
_DENSITY_BLUR = 0.03  # of that side: shares must not jump where the surface has a crease
_JUMP = 4.0  # in steps between nodes: further off each other's planes lies a shadow's edge


class ProjectorGrid(NamedTuple):
    beam: Beam
    step: int  # pixels between nodes
    candela: Array  # at each node, for white in the rig's balance
    priority: Array  # at each node: a factor of the smooth weight; empty for the paper's weights
    mask: Array  # (H, W) uint8, or (1, 1)
    black: float  # as a fraction of that white
    swing: float  # the part of white that the signal controls


class Sample(NamedTuple):
    """Some of a warp's rows and columns."""

    columns: Array
    rows: Array
    points: Array  # (rows, columns, 4)
    faces: Array


def make_grid(
    screen: Screen,
    projector: Projector,
    light: Photometry,
    dimming: float,
    warp: Warp,
    smooth: bool,
) -> tuple[ProjectorGrid, Sample]:
    beam = make_beam(projector)
    step = -(-max(projector.size) // _NODES_A_SIDE)
    across, down = (np.arange(0, side + step - 1, step) for side in projector.size)
    pixels = np.dstack(np.meshgrid(across, down)).astype(float)
    columns = np.minimum(across, projector.size[0] - 1)
    rows = np.minimum(down, projector.size[1] - 1)
    nodes = np.ix_(rows, columns)
    sample = Sample(columns, rows, warp.warp[nodes], warp.faces[nodes])
    solid_angles = _solid_angles(beam.lens, pixels)
    mask = painted_mask(projector)
    candela = light.lumens / dimming * light.falloff(beam.lens, pixels) / solid_angles
    priority = np.zeros((0, 0))
    if smooth:
        priority = _priority(screen, beam, sample, solid_angles, mask, step)
    black = light.black * dimming
    return ProjectorGrid(beam, step, candela, priority, mask, black, 1 - light.black), sample


def painted_mask(projector: Projector) -> Array:
    if not projector.mask:
        return np.full((1, 1), 255, np.uint8)
    mask = read_signal(projector.mask)
    if mask.shape[::-1] != projector.size:
        height, width = mask.shape
        raise UserError(
            f"{projector.mask} has {width} x {height} pixels, and its projector "
            f"{projector.size[0]} x {projector.size[1]}. Paint the mask at that size."
        )
    return np.rint(255 * mask).astype(np.uint8)


def _solid_angles(lens: Lens, pixels: Array) -> Array:
    """Of one pixel. Beyond the lens's rim: as just inside it."""
    centre = np.array([lens.cx, lens.cy])
    half = 1e-2
    offsets = (pixels - centre).reshape(-1, 2)
    radii = np.maximum(lengths(offsets / [lens.fx, lens.fy]), 1e-9)
    inside = centre + offsets * np.minimum(1, 0.995 * lens.rim / radii)[:, None]
    here, right, down = (directions_of(lens, inside + s) for s in ((0, 0), (half, 0), (0, half)))
    angles = lengths(np.cross(right - here, down - here)) / half**2
    return np.where(angles > 0, angles, 1 / (lens.fx * lens.fy)).reshape(pixels.shape[:2])


def _priority(
    screen: Screen, beam: Beam, sample: Sample, solid_angles: Array, mask: Array, step: int
) -> Array:
    """Its pixels to a square metre, fading towards the edges inside its image. The fade goes by
    the sum of 1 / r^3 over those edges, which has none of the creases of the distance to them."""
    from scipy.ndimage import binary_dilation, gaussian_filter
    from scipy.signal import fftconvolve

    lit = sample.points[..., 3] > 0
    normals = screen.facets.normals[sample.faces]
    if not lit.any():
        return np.ones(lit.shape)
    points = sample.points[..., :3].astype(float)
    side = max(lit.shape)
    rays = points - beam.position
    distances = np.maximum(lengths(rays), 1e-9)
    density = np.maximum(abs(dots(rays, normals)) / distances, 1e-3) / (distances**2 * solid_angles)
    total = gaussian_filter(lit * np.log(density), _DENSITY_BLUR * side)
    count = gaussian_filter(1.0 * lit, _DENSITY_BLUR * side)
    density = np.exp(total / np.maximum(count, 1e-12))

    edges = _shadow_edges(points, normals, lit, _JUMP * step * distances * np.sqrt(solid_angles))
    # Two nodes outside the surface, where the grid's staircase no longer shows in the shares.
    near = binary_dilation(lit, iterations=2)
    edges |= binary_dilation(near) & ~near & _within_rim(beam.lens, sample)
    if mask.size > 1:
        dark = mask[np.ix_(sample.rows, sample.columns)] == 0
        edges |= dark & binary_dilation(~dark)
    down, across = (np.arange(1 - count, count) for count in lit.shape)
    kernel = (down[:, None] ** 2 + across**2 + 0.5) ** -1.5 / 2
    proximity = np.maximum(fftconvolve(1.0 * edges, kernel, "same"), 0) if edges.any() else 0.0
    return density * (_FLOOR + 1 / (1 + (_FADE * side) ** 2 * proximity))


def _shadow_edges(points: Array, normals: Array, lit: Array, jump: Array) -> Array:
    edges = np.zeros(lit.shape, bool)
    for a, b in ((np.s_[:-1], np.s_[1:]), (np.s_[:, :-1], np.s_[:, 1:])):
        apart = points[b] - points[a]
        off = np.minimum(abs(dots(apart, normals[a])), abs(dots(apart, normals[b])))
        edges[a] |= lit[a] & lit[b] & (off > np.minimum(jump[a], jump[b]))
    return edges


def _within_rim(lens: Lens, sample: Sample) -> Array:
    x = (sample.columns - lens.cx) / lens.fx
    y = (sample.rows - lens.cy) / lens.fy
    return np.hypot(x, y[:, None]) < lens.rim
