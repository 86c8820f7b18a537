"""`IfcIndexedColourMap`, which gives each face of a face set a colour. This runs in the child.

IfcOpenShell ignores the map, and keeps neither the faces' order nor, where it cuts an opening,
the faces. So each of its triangles takes the colour of the file's face that it lies on.
"""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from ifcopenshell.util import placement

from cavebake.errors import MalformedError
from cavebake.maths.colour import linear_from_srgb
from cavebake.maths.geometry import Array, lengths
from cavebake.pipeline.importers.common.hierarchy import check_depth
from cavebake.pipeline.importers.common.polygons import clip_ears
from cavebake.pipeline.importers.common.transforms import transform_points

_ON_A_FACE = 1e-5  # of a face set's size
_WIDER = 8  # times as many faces are tried, for the triangles that lie on none so far
_PAIRS_AT_ONCE = 1 << 18


class FaceColours(NamedTuple):
    """For each triangle of a shape. NaN is where no map says."""

    colours: Array  # (F, 3), linear
    opacities: Array  # (F,)

    @classmethod
    def unstated(cls, count: int) -> "FaceColours":
        return cls(np.full((count, 3), np.nan), np.full(count, np.nan))


def face_colours(representation: Any, triangles: Array, items: Array) -> FaceColours:
    """`triangles` (F, 3, 3) are in the representation's frame, and `items` has the number of the
    item that each comes from."""
    found = FaceColours.unstated(len(items))
    instances: dict[Any, list[Array]] = {}
    for face_set, matrix in _coloured_sets(representation, np.eye(4), 1):
        instances.setdefault(face_set, []).append(matrix)
    for face_set, matrices in instances.items():
        corners, owners = _triangles_of(face_set)
        is_from_set = items == face_set.id()
        if not (is_from_set.any() and len(owners)):
            continue
        faces = np.concatenate([transform_points(matrix, corners) for matrix in matrices])
        nearest = _nearest_faces(faces, triangles[is_from_set].mean(axis=1))
        colour_map = face_set.HasColours[0]
        found.colours[is_from_set] = _colours_of(colour_map, owners)[nearest % len(owners)]
        if colour_map.Opacity is not None:
            found.opacities[is_from_set] = colour_map.Opacity
    return found


def _coloured_sets(representation: Any, matrix: Array, depth: int) -> Iterator[tuple[Any, Array]]:
    """The face sets that have a map, each with its transform."""
    check_depth(depth)
    for item in representation.Items or ():
        if item.is_a("IfcMappedItem"):
            inner = placement.get_mappeditem_transformation(item)
            inner = matrix if inner is None else matrix @ inner
            yield from _coloured_sets(item.MappingSource.MappedRepresentation, inner, depth + 1)
        elif getattr(item, "HasColours", None):
            yield item, matrix


def _triangles_of(face_set: Any) -> tuple[Array, Array]:
    """(T, 3, 3), and the face that each is part of."""
    points = np.array(face_set.Coordinates.CoordList, float)
    if indirection := getattr(face_set, "PnIndex", None):
        points = points[np.array(indirection) - 1]
    if face_set.is_a("IfcTriangulatedFaceSet"):
        corners = points[np.array(face_set.CoordIndex, np.int64).reshape(-1, 3) - 1]
        return corners, np.arange(len(corners))
    by_face = []
    for face in face_set.Faces:
        loops = [face.CoordIndex, *getattr(face, "InnerCoordIndices", ())]
        rings = [points[np.array(loop) - 1] for loop in loops]
        by_face.append(np.concatenate(rings)[clip_ears(rings)])
    owners = np.repeat(np.arange(len(by_face)), [*map(len, by_face)])
    return np.concatenate([np.empty((0, 3, 3)), *by_face]), owners


def _colours_of(colour_map: Any, faces: Array) -> Array:
    """They were chosen on a screen. Where the list of faces is short, its last colour goes on."""
    palette = linear_from_srgb(np.clip(colour_map.Colours.ColourList, 0, 1))
    chosen = np.array(colour_map.ColourIndex, np.int64)
    if not len(chosen) or not 1 <= chosen.min() <= chosen.max() <= len(palette):
        raise MalformedError(f"the colour map #{colour_map.id()} names a colour that it lacks")
    return np.asarray(palette[chosen.take(faces, mode="clip") - 1])


def _nearest_faces(faces: Array, points: Array) -> Array:
    """For each point, which of the (T, 3, 3) faces it lies on; or else the nearest, as for the
    sides of an opening."""
    from scipy.spatial import KDTree
    from trimesh.triangles import closest_point  # slow to load, and few files have a map

    tree = KDTree(faces.mean(axis=1))
    tolerance = _ON_A_FACE * np.ptp(faces.reshape(-1, 3), axis=0).max()
    nearest = np.zeros(len(points), np.int64)
    waiting = np.arange(len(points))
    count = 1  # of the nearest centroids, whose faces are tried
    while len(waiting):
        gaps = []
        batches = math.ceil(len(waiting) * count / _PAIRS_AT_ONCE)
        for batch in np.array_split(waiting, min(batches, len(waiting))):
            _, candidates = tree.query(points[batch], count)
            candidates = candidates.reshape(-1, count)
            repeated = np.repeat(points[batch], count, axis=0)
            distances = lengths(closest_point(faces[candidates.ravel()], repeated) - repeated)
            distances = np.nan_to_num(distances, nan=np.inf).reshape(-1, count)
            nearest[batch] = candidates[np.arange(len(batch)), distances.argmin(axis=1)]
            gaps.append(distances.min(axis=1))
        if count == len(faces):
            break
        waiting = waiting[np.concatenate(gaps) > tolerance]
        count = min(count * _WIDER, len(faces))
    return nearest
