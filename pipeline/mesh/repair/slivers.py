"""Slivers: the long edge is flipped wherever that keeps the shape and every attribute."""

import math
from dataclasses import replace

import numpy as np

from cavebake.maths.geometry import Array
from cavebake.pipeline.kernels.jit import along, compiled, cross, dot, inlined, minus, row
from cavebake.pipeline.mesh.surface.measure import shape
from cavebake.pipeline.mesh.surface.soup import Soup
from cavebake.pipeline.mesh.surface.topology import after

THIN = 0.02  # height over length

_GAIN = 1.05  # a flip must beat rounding, or it could be undone
# Of each attribute: half a degree, a texel, half a level of colour, and a texel again.
_SLACK = (*[0.01] * 3, *[1e-4] * 2, *[0.002] * 3, *[1e-4] * 2, 0.002, *[0.01] * 4)
_LARGEST_FAN = 64


def count_slivers(soup: Soup) -> int:
    return int(np.count_nonzero(soup.shapes.height < THIN * soup.shapes.longest))


def flip_slivers(soup: Soup, tolerance: float, flatness: float) -> Soup:
    """Only between faces that are wound alike. No new face is as low as `flatness`."""
    faces, corners, twins = soup.faces.copy(), soup.corners.copy(), soup.twins.copy()
    suspect = soup.shapes.height < THIN * soup.shapes.longest
    arrays = soup.positions, soup.attributes, soup.piece, faces.ravel(), corners.ravel(), twins
    while _flip_all(*arrays, (tolerance / 4, flatness), suspect):
        pass
    return replace(soup, faces=faces, corners=corners)


@compiled
def _flip_all(
    positions: Array,
    attributes: Array,
    piece: Array,
    vertices: Array,
    corners: Array,
    twins: Array,
    limits: tuple[float, float],
    suspect: Array,
) -> int:
    flips = 0
    for face in range(len(suspect)):
        if not suspect[face]:
            continue
        suspect[face] = False
        for edge in range(3 * face, 3 * face + 3):
            twin = twins[edge]
            if twin < 0 or piece[twin // 3] != piece[face] or vertices[twin] == vertices[edge]:
                continue
            quad = edge, after(edge), after(after(edge)), after(after(twin))
            if _may_flip(
                positions, attributes, vertices, corners, quad, twin, limits
            ) and not _joined(vertices, twins, quad[2], vertices[quad[3]]):
                _flip(vertices, corners, twins, edge, twin)
                for corner in range(3):  # both faces, and their neighbours
                    suspect[max(twins[3 * face + corner], 0) // 3] = True
                    suspect[max(twins[twin // 3 * 3 + corner], 0) // 3] = True
                flips += 1
                break
    return flips


@inlined
def _may_flip(
    positions: Array,
    attributes: Array,
    vertices: Array,
    corners: Array,
    quad: tuple[int, int, int, int],
    twin: int,
    limits: tuple[float, float],
) -> bool:
    """The faces a b c and b a d would become a d c and b c d."""
    a, b = row(positions, vertices[quad[0]]), row(positions, vertices[quad[1]])
    c, d = row(positions, vertices[quad[2]]), row(positions, vertices[quad[3]])
    gap, flatness = limits
    if min(shape(a, d, c)[1], shape(b, c, d)[1]) <= 2 * flatness:
        return False
    worst = min(_fatness(shape(a, b, c)), _fatness(shape(b, a, d)))
    if worst >= THIN or not min(_fatness(shape(a, d, c)), _fatness(shape(b, c, d))) > _GAIN * worst:
        return False
    # Where the old diagonal and the new one pass each other.
    old, new, offset = minus(b, a), minus(d, c), minus(c, a)
    normal = cross(old, new)
    s = dot(cross(offset, new), normal) / dot(normal, normal)
    t = dot(cross(offset, old), normal) / dot(normal, normal)
    apart = minus(along(a, old, s), along(c, new, t))
    if not (0 < s < 1 and 0 < t < 1 and math.sqrt(dot(apart, apart)) <= gap):
        return False
    for channel in range(attributes.shape[1]):
        at_a, at_b = attributes[corners[quad[0]], channel], attributes[corners[quad[1]], channel]
        at_c, at_d = attributes[corners[quad[2]], channel], attributes[corners[quad[3]], channel]
        seam = max(
            abs(at_a - attributes[corners[after(twin)], channel]),
            abs(at_b - attributes[corners[twin], channel]),
        )
        if max(seam, abs(at_a + s * (at_b - at_a) - at_c - t * (at_d - at_c))) > _SLACK[channel]:
            return False
    return True


@inlined
def _fatness(measures: tuple[float, float]) -> float:
    return measures[1] / measures[0]


@inlined
def _joined(vertices: Array, twins: Array, corner: int, vertex: int) -> bool:
    """Whether an edge runs from this corner to that vertex, going round both ways."""
    for backwards in (False, True):
        at = corner
        for _ in range(_LARGEST_FAN):
            if vertices[after(at)] == vertex or vertices[after(after(at))] == vertex:
                return True
            twin = twins[after(after(at)) if backwards else at]
            at = twin if backwards else after(twin)
            if twin < 0 or at == corner:
                break
    return False


@inlined
def _flip(vertices: Array, corners: Array, twins: Array, edge: int, twin: int) -> None:
    mine, theirs = after(edge), after(twin)
    beyond_mine, beyond_theirs = twins[mine], twins[theirs]
    vertices[mine], corners[mine] = vertices[after(theirs)], corners[after(theirs)]
    vertices[theirs], corners[theirs] = vertices[after(mine)], corners[after(mine)]
    for one, other in ((np.int64(edge), beyond_theirs), (np.int64(twin), beyond_mine)):
        twins[one] = other
        if other >= 0:
            twins[other] = one
    twins[mine], twins[theirs] = theirs, mine
