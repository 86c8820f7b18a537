"""The one material: what a point reflects and emits, with `evaluate`, `sample` and `pdf`.

`wo` points to the viewer and `wi` to the light. A model's surfaces are Lambertian; a panel has a
table and a mirror lobe. Light that a shading normal would send through its own face is lost.
"""

import math
from typing import NamedTuple

import numpy as np

from ..kernels.jit import BLACK, WHITE, Vec, compiled, dot, inlined, mix, scaled, times
from ..maths.geometry import Array
from ..shading.material import COLOUR, UV
from .brdf_table import BrdfTable, evaluate_table, mirrored, sample_table
from .material_table import texture_colour
from .sampling import cosine_direction, helper_for
from .scene import RayScene, SurfacePoint, corner_attributes

DELTA_PDF = 1e100  # of a direction that no other strategy can find; its square is still finite

_U, _RED = UV.start, COLOUR.start


class Bsdf(NamedTuple):
    point: SurfacePoint
    helper: Vec  # fixes the turn of its samples about the normal
    albedo: Vec
    table: BrdfTable | None  # replaces the albedo


class BsdfSample(NamedTuple):
    wi: Vec
    weight: Vec  # `evaluate` over `pdf`
    pdf: float  # 0 if the sample is lost


@inlined
def albedo_and_emission(scene: RayScene, face: int, u: float, v: float) -> tuple[Vec, Vec]:
    """The twin of runtime/shaders/scene.frag.glsl."""
    table, (i, j, k) = scene.materials, corner_attributes(scene, face)
    material = table.materials[scene.face_material[face]]
    a, b, c = scene.attributes[i], scene.attributes[j], scene.attributes[k]
    s, t, _ = mix(_three(a, _U), _three(b, _U), _three(c, _U), u, v)
    tint = mix(_three(a, _RED), _three(b, _RED), _three(c, _RED), u, v)
    albedo = times(_three(material.albedo, 0), texture_colour(table, material.texture, s, t))
    pattern = texture_colour(table, material.emission_texture, s, t)
    return times(albedo, tint), times(_three(material.emission, 0), pattern)


@inlined
def _three(values: Array, start: int) -> Vec:
    return np.float64(values[start]), np.float64(values[start + 1]), np.float64(values[start + 2])


@inlined
def diffuse(point: SurfacePoint, albedo: Vec) -> Bsdf:
    return Bsdf(point, helper_for(point.normal), albedo, None)


@inlined
def tabulated(origin: Vec, normal: Vec, table: BrdfTable) -> Bsdf:
    return Bsdf(SurfacePoint(origin, normal, normal), helper_for(normal), BLACK, table)


@inlined
def is_above(bsdf: Bsdf, wi: Vec) -> bool:
    return min(dot(wi, bsdf.point.normal), dot(wi, bsdf.point.geometric_normal)) > 0


@compiled
def evaluate(bsdf: Bsdf, wo: Vec, wi: Vec) -> Vec:
    """The BRDF times the cosine, without a mirror lobe."""
    return evaluate_with_pdf(bsdf, wo, wi)[0]


@compiled
def pdf(bsdf: Bsdf, wo: Vec, wi: Vec) -> float:
    """The density, by solid angle, with which `sample` gives `wi`."""
    return evaluate_with_pdf(bsdf, wo, wi)[1]


@inlined
def evaluate_with_pdf(bsdf: Bsdf, wo: Vec, wi: Vec) -> tuple[Vec, float]:
    value, density = _evaluate(bsdf.table, bsdf.albedo, bsdf.point.normal, wo, wi)
    return value if is_above(bsdf, wi) else BLACK, density


@compiled
def sample(bsdf: Bsdf, wo: Vec, a: float, b: float) -> BsdfSample:
    wi = _sample(bsdf.table, bsdf.helper, bsdf.point.normal, wo, a, b)
    value, density = evaluate_with_pdf(bsdf, wo, wi)
    if density > 0 and is_above(bsdf, wi):
        return BsdfSample(wi, scaled(value, 1 / density), density)
    return BsdfSample(wi, BLACK, 0.0)


@inlined
def sample_lobe(
    bsdf: Bsdf, table: BrdfTable, is_mirror: bool, wo: Vec, a: float, b: float
) -> BsdfSample:
    """For a panel, each of whose samples follows both its lobes."""
    if not is_mirror and table.scatters:
        return sample(bsdf, wo, a, b)
    density = DELTA_PDF if is_mirror and table.specular > 0 else 0.0
    return BsdfSample(mirrored(bsdf.point.normal, wo), scaled(WHITE, table.specular), density)


# numba drops the branch that an argument of None rules out, so matte surfaces compile no table.
@inlined
def _evaluate(
    table: BrdfTable | None, albedo: Vec, normal: Vec, wo: Vec, wi: Vec
) -> tuple[Vec, float]:
    if table is None:
        density = max(dot(normal, wi), 0.0) / math.pi
        return scaled(albedo, density), density
    return evaluate_table(table, normal, wo, wi)


@inlined
def _sample(table: BrdfTable | None, helper: Vec, normal: Vec, wo: Vec, a: float, b: float) -> Vec:
    if table is None:
        return cosine_direction(normal, helper, a, b)
    return sample_table(table, normal, wo, a, b)
