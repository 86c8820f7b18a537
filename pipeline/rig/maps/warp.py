"""The 2D-to-3D map: the point that each pixel lights (Johnson et al. 2007, 3.2.1)."""

import math
from typing import NamedTuple

import numpy as np

from cavebake.maths.geometry import Array, lengths, world_from_camera
from cavebake.pipeline.kernels.embree import MISS, any_hit
from cavebake.pipeline.kernels.jit import Vec, along, compiled, dot, inlined, minus, row
from cavebake.pipeline.kernels.packets import LANES, Packet, fire, hit_in, load, new_packet
from cavebake.pipeline.project.projector_schema import Optics
from cavebake.pipeline.rig.optics.lens import Lens, make_lens, project, unproject
from cavebake.pipeline.rig.optics.screen import Facets

TILE = 32  # pixels


class Beam(NamedTuple):
    """A projector, as a kernel takes it."""

    lens: Lens
    position: Vec
    rig_from_lens: Array  # (3, 3): the columns are the image's right and down, and forward
    wall: tuple[float, ...]  # as in `Derived`


class _Strip(NamedTuple):
    top: int  # the first of its rows
    warp: Array
    faces: Array


def make_beam(projector: Optics) -> Beam:
    flips = [-1 if projector.mirrored else 1, -1, -1]
    rig_from_lens = world_from_camera(projector.look, projector.up) * flips
    wall = tuple(map(float, projector.derived.wall))
    return Beam(make_lens(projector), projector.position, rig_from_lens, wall)


@inlined
def _times(matrix: Array, vector: Vec) -> Vec:
    return dot(row(matrix, 0), vector), dot(row(matrix, 1), vector), dot(row(matrix, 2), vector)


@inlined
def pixel_towards(beam: Beam, ray: Vec) -> tuple[float, float]:
    return project(beam.lens, _times(beam.rig_from_lens.T, ray))


@inlined
def _height(beam: Beam, point: Vec) -> float:
    """Above its wall."""
    return dot((beam.wall[0], beam.wall[1], beam.wall[2]), point) - beam.wall[3]


@inlined
def _head_start(beam: Beam, direction: Vec) -> float:
    """How far a ray goes before anything counts. A lens that only stands in for the real one may
    lie behind other walls."""
    height = _height(beam, beam.position)
    approach = (height - _height(beam, along(beam.position, direction, 1.0))) * np.sign(height)
    return (abs(height) - beam.wall[4]) / approach if approach > 1e-6 else 0.0


@inlined
def is_shadowed(facets: Facets, beam: Beam, point: Vec, face: int) -> bool:
    """The ray ends just above the surface, and a little short of it, in case of a corner."""
    if beam.wall[4] > 0:
        return abs(_height(beam, point)) > beam.wall[4]
    start = beam.position
    normal = row(facets.normals, face)
    ray = minus(point, start)
    ray = along(ray, normal, -math.copysign(facets.tolerance, dot(normal, ray)))
    far = 1.0 - 4 * facets.tolerance / math.sqrt(dot(ray, ray))
    return any_hit(facets.bvh, within_bvh(facets, start), ray, far)


@inlined
def within_bvh(facets: Facets, point: Vec) -> Vec:
    return minus(point, (facets.origin[0], facets.origin[1], facets.origin[2]))


def trace_rows(facets: Facets, beam: Beam, top: int, warp: Array, faces: Array) -> None:
    """Fill the zeroed `warp` and `faces`, which are the rows from `top` on."""
    _trace_rows(facets, beam, _Strip(top, warp, faces), new_packet(), np.empty((LANES, 3)))


@compiled
def _trace_rows(
    facets: Facets, beam: Beam, strip: _Strip, packet: Packet, directions: Array
) -> None:
    """A packet is four pixels by two."""
    origin = within_bvh(facets, beam.position)
    height, width = strip.faces.shape
    for first_line in range(0, height, 2):
        for left in range(0, width, 4):
            for lane in range(LANES):
                line = first_line + lane // 4
                u = left + lane % 4
                local = unproject(beam.lens, float(u), float(strip.top + line))
                direction = _times(beam.rig_from_lens, local)
                directions[lane, 0], directions[lane, 1], directions[lane, 2] = direction
                wanted = line < height and u < width and not math.isnan(local[0])
                direction = direction if wanted else (0.0, 0.0, 1.0)
                start = along(origin, direction, _head_start(beam, direction))
                load(packet, lane, start, direction, wanted)
            fire(facets.bvh, packet)
            for lane in range(LANES):
                line = first_line + lane // 4
                u = left + lane % 4
                face, rough = hit_in(packet, lane)
                if face != MISS:
                    strip.faces[line, u] = face
                    _land(facets, beam, row(directions, lane), face, rough, strip.warp[line, u])


@inlined
def _land(
    facets: Facets, beam: Beam, direction: Vec, face: int, rough: float, pixel: Array
) -> None:
    """Embree found the face; the distance is worked out again in double precision."""
    normal = row(facets.normals, face)
    start = beam.position
    approach = dot(normal, direction)
    height = dot(normal, minus(row(facets.anchors, face), start))
    distance = height / approach if abs(approach) > 1e-4 else rough + _head_start(beam, direction)
    point = along(start, direction, distance)
    if distance > facets.tolerance and abs(_height(beam, point)) <= beam.wall[4]:
        pixel[0], pixel[1], pixel[2] = point
        pixel[3] = 1


def summarise_map(warp: Array) -> tuple[Array, Array]:
    tiles = [summarise_tiles(warp[top : top + TILE]) for top in range(0, len(warp), TILE)]
    bounds, pitch = map(np.concatenate, zip(*tiles, strict=True))
    return bounds, pitch


def summarise_tiles(strip: Array) -> tuple[Array, Array]:
    """For one row of tiles: each lit tile's bounding box, and the spacing of its pixels. From these
    the runtime learns which cube faces a head needs, and how large, without reading the map."""
    count = -(-strip.shape[1] // TILE)
    bounds = np.empty((count, 2, 3), np.float32)
    bounds[:, 0] = np.inf
    bounds[:, 1] = -np.inf
    lit = np.zeros(count, np.int64)
    _bound_tiles(strip, bounds, lit)
    bounds = bounds[lit > 0]
    pitch = lengths(bounds[:, 1] - bounds[:, 0]) / np.sqrt(2 * lit[lit > 0])
    return bounds, pitch.astype(np.float32)


@compiled
def _bound_tiles(strip: Array, bounds: Array, lit: Array) -> None:
    for line in range(len(strip)):
        for u in range(strip.shape[1]):
            if strip[line, u, 3] > 0:
                tile = u // TILE
                lit[tile] += 1
                for axis in range(3):
                    bounds[tile, 0, axis] = min(bounds[tile, 0, axis], strip[line, u, axis])
                    bounds[tile, 1, axis] = max(bounds[tile, 1, axis], strip[line, u, axis])
