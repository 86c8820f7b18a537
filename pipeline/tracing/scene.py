"""Ray queries: what a ray hits, what a shadow ray passes, and where the next ray starts.

Transparency is stochastic: a ray passes a see-through face by chance, so its hit may be any face
along it. Side 2 f of face f is the one from which it looks counter-clockwise; side 2 f + 1 is the
other. `host_scene.py` builds and owns what these kernels read.
"""

from typing import NamedTuple

import numpy as np

from cavebake.maths.geometry import TINY, Array
from cavebake.pipeline.kernels.embree import MISS, Handle, any_hit, first_hit, hit_between
from cavebake.pipeline.kernels.jit import (
    BLACK,
    WHITE,
    Vec,
    along,
    dot,
    inlined,
    mean,
    mix,
    normalised,
    outlined,
    row,
    scaled,
    times,
)
from cavebake.pipeline.kernels.references import by_reference
from cavebake.pipeline.tracing.material_table import (
    Corners,
    MaterialParams,
    MaterialTable,
    params_at,
)
from cavebake.pipeline.tracing.microfacet import ALL_VIEWS, layers_of
from cavebake.pipeline.tracing.sampling import uniform

_GRAZING = 1e-3  # a shading normal with a smaller cosine to its face is no use
_JUST_BEYOND = 1 + 1e-6  # times a hit's distance: several steps of a float32
_MIN_STOP_CHANCE = 0.02  # at the clearest part, which may still glow
_KEY_SCALE = 2.0**40  # turns the digits of a ray into the key of a random number

RawHit = tuple[int, float, float, float]  # Embree's face, distance, u and v


@by_reference
class RayScene(NamedTuple):
    """A scene as kernels take it. A `HostScene` keeps the BVHs alive."""

    opaque: Handle  # all faces but the windows', see-through ones included
    windows: Handle
    openings: Handle  # as in `window_mask.py`
    positions: Array
    faces: Array
    corners: Array  # (F, 3) into the attributes; empty if each corner has a row of its own
    attributes: Array
    fronts: Array  # (F, 4): the unit normal, and how far above the face a ray starts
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
    u: float  # the barycentric weights of the face's corners 1 and 2
    v: float
    distance: float


class SurfacePoint(NamedTuple):
    origin: Vec  # of the rays that leave it
    geometric_normal: Vec  # both on the side that they leave
    normal: Vec  # for shading


@inlined
def intersect(scene: RayScene, origin: Vec, direction: Vec) -> Hit:
    """The face where a ray stops."""
    return tinted_intersect(scene, origin, direction)[0]


@inlined
def tinted_intersect(scene: RayScene, origin: Vec, direction: Vec) -> tuple[Hit, Vec]:
    """`intersect`, and the ray's weight after the see-through faces that it has passed."""
    raw, tint = tinted_cast(scene, origin, direction)
    return _resolve(scene, direction, raw), tint


@inlined
def tinted_cast(scene: RayScene, origin: Vec, direction: Vec) -> tuple[RawHit, Vec]:
    """The first half of `tinted_intersect`. The bake resolves many raw hits in a row, which lets
    their cache misses overlap."""
    raw = first_hit(scene.opaque, origin, direction, np.inf)
    if scene.materials.is_opaque:
        return raw, WHITE
    return _pass_by_chance(scene, origin, direction, raw)


@inlined
def no_hit(distance: float) -> Hit:
    """The end of a ray that has come this far without meeting a face."""
    return Hit(MISS, MISS, 0.0, 0.0, distance)


@inlined
def just_beyond(distance: float) -> float:
    """Where the search for a ray's next face starts."""
    return distance * _JUST_BEYOND + TINY


@inlined
def ray_key(number: float, direction: Vec) -> int:
    """A key for a random choice along a ray that has none of its own."""
    return int(number * _KEY_SCALE) ^ int(direction[0] * _KEY_SCALE)


@outlined
def _pass_by_chance(
    scene: RayScene, origin: Vec, direction: Vec, raw: RawHit
) -> tuple[RawHit, Vec]:
    tint = WHITE
    while raw[0] != MISS:
        face, distance, u, _ = raw
        transmittance, chance = _face_transmittance(scene, direction, raw)
        if not uniform(ray_key(u, direction), face) < chance:
            break
        tint = times(tint, scaled(transmittance, 1 / chance))
        raw = hit_between(scene.opaque, origin, direction, just_beyond(distance), np.inf)
    return raw, tint


@outlined
def _face_transmittance(scene: RayScene, direction: Vec, raw: RawHit) -> tuple[Vec, float]:
    """The light that passes a face, and the chance that a ray does."""
    hit = _resolve(scene, direction, raw)
    table = scene.materials
    number = scene.face_material[hit.face]
    if not table.materials[number].is_see_through:
        return BLACK, 0.0
    params = params_at(table, number, corners_of(scene, hit.face), hit.u, hit.v)
    cosine = abs(dot(direction, row(scene.fronts, hit.face)))
    layers = layers_of(table.albedos, params, cosine, cosine)
    return layers.passing, passing_chance(table, params)


@inlined
def passing_chance(table: MaterialTable, params: MaterialParams) -> float:
    """That a ray goes through. It is the same from every direction, so a bake can store it."""
    if params.transmission == 0 and params.clear == 0:
        return 1 - params.opacity
    passing = layers_of(table.albedos, params, ALL_VIEWS, ALL_VIEWS).passing
    return min(mean(passing), 1 - _MIN_STOP_CHANCE * params.opacity)


@inlined
def _resolve(scene: RayScene, direction: Vec, raw: RawHit) -> Hit:
    face, distance, u, v = raw
    if face == MISS:
        return Hit(face, face, u, v, distance)
    return Hit(face, side_met(scene, face, direction), u, v, distance)


@inlined
def side_met(scene: RayScene, face: int, direction: Vec) -> int:
    is_from_behind = dot(direction, row(scene.fronts, face)) > 0
    return 2 * face + is_from_behind


@inlined
def side_sign(side: int) -> float:
    """1 for a face's front, and -1 for its back."""
    return 1.0 - 2.0 * (side & 1)


@inlined
def next_face(
    scene: RayScene, origin: Vec, direction: Vec, near: float, far: float
) -> tuple[Hit, Vec, float]:
    """For visiting every face along a ray, where `intersect` chooses one. Returns the first beyond
    `near`, its transmittance, and the chance that `intersect` would stop there."""
    raw = hit_between(scene.opaque, origin, direction, just_beyond(near), far)
    hit = _resolve(scene, direction, raw)
    if hit.face == MISS:
        return hit, BLACK, 1.0
    transmittance, chance = _face_transmittance(scene, direction, raw)
    return hit, transmittance, 1 - chance


@inlined
def surface_transmittance(scene: RayScene, origin: Vec, direction: Vec, far: float) -> Vec:
    """Of all the faces along a shadow ray, but for the windows."""
    if not any_hit(scene.opaque, origin, direction, far):
        return WHITE
    if scene.materials.is_opaque:
        return BLACK
    return _product_of_faces(scene, origin, direction, far)


@outlined
def _product_of_faces(scene: RayScene, origin: Vec, direction: Vec, far: float) -> Vec:
    product = WHITE
    raw = first_hit(scene.opaque, origin, direction, far)
    while raw[0] != MISS:
        transmittance, _ = _face_transmittance(scene, direction, raw)
        product = times(product, transmittance)
        if max(product) == 0:
            break
        raw = hit_between(scene.opaque, origin, direction, just_beyond(raw[1]), far)
    return product


@inlined
def tint_from_sky(scene: RayScene, origin: Vec, direction: Vec) -> Vec:
    """The weight of a shadow ray that passes faces by chance: black if one stops it."""
    if scene.materials.is_opaque:
        return BLACK if any_hit(scene.opaque, origin, direction, np.inf) else WHITE
    raw, tint = tinted_cast(scene, origin, direction)
    return tint if raw[0] == MISS else BLACK


@inlined
def _attribute_rows(scene: RayScene, face: int) -> tuple[int, int, int]:
    """The rows of `attributes` that a face's corners have."""
    if len(scene.corners) == 0:
        return 3 * face, 3 * face + 1, 3 * face + 2
    rows = scene.corners[face]
    return int(np.int64(rows[0])), int(np.int64(rows[1])), int(np.int64(rows[2]))


@inlined
def corners_of(scene: RayScene, face: int) -> Corners:
    i, j, k = _attribute_rows(scene, face)
    return scene.attributes[i], scene.attributes[j], scene.attributes[k]


@inlined
def triangle_of(values: Array, faces: Array, face: int) -> tuple[Vec, Vec, Vec]:
    """The rows at a face's three vertices: their positions, say."""
    vertices = faces[face]
    return row(values, vertices[0]), row(values, vertices[1]), row(values, vertices[2])


@inlined
def spawn_ray(scene: RayScene, side: int, u: float, v: float) -> SurfacePoint:
    """Where rays start from this point of a side: just off it, so that they do not hit it."""
    face = side >> 1
    sign = side_sign(side)
    geometric_normal = scaled(row(scene.fronts, face), sign)
    a, b, c = triangle_of(scene.positions, scene.faces, face)
    offset = float(scene.fronts[face, 3])
    origin = along(mix(a, b, c, u, v), geometric_normal, offset)

    i, j, k = _attribute_rows(scene, face)
    normals = scene.attributes
    normal = scaled(mix(row(normals, i), row(normals, j), row(normals, k), u, v), sign)
    if dot(normal, geometric_normal) > _GRAZING:
        return SurfacePoint(origin, geometric_normal, normalised(normal))
    return SurfacePoint(origin, geometric_normal, geometric_normal)


@inlined
def flat_point(point: SurfacePoint) -> SurfacePoint:
    """Without its shading normal, for rays that explore and must not be lost."""
    return SurfacePoint(point.origin, point.geometric_normal, point.geometric_normal)
