"""The records that kernels and shaders sample lamps from: rows of four floats.

A group of L leaves has a light tree, which is complete and binary. Node n, from 1, is the two rows
at first + 2 n. Its mean normal is the shorter the less its triangles agree.

    a node       its bounding sphere's centre, radius | candela, mean normal

Leaf n, from L, also has an emitter, which is the four rows at first + 4 n:

    a point      its place, radius | axis, cos full | sideways, cos none | candela, profile
    a triangle   a corner, -1      | an edge        | another            | cd/m2, profile

A profile is a place in the `profiles`, or -1. It holds its number of planes, and then its rows. A
triangle without one glows from both sides.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from cavebake.artifacts.formats import Mesh
from cavebake.artifacts.store import Artifact
from cavebake.maths.geometry import TINY, Array, lengths, unit
from cavebake.pipeline.kernels.jit import add_to_row, compiled, row, scaled
from cavebake.pipeline.lamps.grouping import Grouped
from cavebake.pipeline.tracing.host_scene import HostScene
from cavebake.pipeline.tracing.material import baked_colours
from cavebake.pipeline.tracing.material_table import material_table
from cavebake.pipeline.tracing.sampling import triangle_weights, unit_cube
from cavebake.pipeline.tracing.scene import RayScene
from cavebake.pipeline.tracing.surface import surface_of
from cavebake.shading.glazing import Glazing
from cavebake.shading.lamps import FAR_AWAY, PROFILE_ROWS, Lamp, LampGroup, LampTable

_LARGE = 2.0  # times the viewing distance, squared: plain rays find a glow of more area
_MOST_TRIANGLES = 1 << 16  # in a group; more are a glowing model and no lamp, and would take 16 MB
_PATTERN_PIECES = 512  # at least, for a textured glow; each then counts by its mean
_LONGEST_PIECE = 0.1  # of the viewing distance: the tree can then tell which end of a strip is near
_SAMPLES_A_PIECE = 16
_FLATTEST = 0.95  # of a node's normal, so that a triangle seen edge on keeps a chance
_HARD_EDGE = 1e-5  # between the cosines of a cone that has no soft edge
_NO_CONE = -2, -3  # cosines that every direction is within


class _Profiles:
    def __init__(self) -> None:
        self.values = np.empty(0, np.float32)
        self._places: dict[bytes, int] = {}

    def place(self, profile: Array) -> int:
        """A hundred luminaires of one make share theirs."""
        if not len(profile):
            return -1
        key = profile.tobytes()
        if key not in self._places:
            self._places[key] = len(self.values)
            self.values = np.r_[self.values, profile.shape[1], profile.ravel()].astype(np.float32)
        return self._places[key]


@dataclass(frozen=True)
class Glow(Artifact):
    """The glowing triangles that are worth sampling."""

    KIND = "glow"
    VERSION = 1

    emitters: Array  # (N, 4, 4), without their profiles
    groups: Array  # (N,)

    @classmethod
    def none(cls) -> "Glow":
        return cls(np.empty((0, 4, 4)), np.empty(0, np.int64))


def find_glow(mesh: Mesh, origin: Array, distance: float) -> Glow:
    """`mesh` has its groups, and `distance` is to what is seen."""
    group = np.array([material.lamp_group for material in mesh.materials])
    surface = surface_of(mesh, origin, (group[mesh.face_material] >= 0) & ~mesh.face_window)
    none = np.empty((0, 3, 3), np.float32)
    no_glass = Glazing(none, np.empty(0, np.uint8), np.ones((1, 3)), 1.0, none)
    scene = HostScene.of(surface, material_table(mesh.materials, mesh.textures), no_glass)
    emitters = [_glowing(mesh, scene, number, distance) for number in range(group.max() + 1)]
    groups = np.arange(len(emitters)).repeat([len(own) for own in emitters])
    return Glow(np.concatenate([Glow.none().emitters, *emitters]), groups)


def make_table(
    lamps: Grouped, glow: Glow, origin: Array, chosen: Sequence[int] | None = None
) -> LampTable:
    """Of the chosen groups, or of all, in metres from `origin`."""
    chosen = range(len(lamps.names)) if chosen is None else chosen
    profiles = _Profiles()
    groups = []
    for number in chosen:
        triangles = glow.emitters[glow.groups == number]
        if falloff := _falloff_of(lamps.mesh, number):
            profile = np.interp(np.linspace(0, 180, PROFILE_ROWS), range(91), falloff)
            triangles[:, 3, 3] = profiles.place(profile[:, None])
        points = (_point(lamp, origin, profiles) for lamp in lamps.points[number])
        groups.append(np.concatenate([triangles, *points]))
    return table_of([lamps.names[number] for number in chosen], groups, profiles.values)


def _falloff_of(mesh: Mesh, group: int) -> list[float]:
    """Only a panel has one."""
    return next((each.falloff for each in mesh.materials if each.lamp_group == group), [])


def table_of(names: Sequence[str], emitters: Sequence[Array], profiles: Array) -> LampTable:
    """From each group's (N, 4, 4)."""
    records = np.empty((0, 4))
    groups = []
    for name, own in zip(names, emitters, strict=True):
        first = len(records)
        tree = _tree(own) if len(own) else np.empty((0, 4))
        leaves = tree[len(tree) // 2 :].reshape(-1, 4, 4)
        points = np.flatnonzero(_is_point(leaves) & leaves[:, 3, :3].any(axis=1))
        places = first + 4 * (len(leaves) + points)
        area = float(_areas(own).sum())
        groups.append(LampGroup(name, first, len(leaves), places.tolist(), area))
        records = np.concatenate([records, tree])
    return LampTable(groups, records.astype(np.float32), profiles)


def triangle_records(corners: Array, radiance: Array, profile: Array | int) -> Array:
    records = np.zeros((len(corners), 4, 4))
    records[:, 0, :3] = corners[:, 0]
    records[:, 0, 3] = -1
    records[:, 1:3, :3] = corners[:, 1:] - corners[:, :1]
    records[:, 3, :3] = radiance
    records[:, 3, 3] = profile
    return records


def _point(lamp: Lamp, origin: Array, profiles: _Profiles) -> Array:
    position = lamp.position - origin
    intensity = np.array(lamp.intensity)
    if lamp.is_far:
        position = -FAR_AWAY * np.array(lamp.look)
        intensity = FAR_AWAY**2 * intensity
    full, none = np.cos(np.radians(lamp.cone)) if lamp.cone else _NO_CONE
    record = [
        [*position, lamp.radius],
        [*lamp.look, max(full, none + _HARD_EDGE)],
        [*lamp.sideways, none],
        [*intensity, profiles.place(lamp.profile)],
    ]
    return np.array([record])


def _glowing(mesh: Mesh, scene: HostScene, group: int, distance: float) -> Array:
    """The records of a group's glowing triangles; none if they are better left to plain rays."""
    surface = scene.surface
    materials = [n for n, material in enumerate(mesh.materials) if material.lamp_group == group]
    faces = np.flatnonzero(np.isin(surface.material, materials))
    area = scene.areas[faces].sum()
    falloff = _falloff_of(mesh, group)
    is_large = area > _LARGE * distance**2 or len(faces) > _MOST_TRIANGLES
    if not len(faces) or (is_large and not falloff):
        return np.empty((0, 4, 4))

    is_patterned = scene.materials.materials["is_patterned"][surface.material[faces]]
    longest = _LONGEST_PIECE * distance
    finest = min(2 * (area / _PATTERN_PIECES) ** 0.5, longest)
    corners = surface.positions[surface.faces[faces]].astype(float)
    parents, weights = _bisected(corners, np.where(is_patterned & (not falloff), finest, longest))

    places = triangle_weights(unit_cube(_SAMPLES_A_PIECE, 2)) @ weights
    radiance = np.zeros((len(parents), 3))
    _mean_emission(scene.rays, faces[parents], places, radiance)
    records = triangle_records(weights @ corners[parents], radiance, -1)
    return records[radiance.any(axis=1) & (_areas(records) > 0)]


def _bisected(corners: Array, longest: Array) -> tuple[Array, Array]:
    """By longest-edge bisection. Returns each piece's triangle, and its corners' (3, 3) weights
    in that."""
    parents = np.arange(len(corners))
    weights = np.tile(np.eye(3), (len(corners), 1, 1))
    while len(parents) < _MOST_TRIANGLES:
        edges = lengths((np.roll(weights, -1, axis=1) - weights) @ corners[parents])
        is_long = edges.max(axis=1) > longest[parents]
        if not is_long.any():
            break
        turned = (edges[is_long].argmax(axis=1)[:, None] + np.arange(3)) % 3
        a, b, c = np.take_along_axis(weights[is_long], turned[..., None], axis=1).swapaxes(0, 1)
        halves = np.stack([a, (a + b) / 2, c], axis=1), np.stack([(a + b) / 2, b, c], axis=1)
        weights = np.concatenate([weights[~is_long], *halves])
        parents = np.r_[parents[~is_long], parents[is_long], parents[is_long]]
    return parents, weights


@compiled
def _mean_emission(scene: RayScene, faces: Array, places: Array, radiance: Array) -> None:
    for piece in range(len(faces)):
        for n in range(places.shape[1]):
            _, u, v = row(places[piece], n)
            _, emission, _ = baked_colours(scene, faces[piece], u, v)
            add_to_row(radiance, piece, scaled(emission, 1 / places.shape[1]))


def _is_point(emitters: Array) -> Array:
    return emitters[:, 0, 3] >= 0


def _areas(emitters: Array) -> Array:
    """0 for a point."""
    return lengths(np.cross(emitters[:, 1, :3], emitters[:, 2, :3])) / 2 * ~_is_point(emitters)


def _tree(emitters: Array) -> Array:
    """The rows of the nodes, and then of the emitters. Each node is halved along its longest side.
    Dark copies of the last emitter fill the tree up."""
    count = len(emitters)
    depth = (count - 1).bit_length()
    emitters = np.concatenate([emitters, emitters[-1:].repeat(2**depth - count, axis=0)])
    emitters[count:, 3, :3] = 0

    is_point = _is_point(emitters)
    edges = emitters[:, :3, :3] * [[0], [1], [1]] * ~is_point[:, None, None]
    corners = emitters[:, :1, :3] + edges
    point_radii = emitters[:, 0, 3].clip(0)
    intensities = emitters[:, 3, :3].mean(axis=1) * np.where(is_point, 1, _areas(emitters) / 2)
    normals = unit(np.cross(emitters[:, 1, :3], emitters[:, 2, :3]))
    outer_products = normals[:, None] * normals[..., None]
    tensors = np.where(is_point[:, None, None], np.eye(3) / 3, outer_products)
    tensors = tensors * (intensities + TINY)[:, None, None]

    order = np.arange(2**depth)[None]
    nodes = [np.zeros((1, 8))]  # there is no node 0
    for level in range(depth + 1):
        order = order.reshape(2**level, -1)  # a row of emitters for each node
        points = corners[order].reshape(len(order), -1, 3)
        centres = (points.min(axis=1) + points.max(axis=1)) / 2
        radii = lengths(points - centres[:, None]).max(axis=1) + point_radii[order].max(axis=1)
        sums = intensities[order].sum(axis=1)
        mean_normals = _mean_normals(tensors[order].sum(axis=1))
        nodes.append(np.column_stack([centres, radii, sums + TINY * (sums > 0), mean_normals]))

        longest_axes = np.ptp(points, axis=1).argmax(axis=1)[:, None]
        along = corners[order, :, longest_axes].mean(axis=2)
        order = np.take_along_axis(order, along.argsort(axis=1, kind="stable"), axis=1)
    return np.concatenate([np.concatenate(nodes).reshape(-1, 4), emitters[order].reshape(-1, 4)])


def _mean_normals(tensors: Array) -> Array:
    """From sums of n n^T, which a normal's sign does not change."""
    values, axes = np.linalg.eigh(tensors)
    agreement = (values[:, 2] - values[:, 1]) / values.sum(axis=1)
    return np.asarray(axes[..., 2] * _FLATTEST * agreement[:, None])
