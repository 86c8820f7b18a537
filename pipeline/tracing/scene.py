"""The one scene that rays are traced in: what a ray hits, and where the next one starts.

A ray passes a see-through face by chance, so its hit may be any face along it.
Side 2 f of face f is the one from which it looks counter-clockwise; side 2 f + 1 is the other.
"""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from cavebake.maths.geometry import TINY, Array
from cavebake.pipeline.kernels.embree import MISS, Bvh, Handle, any_hit, first_hit, hit_between
from cavebake.pipeline.kernels.jit import (
    BLACK,
    WHITE,
    Vec,
    along,
    compiled,
    cross,
    dot,
    inlined,
    mean,
    minus,
    mix,
    normalised,
    outlined,
    row,
    scaled,
    times,
)
from cavebake.pipeline.kernels.references import by_reference
from cavebake.pipeline.tracing.attributes import NORMAL
from cavebake.pipeline.tracing.material_table import (
    Corners,
    MaterialTable,
    Values,
    material_table,
    values_at,
)
from cavebake.pipeline.tracing.microfacet import ALL_VIEWS, layers_of
from cavebake.pipeline.tracing.sampling import uniform
from cavebake.pipeline.tracing.splits import descend
from cavebake.pipeline.tracing.surface import Refined, Surface
from cavebake.shading.glazing import Glazing
from cavebake.threads import for_spans

# A ray starts this far above its face, relative to the face's largest coordinate:
# some twenty times float32's rounding.
_RAY_OFFSET = 2.5e-6
_GRAZING = 1e-3  # a shading normal with a smaller cosine to its face is no use
JUST_BEYOND = 1 + 1e-6  # times a hit's distance: several steps of a float32
_LEAST_STOPPING = 0.02  # of the rays stop at the clearest part, which may still glow
_KEY_SCALE = 2.0**40  # turns the digits of a ray into the key of a random number
_RAYS_A_SPAN = 1 << 13

Found = tuple[int, float, float, float]  # as `first_hit` gives it


@by_reference
class RayScene(NamedTuple):
    """As kernels take it. A `HostScene` keeps the BVHs alive."""

    opaque: Handle
    windows: Handle
    openings: Handle  # as in `window_mask.py`
    positions: Array
    faces: Array
    corners: Array  # (F, 3) into the attributes; empty if each corner has a row of its own
    attributes: Array
    fronts: Array  # (F, 4): the unit normal, and how far above the face a ray starts
    tree: Array  # from the faces of `opaque` to these, as in `splits.py`
    regions: Array  # (2 F,) uint8, as in `window_mask.py`; empty without a mask
    face_material: Array
    materials: MaterialTable
    window_kinds: Array  # this and the next three are those of a `Glazing`
    window_tints: Array
    window_ior: float
    window_normals: Array
    has_tints: bool


class Hit(NamedTuple):
    face: int  # or MISS
    side: int
    u: float  # the weights of the face's corners 1 and 2
    v: float
    distance: float


class SurfacePoint(NamedTuple):
    origin: Vec  # of the rays that leave it
    geometric_normal: Vec  # both on the side that they leave
    normal: Vec  # for shading


@dataclass(frozen=True)
class HostScene:
    """What Python holds of a scene. It can be pickled, and then builds its BVHs anew."""

    surface: Surface
    opaque: Bvh
    windows: Bvh
    openings: Bvh
    fronts: Array
    areas: Array
    tree: Array
    regions: Array
    materials: MaterialTable
    glazing: Glazing

    @classmethod
    def of(cls, surface: Surface, materials: MaterialTable, glazing: Glazing) -> "HostScene":
        """Without a mask."""
        count = len(surface.faces)
        fronts, areas = np.empty((count, 4), np.float32), np.empty(count)
        _measure(surface.positions, surface.faces, fronts, areas)
        return cls(
            surface,
            opaque=Bvh(surface.positions, surface.faces),
            windows=Bvh.of_triangles(glazing.panes),
            openings=Bvh.of_triangles(np.empty((0, 3, 3))),
            fronts=fronts,
            areas=areas,
            tree=~np.arange(count, dtype=np.int32),
            regions=np.empty(0, np.uint8),
            materials=materials,
            glazing=glazing,
        )

    @property
    def rays(self) -> RayScene:
        surface = self.surface
        return RayScene(
            opaque=self.opaque.handle,
            windows=self.windows.handle,
            openings=self.openings.handle,
            positions=surface.positions,
            faces=surface.faces,
            corners=np.empty((0, 3), np.int32) if surface.corners is None else surface.corners,
            attributes=surface.attributes.reshape(-1, surface.attributes.shape[-1]),
            fronts=self.fronts,
            tree=self.tree,
            regions=self.regions,
            face_material=surface.material,
            materials=self.materials,
            window_kinds=self.glazing.kinds,
            window_tints=self.glazing.tints,
            window_ior=float(self.glazing.ior),
            window_normals=self.glazing.normals,
            has_tints=self.glazing.is_tinted,
        )

    def distances(self, origins: Array, directions: Array) -> Array:
        """To where each ray stops, as `intersect` has it, or infinity. Rays are (N, 3)."""
        starts, ways = (np.array(each, float, order="C") for each in (origins, directions))
        found = np.empty(len(starts))
        for_spans(
            lambda s: _stops(self.rays, starts[s], ways[s], found[s]), len(found), _RAYS_A_SPAN
        )
        return found

    def clearances(self, origins: Array, directions: Array) -> Array:
        """To the first face of any kind, clear or not: how far a thing can move."""
        return np.minimum(
            *(bvh.distances(origins, directions) for bvh in (self.opaque, self.windows))
        )

    def refined(self, refined: Refined) -> "HostScene":
        # Splitting a vast face can leave a piece with no area in float32.
        areas = np.maximum(self.areas[refined.parents] * refined.shares, TINY)
        fronts = self.fronts.take(refined.parents, 0)
        return replace(self, surface=refined.surface, areas=areas, fronts=fronts, tree=refined.tree)

    def dimmed(self, levels: Array) -> "HostScene":
        return replace(self, materials=self.materials.dimmed(levels))

    def without_materials(self) -> "HostScene":
        """Far less to send to a worker that only casts rays."""
        if not self.materials.is_opaque:
            return self
        normals = np.ascontiguousarray(self.surface.attributes[..., NORMAL])
        surface = replace(self.surface, attributes=normals, material=self.surface.material[:0])
        return replace(
            self, surface=surface, areas=self.areas[:0], materials=material_table([], [])
        )


@compiled
def _measure(positions: Array, faces: Array, fronts: Array, areas: Array) -> None:
    for face in range(len(faces)):
        a, b, c = _corner_rows(positions, faces[face, 0], faces[face, 1], faces[face, 2])
        normal, reach = cross(minus(b, a), minus(c, a)), 0.0
        length = math.sqrt(dot(normal, normal))
        for axis in range(3):
            fronts[face, axis] = normal[axis] / length if length > 0 else axis == 1
            reach = max(reach, abs(a[axis]), abs(b[axis]), abs(c[axis]))
        fronts[face, 3], areas[face] = _RAY_OFFSET * reach, max(length / 2, TINY)


@compiled
def _stops(scene: RayScene, origins: Array, directions: Array, distances: Array) -> None:
    for ray in range(len(distances)):
        distances[ray] = cast(scene, row(origins, ray), row(directions, ray))[1]


@inlined
def _corner_rows(array: Array, i: int, j: int, k: int) -> tuple[Vec, Vec, Vec]:
    return row(array, i), row(array, j), row(array, k)


@inlined
def intersect(scene: RayScene, origin: Vec, direction: Vec) -> Hit:
    """The face where a ray stops."""
    return resolved(scene, direction, cast(scene, origin, direction))


@inlined
def cast(scene: RayScene, origin: Vec, direction: Vec) -> Found:
    """The first half of `intersect`, on the faces before they were split. Resolving several casts
    in a row lets their cache misses overlap."""
    return tinted_cast(scene, origin, direction)[0]


@inlined
def tinted_cast(scene: RayScene, origin: Vec, direction: Vec) -> tuple[Found, Vec]:
    found = first_hit(scene.opaque, origin, direction, np.inf)
    return (
        (found, WHITE)
        if scene.materials.is_opaque
        else _passing_on(scene, origin, direction, found)
    )


@inlined
def tinted_intersect(scene: RayScene, origin: Vec, direction: Vec) -> tuple[Hit, Vec]:
    """The same hit as `intersect`, and the ray's weight, which that takes for white."""
    found, tint = tinted_cast(scene, origin, direction)
    return resolved(scene, direction, found), tint


@inlined
def key_of(number: float, direction: Vec) -> int:
    """For a random choice along a ray that has no key of its own."""
    return int(number * _KEY_SCALE) ^ int(direction[0] * _KEY_SCALE)


@outlined
def _passing_on(scene: RayScene, origin: Vec, direction: Vec, found: Found) -> tuple[Found, Vec]:
    tint = WHITE
    while found[0] != MISS:
        passing, chance = _passing(scene, direction, found)
        if not uniform(key_of(found[2], direction), found[0]) < chance:
            break
        tint = times(tint, scaled(passing, 1 / chance))
        found = hit_between(scene.opaque, origin, direction, found[1] * JUST_BEYOND + TINY, np.inf)
    return found, tint


@outlined
def _passing(scene: RayScene, direction: Vec, found: Found) -> tuple[Vec, float]:
    """The light that passes a face, and the chance that a ray does."""
    hit, table = resolved(scene, direction, found), scene.materials
    if not table.materials[scene.face_material[hit.face]].is_see_through:
        return BLACK, 0.0
    values = values_at(
        table, scene.face_material[hit.face], corners_of(scene, hit.face), hit.u, hit.v
    )
    cosine = abs(dot(direction, row(scene.fronts, hit.face)))
    return layers_of(table.albedos, values, cosine, cosine).passing, passing_chance(table, values)


@inlined
def passing_chance(table: MaterialTable, values: Values) -> float:
    if values.transmission == 0 and values.clear == 0:
        return 1 - values.opacity
    passing = layers_of(table.albedos, values, ALL_VIEWS, ALL_VIEWS).passing
    return min(mean(passing), 1 - _LEAST_STOPPING * values.opacity)


@inlined
def resolved(scene: RayScene, direction: Vec, found: Found) -> Hit:
    face, distance, u, v = found
    if face == MISS:
        return Hit(face, face, u, v, distance)
    face, u, v = descend(scene.tree, face, u, v)
    return Hit(face, side_met(scene, face, direction), u, v, distance)


@inlined
def side_met(scene: RayScene, face: int, direction: Vec) -> int:
    return 2 * face + (dot(direction, row(scene.fronts, face)) > 0)


@inlined
def next_face(
    scene: RayScene, origin: Vec, direction: Vec, near: float, far: float
) -> tuple[Hit, Vec, float]:
    """For a ray that visits every face along it, where `intersect` chooses one: the first beyond
    `near`, the light that passes it, and the chance that `intersect` would stop there."""
    found = hit_between(scene.opaque, origin, direction, near * JUST_BEYOND + TINY, far)
    passing, chance = (BLACK, 0.0) if found[0] == MISS else _passing(scene, direction, found)
    return resolved(scene, direction, found), passing, 1 - chance


@inlined
def light_through(scene: RayScene, origin: Vec, direction: Vec, far: float) -> Vec:
    """What all the faces along a shadow ray let pass."""
    if not any_hit(scene.opaque, origin, direction, far):
        return WHITE
    return BLACK if scene.materials.is_opaque else _all_passing(scene, origin, direction, far)


@outlined
def _all_passing(scene: RayScene, origin: Vec, direction: Vec, far: float) -> Vec:
    found, light = first_hit(scene.opaque, origin, direction, far), WHITE
    while found[0] != MISS:
        light = times(light, _passing(scene, direction, found)[0])
        if max(light) == 0:
            break
        found = hit_between(scene.opaque, origin, direction, found[1] * JUST_BEYOND + TINY, far)
    return light


@inlined
def tint_from_sky(scene: RayScene, origin: Vec, direction: Vec) -> Vec:
    """The weight of a shadow ray, by chance as `intersect` has it: black if it is stopped."""
    if scene.materials.is_opaque:
        return BLACK if any_hit(scene.opaque, origin, direction, np.inf) else WHITE
    found, tint = tinted_cast(scene, origin, direction)
    return tint if found[0] == MISS else BLACK


@inlined
def _corner_attributes(scene: RayScene, face: int) -> tuple[int, int, int]:
    """The rows of `attributes` that a face's corners have."""
    if len(scene.corners) == 0:
        return 3 * face, 3 * face + 1, 3 * face + 2
    own = scene.corners[face]
    return int(np.int64(own[0])), int(np.int64(own[1])), int(np.int64(own[2]))


@inlined
def corners_of(scene: RayScene, face: int) -> Corners:
    i, j, k = _corner_attributes(scene, face)
    return scene.attributes[i], scene.attributes[j], scene.attributes[k]


@inlined
def spawn_ray(scene: RayScene, side: int, u: float, v: float) -> SurfacePoint:
    """Where rays start from this point of a side."""
    face, sign = side >> 1, 1.0 - 2.0 * (side & 1)
    flat, own = scaled(row(scene.fronts, face), sign), scene.faces[face]
    a, b, c = _corner_rows(scene.positions, own[0], own[1], own[2])
    origin = along(mix(a, b, c, u, v), flat, float(scene.fronts[face, 3]))
    i, j, k = _corner_attributes(scene, face)
    a, b, c = _corner_rows(scene.attributes, i, j, k)
    normal = scaled(mix(a, b, c, u, v), sign)
    return SurfacePoint(origin, flat, normalised(normal) if dot(normal, flat) > _GRAZING else flat)


@inlined
def flat_point(point: SurfacePoint) -> SurfacePoint:
    """Without its shading normal, for rays that explore and must not be lost."""
    return SurfacePoint(point.origin, point.geometric_normal, point.geometric_normal)
