"""Normal maps, and the two corrections that shading normals need."""

import math

from cavebake.maths.geometry import TINY
from cavebake.pipeline.kernels.jit import (
    Vec,
    along,
    cross,
    dot,
    inlined,
    minus,
    mix,
    normalised,
    outlined,
    plus,
    scaled,
)
from cavebake.pipeline.tracing.attributes import TANGENT
from cavebake.pipeline.tracing.material_table import (
    attribute,
    projected_at,
    texture_at,
    texture_corners,
)
from cavebake.pipeline.tracing.microfacet import smith_root
from cavebake.pipeline.tracing.sampling import clamp, helper_for, reflect
from cavebake.pipeline.tracing.scene import Hit, RayScene, corners_of, side_sign, triangle_of
from cavebake.shading.material import PROJECTED

_LOWEST_REFLECTION = 0.01  # the sine of its angle above the face
_SHORTEST_TANGENT = 0.03  # across the normal: a shorter one is missing, or no use
_TANGENT = TANGENT.start


@outlined
def mapped_normal(scene: RayScene, hit: Hit, slot: int, normal: Vec) -> Vec:
    """The normal after the map in this slot, if the material has one."""
    table = scene.materials
    material = table.materials[scene.face_material[hit.face]]
    texture = material.textures[slot]
    if texture < 0:
        return normal
    corners = corners_of(scene, hit.face)
    if table.textures[texture].uv_set == PROJECTED:
        (_, _, z), tilt = projected_at(table, texture, corners, hit.u, hit.v)
        tilt = scaled(along(tilt, normal, -dot(tilt, normal)), side_sign(hit.side))
    else:
        tangent, handedness = _tangent(scene, hit, texture, normal)
        tangent = normalised(along(tangent, normal, -dot(tangent, normal)))
        bitangent = scaled(cross(normal, tangent), handedness * side_sign(hit.side))
        x, y, z = texture_at(table, texture, corners, hit.u, hit.v)
        tilt = along(scaled(tangent, 2 * x - 1), bitangent, 2 * y - 1)
    strength = material.factors[slot, 0]
    return normalised(along(scaled(tilt, strength), normal, max(2 * z - 1, _LOWEST_REFLECTION)))


@inlined
def _tangent(scene: RayScene, hit: Hit, texture: int, normal: Vec) -> tuple[Vec, float]:
    """With its handedness. It is the file's, or else that of the texture as it lies on the face."""
    corners = corners_of(scene, hit.face)
    sign = side_sign(hit.side)
    a, b, c = corners
    if len(a) > _TANGENT:
        tangents = attribute(a, _TANGENT), attribute(b, _TANGENT), attribute(c, _TANGENT)
        given = mix(tangents[0], tangents[1], tangents[2], hit.u, hit.v)
        across = cross(given, normal)
        if dot(across, across) > _SHORTEST_TANGENT**2:
            return scaled(given, sign), math.copysign(1.0, a[_TANGENT + 3])

    p0, p1, p2 = triangle_of(scene.positions, scene.faces, hit.face)
    uv0, uv1, uv2 = texture_corners(scene.materials, texture, corners)
    s1, t1, _ = minus(uv1, uv0)
    s2, t2, _ = minus(uv2, uv0)
    determinant = s1 * t2 - s2 * t1
    winding = -1.0 if determinant < 0 else 1.0
    along_s = along(scaled(minus(p1, p0), t2), minus(p2, p0), -t1)
    tangent = scaled(along_s, winding * sign)
    if determinant == 0 or dot(tangent, tangent) < TINY:
        tangent = scaled(helper_for(normal), sign)  # X, as in MikkTSpace, which glTF asks for
    return tangent, -winding  # t runs down the picture, and the map's green points up


@inlined
def ensure_valid_reflection(normal: Vec, geometric_normal: Vec, wo: Vec) -> Vec:
    """The normal, bent until its mirror image of `wo` clears the face (Keller et al. 2017)."""
    mirror = reflect(normal, wo)
    lowest = min(_LOWEST_REFLECTION, dot(wo, geometric_normal))
    shortfall = lowest - dot(mirror, geometric_normal)
    if not shortfall > 0:
        return normal
    lifted = normalised(along(mirror, geometric_normal, shortfall))
    return normalised(plus(wo, lifted))


@inlined
def bump_shadowing(smooth_normal: Vec, bump_normal: Vec, wi: Vec) -> float:
    """The share of grazing light that reaches a diffuse bump past those around it, which softens
    the terminator (Conty Estevez, Lecocq and Stein 2019)."""
    tangent_squared = 1 / dot(smooth_normal, bump_normal) ** 2 - 1
    alpha = math.sqrt(clamp(tangent_squared / 8, 0.0, 1.0))
    cosine = max(dot(smooth_normal, wi), TINY)
    return 2 * cosine / (cosine + smith_root(alpha, cosine))
