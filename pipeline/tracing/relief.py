"""Shading normals: normal maps, and the two corrections that they need."""

import math

import numpy as np

from cavebake.maths.geometry import TINY, Array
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
    row,
    scaled,
)
from cavebake.pipeline.tracing.attributes import TANGENT
from cavebake.pipeline.tracing.brdf_table import mirrored
from cavebake.pipeline.tracing.material_table import texture_at, texture_corners
from cavebake.pipeline.tracing.microfacet import smith_root
from cavebake.pipeline.tracing.sampling import helper_for
from cavebake.pipeline.tracing.scene import Hit, RayScene, corners_of

_LOWEST_REFLECTION = 0.01  # the sine of its angle above the face
_SHORTEST_TANGENT = 0.03  # across the normal: a shorter one is missing, or no use
_TANGENT = TANGENT.start


@outlined
def mapped_normal(scene: RayScene, hit: Hit, slot: int, normal: Vec) -> Vec:
    """The tangents are the file's, or else those of the texture as it lies on the face."""
    table, corners, own = scene.materials, corners_of(scene, hit.face), scene.faces[hit.face]
    material = table.materials[scene.face_material[hit.face]]
    number, scale = material.textures[slot], material.factors[slot, 0]
    if number < 0:
        return normal
    (a, b, c), start = texture_corners(table, number, corners), row(scene.positions, own[0])
    one, other = (
        minus(row(scene.positions, own[1]), start),
        minus(row(scene.positions, own[2]), start),
    )
    (s1, t1, _), (s2, t2, _), sign = minus(b, a), minus(c, a), 1.0 - 2.0 * (hit.side & 1)
    area = s1 * t2 - s2 * t1
    turn = -1.0 if area < 0 else 1.0
    right = scaled(along(scaled(one, t2), other, -t1), turn * sign)
    if area == 0 or dot(right, right) < TINY:  # X, as in MikkTSpace, which glTF asks for
        right = scaled(helper_for(normal), sign)
    if len(corners[0]) > _TANGENT:
        first, second, third = (
            _tangent_of(corners[0]),
            _tangent_of(corners[1]),
            _tangent_of(corners[2]),
        )
        given = mix(first, second, third, hit.u, hit.v)
        if dot(cross(given, normal), cross(given, normal)) > _SHORTEST_TANGENT**2:
            right, turn = scaled(given, sign), -math.copysign(1.0, corners[0][_TANGENT + 3])
    right = normalised(along(right, normal, -dot(right, normal)))
    up = scaled(cross(normal, right), -turn * sign)
    x, y, z = texture_at(table, number, corners, hit.u, hit.v)
    tilt = along(scaled(right, 2 * x - 1), up, 2 * y - 1)
    return normalised(along(scaled(tilt, scale), normal, max(2 * z - 1, _LOWEST_REFLECTION)))


@inlined
def _tangent_of(corner: Array) -> Vec:
    x, y, z = corner[_TANGENT], corner[_TANGENT + 1], corner[_TANGENT + 2]
    return np.float64(x), np.float64(y), np.float64(z)


@inlined
def reflecting_above(normal: Vec, flat: Vec, wo: Vec) -> Vec:
    """The normal, bent until its mirror image of `wo` clears the face (Keller et al. 2017)."""
    mirror = mirrored(normal, wo)
    lack = min(_LOWEST_REFLECTION, dot(wo, flat)) - dot(mirror, flat)
    return normalised(plus(wo, normalised(along(mirror, flat, lack)))) if lack > 0 else normal


@inlined
def past_terminator(smooth: Vec, mapped: Vec, wi: Vec) -> float:
    """The share of grazing light that the bumps around leave a diffuse one (Conty Estevez, Lecocq
    and Stein 2019)."""
    alpha = math.sqrt(min(max(1 / dot(smooth, mapped) ** 2 - 1, 0.0) / 8, 1.0))
    cosine = max(dot(smooth, wi), TINY)
    return 2 * cosine / (cosine + smith_root(alpha, cosine))
