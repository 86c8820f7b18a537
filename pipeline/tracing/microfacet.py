"""GGX lobes (Walter, Marschner, Li and Torrance 2007), and how a material's layers share the light.

Each layer gets what the one above does not reflect towards the viewer, so none makes light. The
twin of runtime/shaders/microfacet.glsl.
"""

import math
from typing import NamedTuple

from cavebake.maths.geometry import Array
from cavebake.pipeline.kernels.jit import (
    BLACK,
    WHITE,
    Vec,
    along,
    between,
    compiled,
    dot,
    inlined,
    normalised,
    outlined,
    plus,
    scaled,
    times,
)
from cavebake.pipeline.tracing.material_table import MaterialParams
from cavebake.pipeline.tracing.sampling import clamp, helper_for, reflect, spherical_direction
from cavebake.shading.ggx_albedo import GLASS_F0, GLASS_IOR, SIDE, SMOOTHEST

ALL_VIEWS = -1.0  # for a cosine: the mean over them

_FAINTEST_F0 = 0.02  # below this the grazing sheen fades too, so that an ior of 1 has none


class Lobe(NamedTuple):
    f0: Vec  # its reflectance at normal incidence
    f90: Vec  # and at grazing incidence
    alpha: float
    albedo: Vec  # directional, for the view that it was made for


class Layers(NamedTuple):
    diffuse: Vec
    gloss: Lobe
    coat: Lobe
    emission: Vec
    passing: Vec  # the transmittance, straight through


@inlined
def no_lobe() -> Lobe:
    return Lobe(BLACK, BLACK, 1.0, BLACK)


@inlined
def scaled_lobe(lobe: Lobe, factor: float) -> Lobe:
    f0, f90, alpha, albedo = lobe
    return Lobe(scaled(f0, factor), scaled(f90, factor), alpha, scaled(albedo, factor))


@outlined
def layers_of(albedos: Array, params: MaterialParams, cosine: float, coat_cosine: float) -> Layers:
    """From the top down. The cosines are the view's, to the body's normal and to the coat's."""
    coat_f90 = scaled(WHITE, params.clearcoat)
    coat_f0 = scaled(coat_f90, GLASS_F0)
    coat = _lobe(albedos, coat_f0, coat_f90, params.clearcoat_roughness, coat_cosine)
    under_coat = params.opacity * (1 - coat.albedo[0])

    f0 = scaled(params.f0, params.specular)
    f90 = scaled(WHITE, params.specular * min(max(params.f0) / _FAINTEST_F0, 1.0))
    gloss = _lobe(albedos, f0, f90, params.roughness, cosine)
    under_gloss = under_coat * (1 - max(gloss.albedo))

    metallic = params.metallic * (1 - params.clear)
    if metallic > 0:
        f0 = between(f0, params.colour, metallic)
        f90 = between(f90, WHITE, metallic)
        gloss = _lobe(albedos, f0, f90, params.roughness, cosine)

    body = scaled(params.colour, under_gloss * (1 - params.clear - metallic))
    untinted = 1 - params.opacity + under_gloss * params.clear
    return Layers(
        diffuse=scaled(body, 1 - params.transmission),
        gloss=scaled_lobe(gloss, under_coat),
        coat=scaled_lobe(coat, params.opacity),
        emission=scaled(params.emission, under_coat),
        passing=along(scaled(WHITE, untinted), body, params.transmission),
    )


@outlined
def _lobe(albedos: Array, f0: Vec, f90: Vec, roughness: float, cosine: float) -> Lobe:
    """Light that meets a second facet is not lost: the lobe grows by the series of such meetings
    (Turquin 2019, "Practical multiple scattering compensation")."""
    if max(f90) == 0:
        return no_lobe()
    f0_weight, f90_weight = _single_scattering_albedo(albedos, roughness, cosine)
    mean_fresnel = between(f0, f90, albedos[0, SIDE, 1])
    rebound = scaled(mean_fresnel, 1 - f0_weight - f90_weight)
    gain = 1 / (1 - rebound[0]), 1 / (1 - rebound[1]), 1 / (1 - rebound[2])
    f0 = times(f0, gain)
    f90 = times(f90, gain)
    alpha = max(roughness**2, SMOOTHEST)
    return Lobe(f0, f90, alpha, along(scaled(f0, f0_weight), f90, f90_weight))


@inlined
def _single_scattering_albedo(
    albedos: Array, roughness: float, cosine: float
) -> tuple[float, float]:
    """The weights of f0 and of f90, read bilinearly from the table of `ggx_albedo.py`."""
    y = roughness * (SIDE - 1)
    x = math.sqrt(clamp(cosine, 0.0, 1.0)) * (SIDE - 1)
    if cosine == ALL_VIEWS:
        x = float(SIDE)  # the last column holds the means
    f0_weight = 0.0
    f90_weight = 0.0
    for corner in range(4):
        line = min(int(y), SIDE - 2) + (corner >> 1)
        column = min(int(x), SIDE - 1) + (corner & 1)
        weight = (1 - abs(y - line)) * (1 - abs(x - column))
        f0_weight += weight * albedos[line, column, 0]
        f90_weight += weight * albedos[line, column, 1]
    return f0_weight, f90_weight


@inlined
def fresnel(ior: float, cosine: float) -> float:
    """Of a dielectric, for unpolarised light."""
    g = math.sqrt(ior**2 - 1 + cosine**2)
    ratio = (cosine * (g + cosine) - 1) / (cosine * (g - cosine) + 1)
    return ((g - cosine) / (g + cosine)) ** 2 * (1 + ratio**2) / 2


@inlined
def _fresnel_weight(cosine: float) -> float:
    """From 0 at f0 to 1 at f90, along the curve of glass, as in `ggx_albedo.py`."""
    return (fresnel(GLASS_IOR, cosine) - GLASS_F0) / (1 - GLASS_F0)


@inlined
def smith_root(alpha: float, cosine: float) -> float:
    """(1 + 2 Lambda) cos (Heitz 2014)."""
    return math.sqrt(alpha**2 + (1 - alpha**2) * cosine**2)


@outlined
def evaluate_lobe(lobe: Lobe, normal: Vec, wo: Vec, wi: Vec) -> tuple[Vec, float]:
    """The BRDF times the cosine, and the density with which `sample_ggx` gives `wi`."""
    alpha = lobe.alpha
    cos_o = dot(normal, wo)
    cos_i = dot(normal, wi)
    if max(lobe.f90) == 0 or cos_o <= 0 or cos_o + cos_i <= 0:
        return BLACK, 0.0
    cos_i = max(cos_i, 0.0)
    half = normalised(plus(wo, wi))

    distribution = alpha**2 / (math.pi * (1 - dot(normal, half) ** 2 * (1 - alpha**2)) ** 2)
    root_o = smith_root(alpha, cos_o)
    root_i = smith_root(alpha, cos_i)
    visibility = cos_i / (2 * (cos_i * root_o + cos_o * root_i))  # height-correlated, times cos_i
    reflectance = between(lobe.f0, lobe.f90, _fresnel_weight(dot(half, wo)))
    return scaled(reflectance, distribution * visibility), distribution / (2 * (cos_o + root_o))


@compiled
def sample_ggx(alpha: float, normal: Vec, wo: Vec, u1: float, u2: float) -> Vec:
    """By the visible normals, as a spherical cap (Dupuy and Benyoub 2023)."""
    stretched_wo = _scale_tangentially(wo, normal, alpha)
    height = dot(stretched_wo, normal)
    cosine = (1 - u1) * (1 + height) - height
    on_cap = spherical_direction(normal, helper_for(normal), cosine, u2)
    half = _scale_tangentially(plus(on_cap, stretched_wo), normal, alpha)
    return reflect(half, wo)


@inlined
def _scale_tangentially(direction: Vec, normal: Vec, alpha: float) -> Vec:
    return normalised(along(scaled(direction, alpha), normal, (1 - alpha) * dot(direction, normal)))
