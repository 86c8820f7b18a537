"""The one material: what a point reflects and emits, with `evaluate`, `sample` and `pdf`.

`wo` points to the viewer and `wi` to the light. A model's surface has a diffuse body, a GGX lobe
and a clear coat; a panel has a table and a mirror lobe.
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
from cavebake.pipeline.tracing.brdf_table import BrdfTable, evaluate_table, mirrored, sample_table
from cavebake.pipeline.tracing.material_table import (
    COAT_NORMAL_SLOT,
    NORMAL_SLOT,
    Values,
    values_at,
)
from cavebake.pipeline.tracing.microfacet import (
    ALL_VIEWS,
    Lobe,
    dimmed,
    evaluate_lobe,
    layers_of,
    no_lobe,
    sample_ggx,
)
from cavebake.pipeline.tracing.relief import mapped_normal, past_terminator, reflecting_above
from cavebake.pipeline.tracing.sampling import cosine_direction, helper_for
from cavebake.pipeline.tracing.scene import (
    Hit,
    RayScene,
    SurfacePoint,
    corners_of,
    passing_chance,
    spawn_ray,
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
    table: BrdfTable | None  # replaces the albedo
    gloss: Gloss | None  # joins it


class BsdfSample(NamedTuple):
    wi: Vec
    weight: Vec  # `evaluate` over `pdf`
    pdf: float  # 0 if the sample is lost


@outlined
def scattering(
    scene: RayScene, hit: Hit, wo: Vec, least_roughness: float, as_baked: bool
) -> tuple[Bsdf, Vec]:
    """The BSDF and the emission for a ray that has stopped here. `as_baked` takes all that it
    reflects for diffuse."""
    point, table = spawn_ray(scene, hit.side, hit.u, hit.v), scene.materials
    if as_baked:
        albedo, emission = albedo_and_emission(scene, hit.face, hit.u, hit.v)
        none = Gloss(no_lobe(), point.normal, no_lobe(), point.normal, point.normal)
        return Bsdf(point, helper_for(point.normal), albedo, None, none), emission
    own = values_at(table, scene.face_material[hit.face], corners_of(scene, hit.face), hit.u, hit.v)
    values = Values(
        own.colour, own.emission, own.f0, own.specular, max(own.roughness, least_roughness),
        own.metallic, own.clearcoat, max(own.clearcoat_roughness, least_roughness), own.opacity,
        own.transmission, own.clear,
    )  # fmt: skip
    body, flat = mapped_normal(scene, hit, NORMAL_SLOT, point.normal), point.geometric_normal
    base = reflecting_above(body, flat, wo)
    coat = reflecting_above(mapped_normal(scene, hit, COAT_NORMAL_SLOT, point.normal), flat, wo)
    layers = layers_of(table.albedos, values, max(dot(base, wo), 0.0), max(dot(coat, wo), 0.0))
    weight = 1 / max(1 - passing_chance(table, own), TINY)
    gloss = Gloss(dimmed(layers.gloss, weight), base, dimmed(layers.coat, weight), coat, body)
    bsdf = Bsdf(point, helper_for(body), scaled(layers.diffuse, weight), None, gloss)
    return bsdf, scaled(layers.emission, weight)


@outlined
def baked_colours(scene: RayScene, face: int, u: float, v: float) -> tuple[Vec, Vec, float]:
    """The albedo with the gloss folded in, the emission, and the chance that a ray stops here."""
    table, number = scene.materials, scene.face_material[face]
    values = values_at(table, number, corners_of(scene, face), u, v)
    layers = layers_of(table.albedos, values, ALL_VIEWS, ALL_VIEWS)
    beneath = plus(layers.diffuse, layers.gloss.albedo)
    albedo = along(layers.coat.albedo, beneath, table.materials[number].openness)
    return albedo, layers.emission, max(1 - passing_chance(table, values), TINY)


@inlined
def albedo_and_emission(scene: RayScene, face: int, u: float, v: float) -> tuple[Vec, Vec]:
    """As baked, for a ray that has stopped here."""
    albedo, emission, chance = baked_colours(scene, face, u, v)
    return scaled(albedo, 1 / chance), scaled(emission, 1 / chance)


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
    """The BRDF times the cosine, without a mirror lobe."""
    return evaluate_with_pdf(bsdf, wo, wi)[0]


@compiled
def pdf(bsdf: Bsdf, wo: Vec, wi: Vec) -> float:
    """The density, by solid angle, with which `sample` gives `wi`."""
    return evaluate_with_pdf(bsdf, wo, wi)[1]


@inlined
def evaluate_with_pdf(bsdf: Bsdf, wo: Vec, wi: Vec) -> tuple[Vec, float]:
    value, density = _evaluate(bsdf.table, bsdf.gloss, bsdf, wo, wi)
    return value if is_above(bsdf, wi) else BLACK, density


@compiled
def sample(bsdf: Bsdf, wo: Vec, a: float, b: float) -> BsdfSample:
    wi = _sample(bsdf.table, bsdf.gloss, bsdf, wo, a, b)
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


# numba drops the branch that an argument of None rules out, so a bake's rays compile no lobes.
@inlined
def _evaluate(
    table: BrdfTable | None, gloss: Gloss | None, bsdf: Bsdf, wo: Vec, wi: Vec
) -> tuple[Vec, float]:
    if table is None:
        if gloss is None:
            density = max(dot(bsdf.point.normal, wi), 0.0) / math.pi
            return scaled(bsdf.albedo, density), density
        return _evaluate_layers(gloss, bsdf.albedo, bsdf.point.normal, wo, wi)
    return evaluate_table(table, bsdf.point.normal, wo, wi)


@inlined
def _sample(
    table: BrdfTable | None, gloss: Gloss | None, bsdf: Bsdf, wo: Vec, a: float, b: float
) -> Vec:
    if table is None:
        if gloss is None:
            return cosine_direction(bsdf.point.normal, bsdf.helper, a, b)
        return _sample_layers(gloss, bsdf.albedo, bsdf.helper, wo, a, b)
    return sample_table(table, bsdf.point.normal, wo, a, b)


@inlined
def _chances(gloss: Gloss, albedo: Vec) -> tuple[float, float]:
    """Of the lobe and of the coat: their shares of what is reflected."""
    lobe, coat = mean(gloss.lobe.albedo), mean(gloss.coat.albedo)
    return lobe / (mean(albedo) + lobe + coat + TINY), coat / (mean(albedo) + lobe + coat + TINY)


@outlined
def _evaluate_layers(gloss: Gloss, albedo: Vec, smooth: Vec, wo: Vec, wi: Vec) -> tuple[Vec, float]:
    body, (of_lobe, of_coat) = (
        max(dot(gloss.body_normal, wi), 0.0) / math.pi,
        _chances(gloss, albedo),
    )
    lobe, lobe_pdf = evaluate_lobe(gloss.lobe, gloss.normal, wo, wi)
    coat, coat_pdf = evaluate_lobe(gloss.coat, gloss.coat_normal, wo, wi)
    value = along(plus(lobe, coat), albedo, body * past_terminator(smooth, gloss.body_normal, wi))
    return value, of_lobe * lobe_pdf + of_coat * coat_pdf + (1 - of_lobe - of_coat) * body


@outlined
def _sample_layers(gloss: Gloss, albedo: Vec, helper: Vec, wo: Vec, a: float, b: float) -> Vec:
    of_lobe, of_coat = _chances(gloss, albedo)
    if a < of_lobe:
        return sample_ggx(gloss.lobe.alpha, gloss.normal, wo, a / of_lobe, b)
    if a < of_lobe + of_coat:
        return sample_ggx(gloss.coat.alpha, gloss.coat_normal, wo, (a - of_lobe) / of_coat, b)
    return cosine_direction(gloss.body_normal, helper, 1 - (1 - a) / (1 - of_lobe - of_coat), b)
