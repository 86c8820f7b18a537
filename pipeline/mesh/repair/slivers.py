"""Slivers: the long edge is flipped wherever that keeps the shape and every attribute."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from cavebake.maths.geometry import Array
from cavebake.pipeline.kernels.jit import Vec, along, compiled, cross, dot, inlined, minus, row
from cavebake.pipeline.mesh.surface.measure import length_and_height
from cavebake.pipeline.mesh.surface.soup import Soup
from cavebake.pipeline.mesh.surface.topology import next_corner, previous_corner
from cavebake.pipeline.tracing.attributes import ALPHA, COLOUR, NORMAL, SECOND_UV, TANGENT, UV

_THIN = 0.02  # height over length
_GAIN = 1.05  # a flip must beat rounding, or it could be undone
_LARGEST_FAN = 64

# How far a flip may change each attribute.
_SLACK = np.empty(TANGENT.stop)
_SLACK[NORMAL] = _SLACK[TANGENT] = 0.01  # half a degree
_SLACK[UV] = _SLACK[SECOND_UV] = 1e-4  # a texel
_SLACK[COLOUR] = _SLACK[ALPHA] = 0.002  # half an 8-bit level


class _HalfEdges(NamedTuple):
    """A `Soup` that a kernel can change. The last three have a row for each half-edge."""

    positions: Array
    attributes: Array
    piece: Array
    vertices: Array
    corners: Array
    twins: Array


def count_slivers(soup: Soup) -> int:
    return int(np.count_nonzero(_are_slivers(soup)))


def flip_slivers(soup: Soup, tolerance: float, least_height: float) -> Soup:
    """Only between faces that are wound alike. No new face is as low as `least_height`."""
    faces = soup.faces.copy()
    corners = soup.corners.copy()
    mesh = _HalfEdges(
        positions=soup.positions,
        attributes=soup.attributes,
        piece=soup.piece,
        vertices=faces.ravel(),
        corners=corners.ravel(),
        twins=soup.twins.copy(),
    )
    is_pending = _are_slivers(soup)
    while _flip_pending(mesh, tolerance / 4, least_height, is_pending):
        pass
    return replace(soup, faces=faces, corners=corners)


def _are_slivers(soup: Soup) -> Array:
    return np.asarray(soup.shapes.height < _THIN * soup.shapes.longest)


@compiled
def _flip_pending(mesh: _HalfEdges, gap: float, least_height: float, is_pending: Array) -> int:
    """One sweep. Returns the number of flips."""
    flips = 0
    for face in range(len(is_pending)):
        if not is_pending[face]:
            continue
        is_pending[face] = False
        for edge in range(3 * face, 3 * face + 3):
            twin = mesh.twins[edge]
            if twin < 0 or mesh.piece[twin // 3] != mesh.piece[face]:
                continue
            if mesh.vertices[twin] == mesh.vertices[edge]:  # their windings conflict
                continue
            if _should_flip(mesh, edge, twin, gap, least_height):
                _flip(mesh, edge, twin)
                _mark_neighbours(mesh, face, is_pending)  # each is also the other's neighbour
                _mark_neighbours(mesh, twin // 3, is_pending)
                flips += 1
                break
    return flips


@inlined
def _should_flip(mesh: _HalfEdges, edge: int, twin: int, gap: float, least_height: float) -> bool:
    """The faces a b c and b a d would become a d c and b c d. The new diagonal may pass the old
    one at a distance of `gap`."""
    a = row(mesh.positions, mesh.vertices[edge])
    b = row(mesh.positions, mesh.vertices[next_corner(edge)])
    c = row(mesh.positions, mesh.vertices[previous_corner(edge)])
    d = row(mesh.positions, mesh.vertices[previous_corner(twin)])
    if min(length_and_height(a, d, c)[1], length_and_height(b, c, d)[1]) <= 2 * least_height:
        return False
    before = min(_aspect_ratio(a, b, c), _aspect_ratio(b, a, d))
    after = min(_aspect_ratio(a, d, c), _aspect_ratio(b, c, d))
    if before >= _THIN or not after > _GAIN * before:
        return False

    # The diagonals pass each other at the fraction s of the old one, and t of the new.
    old = minus(b, a)
    new = minus(d, c)
    offset = minus(c, a)
    normal = cross(old, new)
    s = dot(cross(offset, new), normal) / dot(normal, normal)
    t = dot(cross(offset, old), normal) / dot(normal, normal)
    apart = minus(along(a, old, s), along(c, new, t))
    if not (0 < s < 1 and 0 < t < 1 and math.sqrt(dot(apart, apart)) <= gap):
        return False
    if not _keeps_attributes(mesh, edge, twin, s, t):
        return False
    return not _has_edge(mesh, previous_corner(edge), mesh.vertices[previous_corner(twin)])


@inlined
def _aspect_ratio(a: Vec, b: Vec, c: Vec) -> float:
    length, height = length_and_height(a, b, c)
    return height / length


@inlined
def _keeps_attributes(mesh: _HalfEdges, edge: int, twin: int, s: float, t: float) -> bool:
    """Whether the edge is no seam, and both diagonals give the same values where they cross."""
    a = mesh.attributes[mesh.corners[edge]]
    b = mesh.attributes[mesh.corners[next_corner(edge)]]
    c = mesh.attributes[mesh.corners[previous_corner(edge)]]
    d = mesh.attributes[mesh.corners[previous_corner(twin)]]
    twins_a = mesh.attributes[mesh.corners[next_corner(twin)]]
    twins_b = mesh.attributes[mesh.corners[twin]]
    for channel in range(len(a)):
        seam = max(abs(a[channel] - twins_a[channel]), abs(b[channel] - twins_b[channel]))
        on_old = a[channel] + s * (b[channel] - a[channel])
        on_new = c[channel] + t * (d[channel] - c[channel])
        if max(seam, abs(on_old - on_new)) > _SLACK[channel]:
            return False
    return True


@inlined
def _has_edge(mesh: _HalfEdges, corner: int, vertex: int) -> bool:
    """Whether an edge runs from this corner to that vertex, going round its fan both ways."""
    for backwards in (False, True):
        at = corner
        for _ in range(_LARGEST_FAN):
            if mesh.vertices[next_corner(at)] == vertex:
                return True
            if mesh.vertices[previous_corner(at)] == vertex:
                return True
            twin = mesh.twins[previous_corner(at) if backwards else at]
            at = twin if backwards else next_corner(twin)
            if twin < 0 or at == corner:
                break
    return False


@inlined
def _flip(mesh: _HalfEdges, edge: int, twin: int) -> None:
    """The half-edges after these two become the new diagonal."""
    diagonal = next_corner(edge)
    twin_diagonal = next_corner(twin)
    outer = mesh.twins[diagonal]
    twin_outer = mesh.twins[twin_diagonal]
    _copy_corner(mesh, previous_corner(twin), diagonal)
    _copy_corner(mesh, previous_corner(edge), twin_diagonal)
    _link(mesh, edge, twin_outer)
    _link(mesh, twin, outer)
    _link(mesh, diagonal, twin_diagonal)


@inlined
def _copy_corner(mesh: _HalfEdges, source: int, target: int) -> None:
    mesh.vertices[target] = mesh.vertices[source]
    mesh.corners[target] = mesh.corners[source]


@inlined
def _link(mesh: _HalfEdges, edge: int, twin: int) -> None:
    mesh.twins[edge] = twin
    if twin >= 0:
        mesh.twins[twin] = edge


@inlined
def _mark_neighbours(mesh: _HalfEdges, face: int, is_pending: Array) -> None:
    for edge in range(3 * face, 3 * face + 3):
        if mesh.twins[edge] >= 0:
            is_pending[mesh.twins[edge] // 3] = True
