"""Shading normals for faces whose own are missing or broken, without trust in winding."""

from dataclasses import replace

import numpy as np

from cavebake.maths.geometry import Array, area_normals, dots, unit
from cavebake.pipeline.grouping import distinct_rows, sum_by
from cavebake.pipeline.kernels.jit import compiled, cross, dot, minus, normalised, row
from cavebake.pipeline.mesh.surface.measure import FACES_A_SPAN, triangle
from cavebake.pipeline.mesh.surface.soup import Soup
from cavebake.pipeline.mesh.surface.topology import component_labels, corner_links, twins_of
from cavebake.pipeline.tracing.attributes import NORMAL, TANGENT
from cavebake.threads import for_spans

CREASE_DEGREES = 30.0

# Cosines between a face's geometric normal and its shading normals.
_MISSING = -1.0
_IN_PLANE = 0.02
_ASKEW = 0.5
# A piece that is askew over this much of its area has had its axes swapped, or the like, and none
# of its normals can be believed.
_ASKEW_AREA = 0.3


def broken_normals(soup: Soup) -> Array:
    """(F,) bool."""
    cosines = np.empty(len(soup.faces), np.float32)

    def measure(span: slice) -> None:
        _least_cosines(
            soup.positions, soup.attributes, soup.faces[span], soup.corners[span], cosines[span]
        )

    for_spans(measure, len(cosines), FACES_A_SPAN)
    areas = soup.shapes.areas * (cosines >= 0)
    askew_areas = np.bincount(soup.piece, areas * (cosines < _ASKEW))
    is_piece_askew = askew_areas > _ASKEW_AREA * np.bincount(soup.piece, areas)
    return np.asarray((cosines < _IN_PLANE) | is_piece_askew[soup.piece])


@compiled
def _least_cosines(
    positions: Array, attributes: Array, faces: Array, corners: Array, cosines: Array
) -> None:
    for face in range(len(faces)):
        a, b, c = triangle(positions, faces, face)
        face_normal = normalised(cross(minus(b, a), minus(c, a)))
        least = 1.0
        for corner in range(3):
            normal = row(attributes, corners[face, corner])
            is_given = dot(normal, normal) > 0.5
            least = min(least, abs(dot(face_normal, normal)) if is_given else _MISSING)
        cosines[face] = least


def rebuild_normals(soup: Soup, is_broken: Array, is_faceted: Array) -> Soup:
    """`is_faceted` says which pieces get flat normals."""
    if not is_broken.any():
        return soup
    faces = soup.faces[is_broken]
    is_flat = is_faceted[soup.piece[is_broken]]
    normals = np.empty((len(faces), 3, 3), np.float32)
    normals[is_flat] = unit(area_normals(soup.positions, faces[is_flat]))[:, None]
    if not is_flat.all():
        normals[~is_flat] = smooth_normals(soup.positions, faces[~is_flat])

    rows = soup.attributes[soup.corners[is_broken].ravel()]
    rows[:, NORMAL] = normals.reshape(-1, 3)
    rows[:, TANGENT] = 0  # it went with the old normal
    first, new = distinct_rows(rows)
    corners = soup.corners.copy()
    corners[is_broken] = len(soup.attributes) + new.reshape(-1, 3)
    return replace(soup, corners=corners, attributes=np.concatenate([soup.attributes, rows[first]]))


def smooth_normals(positions: Array, faces: Array) -> Array:
    """(F, 3, 3): at each corner, the angle-weighted mean normal of the faces up to a crease."""
    face_normals = unit(area_normals(positions, faces))
    twins = twins_of(faces, len(positions))
    edges = np.flatnonzero(twins > np.arange(len(twins)))
    here, there, conflicts = corner_links(faces, edges, twins[edges])
    cosines = dots(face_normals[here // 3], face_normals[there // 3]) * np.where(conflicts, -1, 1)
    # A hair under the limit, so that rounding does not decide a twelve-sided prism.
    is_smooth = cosines > np.cos(np.radians(CREASE_DEGREES - 0.01))

    # Node 2 c is the front of corner c and 2 c + 1 its back. Link those that flow into each other.
    fronts = 2 * here[is_smooth]
    partners = 2 * there[is_smooth] + conflicts[is_smooth]
    fan = component_labels(
        np.concatenate([fronts, fronts ^ 1]),
        np.concatenate([partners, partners ^ 1]),
        2 * faces.size,
    )
    fan_count = fan.max() + 1

    flat = face_normals[:, None]
    weighted = (flat * _corner_angles(positions[faces])[..., None]).reshape(-1, 3)
    totals = sum_by(fan[0::2], weighted, fan_count) - sum_by(fan[1::2], weighted, fan_count)
    normals = unit(totals[fan[0::2]]).reshape(-1, 3, 3)
    # At a sharp cone's tip the mean says nothing of any face.
    return np.where((dots(normals, flat) > _ASKEW)[..., None], normals, flat)


def _corner_angles(triangles: Array) -> Array:
    outgoing = unit(np.roll(triangles, -1, axis=1) - triangles)
    incoming = np.roll(outgoing, 1, axis=1)
    return np.asarray(np.arccos(np.clip(-dots(outgoing, incoming), -1, 1)))
