"""The BSDF: what a point reflects and emits, with `evaluate`, `sample` and `pdf`.

`wo` points to the viewer and `wi` to the light. A model's surface has a diffuse body, a GGX lobe
and a clear coat; a panel has a table and a specular lobe.
Light that a shading normal would send through its own face is lost.
"""

import math
from typing import NamedTuple

from cavebake.maths.geometry import TINY
from cavebake.pipeline.kernels.jit import (
    BLACK,
    WHITE,
    Vec,
    along,
    compiled,
    dot,
    inlined,
    mean,
    outlined,
    plus,
    scaled,
)
from cavebake.pipeline.tracing.brdf_table import BrdfTable, evaluate_table, sample_table
from cavebake.pipeline.tracing.material_table import (
    COAT_NORMAL_SLOT,
    NORMAL_SLOT,
    params_at,
    regularised,
)
from cavebake.pipeline.tracing.microfacet import (
    ALL_VIEWS,
    Lobe,
    evaluate_lobe,
    layers_of,
    no_lobe,
    sample_ggx,
    scaled_lobe,
)
from cavebake.pipeline.tracing.sampling import cosine_direction, helper_for, reflect
from cavebake.pipeline.tracing.scene import (
    Hit,
    RayScene,
    SurfacePoint,
    corners_of,
    passing_chance,
    spawn_ray,
)
from cavebake.pipeline.tracing.shading_normals import (
    bump_shadowing,
    ensure_valid_reflection,
    mapped_normal,
)

DELTA_PDF = 1e100  # of a direction that no other strategy can find; its square is still finite


class Gloss(NamedTuple):
    """The lobes for one `wo`, and each layer's normal."""

    lobe: Lobe
    normal: Vec
    coat: Lobe
    coat_normal: Vec
    body_normal: Vec


class Bsdf(NamedTuple):
    point: SurfacePoint
    helper: Vec  # fixes the turn of its samples about the normal
    albedo: Vec
    table: BrdfTable | None  # if it scatters, it replaces the albedo and the gloss
    gloss: Gloss | None  # joins the albedo


class BsdfSample(NamedTuple):
    wi: Vec
    weight: Vec  # `evaluate` over `pdf`
    pdf: float  # 0 if the sample is lost


class ShadingPoint(NamedTuple):
    """All that direct lighting needs to know of a path's vertex."""

    bsdf: Bsdf
    wo: Vec
    masked: bool  # whether the window mask holds for the rays from it


class Scattering(NamedTuple):
    """For a ray that has stopped at a face, so both are divided by the chance of that."""

    bsdf: Bsdf
    emission: Vec


@outlined
def scattering(scene: RayScene, hit: Hit, wo: Vec, min_roughness: float) -> Scattering:
    table = scene.materials
    point = spawn_ray(scene, hit.side, hit.u, hit.v)
    corners = corners_of(scene, hit.face)
    params = params_at(table, scene.face_material[hit.face], corners, hit.u, hit.v)

    body_normal = mapped_normal(scene, hit, NORMAL_SLOT, point.normal)
    lobe_normal = ensure_valid_reflection(body_normal, point.geometric_normal, wo)
    coat_normal = mapped_normal(scene, hit, COAT_NORMAL_SLOT, point.normal)
    coat_normal = ensure_valid_reflection(coat_normal, point.geometric_normal, wo)

    cosine = max(dot(lobe_normal, wo), 0.0)
    coat_cosine = max(dot(coat_normal, wo), 0.0)
    layers = layers_of(table.albedos, regularised(params, min_roughness), cosine, coat_cosine)

    weight = 1 / max(1 - passing_chance(table, params), TINY)
    lobe = scaled_lobe(layers.gloss, weight)
    coat = scaled_lobe(layers.coat, weight)
    gloss = Gloss(lobe, lobe_normal, coat, coat_normal, body_normal)
    bsdf = Bsdf(point, helper_for(body_normal), scaled(layers.diffuse, weight), None, gloss)
    return Scattering(bsdf, scaled(layers.emission, weight))


@outlined
def baked_scattering(scene: RayScene, hit: Hit) -> Scattering:
    """As a bake has it, which takes all that is reflected for diffuse."""
    point = spawn_ray(scene, hit.side, hit.u, hit.v)
    albedo, emission = albedo_and_emission(scene, hit.face, hit.u, hit.v)
    bsdf = Bsdf(point, helper_for(point.normal), albedo, None, no_gloss(point.normal))
    return Scattering(bsdf, emission)


@outlined
def baked_colours(scene: RayScene, face: int, u: float, v: float) -> tuple[Vec, Vec, float]:
    """The albedo with the gloss folded in, the emission, and the chance that a ray stops here."""
    table = scene.materials
    number = scene.face_material[face]
    params = params_at(table, number, corners_of(scene, face), u, v)
    layers = layers_of(table.albedos, params, ALL_VIEWS, ALL_VIEWS)
    under_coat = plus(layers.diffuse, layers.gloss.albedo)
    albedo = along(layers.coat.albedo, under_coat, table.materials[number].openness)
    stop_chance = max(1 - passing_chance(table, params), TINY)
    return albedo, layers.emission, stop_chance


@inlined
def albedo_and_emission(scene: RayScene, face: int, u: float, v: float) -> tuple[Vec, Vec]:
    """As baked, for a ray that has stopped here."""
    albedo, emission, stop_chance = baked_colours(scene, face, u, v)
    return scaled(albedo, 1 / stop_chance), scaled(emission, 1 / stop_chance)


@inlined
def no_gloss(normal: Vec) -> Gloss:
    return Gloss(no_lobe(), normal, no_lobe(), normal, normal)


@inlined
def diffuse(point: SurfacePoint, albedo: Vec) -> Bsdf:
    return Bsdf(point, helper_for(point.normal), albedo, None, None)


@inlined
def tabulated(origin: Vec, normal: Vec, table: BrdfTable) -> Bsdf:
    return Bsdf(SurfacePoint(origin, normal, normal), helper_for(normal), BLACK, table, None)


@inlined
def is_above(bsdf: Bsdf, wi: Vec) -> bool:
    return min(dot(wi, bsdf.point.normal), dot(wi, bsdf.point.geometric_normal)) > 0


@compiled
def evaluate(bsdf: Bsdf, wo: Vec, wi: Vec) -> Vec:
    """The BRDF times the cosine, without a table's specular lobe."""
    return evaluate_with_pdf(bsdf, wo, wi)[0]


@compiled
def pdf(bsdf: Bsdf, wo: Vec, wi: Vec) -> float:
    """The density, by solid angle, with which `sample` gives `wi`."""
    return evaluate_with_pdf(bsdf, wo, wi)[1]


@inlined
def evaluate_with_pdf(bsdf: Bsdf, wo: Vec, wi: Vec) -> tuple[Vec, float]:
    value, density = _evaluate(bsdf.table, bsdf.gloss, bsdf, wo, wi)
    return (value if is_above(bsdf, wi) else BLACK), density


@compiled
def sample(bsdf: Bsdf, wo: Vec, u1: float, u2: float) -> BsdfSample:
    wi = _sample(bsdf.table, bsdf.gloss, bsdf, wo, u1, u2)
    value, density = evaluate_with_pdf(bsdf, wo, wi)
    if density > 0 and is_above(bsdf, wi):
        return BsdfSample(wi, scaled(value, 1 / density), density)
    return BsdfSample(wi, BLACK, 0.0)


@inlined
def sample_specular(table: BrdfTable, normal: Vec, wo: Vec) -> BsdfSample:
    """A panel's mirror lobe, which `sample` leaves out."""
    density = DELTA_PDF if table.specular > 0 else 0.0
    return BsdfSample(reflect(normal, wo), scaled(WHITE, table.specular), density)


# The table and the gloss are arguments since numba drops the branch that an argument of None rules
# out. So a bake's diffuse rays compile no lobes.
@inlined
def _evaluate(
    table: BrdfTable | None, gloss: Gloss | None, bsdf: Bsdf, wo: Vec, wi: Vec
) -> tuple[Vec, float]:
    normal = bsdf.point.normal
    if table is not None and table.scatters:
        return evaluate_table(table, normal, wo, wi)
    if gloss is not None:
        return _evaluate_layers(gloss, bsdf.albedo, normal, wo, wi)
    density = max(dot(normal, wi), 0.0) / math.pi
    return scaled(bsdf.albedo, density), density


@inlined
def _sample(
    table: BrdfTable | None, gloss: Gloss | None, bsdf: Bsdf, wo: Vec, u1: float, u2: float
) -> Vec:
    normal = bsdf.point.normal
    if table is not None and table.scatters:
        return sample_table(table, normal, wo, u1, u2)
    if gloss is not None:
        return _sample_layers(gloss, bsdf.albedo, bsdf.helper, wo, u1, u2)
    return cosine_direction(normal, bsdf.helper, u1, u2)


@inlined
def _lobe_chances(gloss: Gloss, albedo: Vec) -> tuple[float, float]:
    """Of sampling the lobe and the coat: their shares of what is reflected."""
    lobe = mean(gloss.lobe.albedo)
    coat = mean(gloss.coat.albedo)
    total = mean(albedo) + lobe + coat + TINY
    return lobe / total, coat / total


@outlined
def _evaluate_layers(
    gloss: Gloss, albedo: Vec, smooth_normal: Vec, wo: Vec, wi: Vec
) -> tuple[Vec, float]:
    lobe, lobe_pdf = evaluate_lobe(gloss.lobe, gloss.normal, wo, wi)
    coat, coat_pdf = evaluate_lobe(gloss.coat, gloss.coat_normal, wo, wi)
    body_pdf = max(dot(gloss.body_normal, wi), 0.0) / math.pi
    shadowing = bump_shadowing(smooth_normal, gloss.body_normal, wi)
    value = along(plus(lobe, coat), albedo, body_pdf * shadowing)

    lobe_chance, coat_chance = _lobe_chances(gloss, albedo)
    body_chance = 1 - lobe_chance - coat_chance
    return value, lobe_chance * lobe_pdf + coat_chance * coat_pdf + body_chance * body_pdf


@outlined
def _sample_layers(gloss: Gloss, albedo: Vec, helper: Vec, wo: Vec, u1: float, u2: float) -> Vec:
    """`u1` chooses the layer, and is then stretched to serve again."""
    lobe_chance, coat_chance = _lobe_chances(gloss, albedo)
    if u1 < lobe_chance:
        return sample_ggx(gloss.lobe.alpha, gloss.normal, wo, u1 / lobe_chance, u2)
    if u1 < lobe_chance + coat_chance:
        stretched = (u1 - lobe_chance) / coat_chance
        return sample_ggx(gloss.coat.alpha, gloss.coat_normal, wo, stretched, u2)
    body_chance = 1 - lobe_chance - coat_chance
    return cosine_direction(gloss.body_normal, helper, 1 - (1 - u1) / body_chance, u2)
