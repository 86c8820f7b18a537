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
from cavebake.pipeline.tracing.brdf_table import mirrored
from cavebake.pipeline.tracing.material_table import Values
from cavebake.pipeline.tracing.sampling import helper_for, spherical_direction
from cavebake.shading.ggx_albedo import GLASS_F0, GLASS_IOR, SIDE, SMOOTHEST

ALL_VIEWS = -1.0  # for a cosine: the mean over them

_FAINTEST_F0 = 0.02  # below this the sheen at a glance fades too, so that an ior of 1 has none


class Lobe(NamedTuple):
    f0: Vec  # its reflectance head on, and at a glance
    f90: Vec
    alpha: float
    albedo: Vec  # for the view that it was made for


class Layers(NamedTuple):
    diffuse: Vec
    gloss: Lobe
    coat: Lobe
    emission: Vec
    passing: Vec  # straight through


@inlined
def no_lobe() -> Lobe:
    return Lobe(BLACK, BLACK, 1.0, BLACK)


@outlined
def layers_of(albedos: Array, values: Values, cosine: float, coat_cosine: float) -> Layers:
    strength, metallic, roughness = (
        scaled(WHITE, values.clearcoat),
        values.metallic * (1 - values.clear),
        values.roughness,
    )
    coat = _lobe(
        albedos, scaled(strength, GLASS_F0), strength, values.clearcoat_roughness, coat_cosine
    )
    beneath, f0 = values.opacity * (1 - coat.albedo[0]), scaled(values.f0, values.specular)
    f90 = scaled(WHITE, values.specular * min(max(values.f0) / _FAINTEST_F0, 1.0))
    gloss = _lobe(albedos, f0, f90, roughness, cosine)
    entering = beneath * (1 - max(gloss.albedo))
    body = scaled(values.colour, entering * (1 - values.clear - metallic))
    if metallic > 0:
        f0, f90 = between(f0, values.colour, metallic), between(f90, WHITE, metallic)
        gloss = _lobe(albedos, f0, f90, roughness, cosine)
    untinted = 1 - values.opacity + entering * values.clear
    passing = along(scaled(WHITE, untinted), body, values.transmission)
    return Layers(
        scaled(body, 1 - values.transmission), dimmed(gloss, beneath), dimmed(coat, values.opacity),
        scaled(values.emission, beneath), passing,
    )  # fmt: skip


@inlined
def dimmed(lobe: Lobe, factor: float) -> Lobe:
    f0, f90, alpha, albedo = lobe
    return Lobe(scaled(f0, factor), scaled(f90, factor), alpha, scaled(albedo, factor))


@outlined
def _lobe(albedos: Array, f0: Vec, f90: Vec, roughness: float, cosine: float) -> Lobe:
    """Light that meets a second facet is not lost: the lobe grows by the series of such meetings
    (Turquin 2019, "Practical multiple scattering compensation")."""
    if max(f90) == 0:
        return no_lobe()
    x, y = math.sqrt(min(max(cosine, 0.0), 1.0)) * (SIDE - 1), roughness * (SIDE - 1)
    x = float(SIDE) if cosine == ALL_VIEWS else x
    column, line, head_on, glancing = min(int(x), SIDE - 1), min(int(y), SIDE - 2), 0.0, 0.0
    for corner in range(4):
        i, j = line + (corner >> 1), column + (corner & 1)
        weight = (1 - abs(y - i)) * (1 - abs(x - j))
        head_on, glancing = (
            head_on + weight * albedos[i, j, 0],
            glancing + weight * albedos[i, j, 1],
        )
    again = scaled(between(f0, f90, albedos[0, SIDE, 1]), 1 - head_on - glancing)
    gain = 1 / (1 - again[0]), 1 / (1 - again[1]), 1 / (1 - again[2])
    f0, f90 = times(f0, gain), times(f90, gain)
    return Lobe(f0, f90, max(roughness**2, SMOOTHEST), along(scaled(f0, head_on), f90, glancing))


@inlined
def fresnel(ior: float, cosine: float) -> float:
    """Of a dielectric, for unpolarised light."""
    g = math.sqrt(ior**2 - 1 + cosine**2)
    ratio = (cosine * (g + cosine) - 1) / (cosine * (g - cosine) + 1)
    return ((g - cosine) / (g + cosine)) ** 2 * (1 + ratio**2) / 2


@inlined
def _fresnel_rise(cosine: float) -> float:
    """As in `ggx_albedo.py`."""
    return (fresnel(GLASS_IOR, cosine) - GLASS_F0) / (1 - GLASS_F0)


@inlined
def smith_root(alpha: float, cosine: float) -> float:
    """(1 + 2 Lambda) cos (Heitz 2014)."""
    return math.sqrt(alpha**2 + (1 - alpha**2) * cosine**2)


@outlined
def evaluate_lobe(lobe: Lobe, normal: Vec, wo: Vec, wi: Vec) -> tuple[Vec, float]:
    """The BRDF times the cosine, and the density with which `sample_ggx` gives `wi`."""
    cos_o, cos_i, alpha = dot(normal, wo), dot(normal, wi), lobe.alpha
    if max(lobe.f90) == 0 or cos_o <= 0 or cos_o + cos_i <= 0:
        return BLACK, 0.0
    half = normalised(plus(wo, wi))
    facets = alpha**2 / (math.pi * (1 - dot(normal, half) ** 2 * (1 - alpha**2)) ** 2)
    cos_i, root_o = max(cos_i, 0.0), smith_root(alpha, cos_o)
    seen = cos_i / (2 * (cos_i * root_o + cos_o * smith_root(alpha, cos_i)))
    reflectance = between(lobe.f0, lobe.f90, _fresnel_rise(dot(half, wo)))
    return scaled(reflectance, facets * seen), facets / (2 * (cos_o + root_o))


@compiled
def sample_ggx(alpha: float, normal: Vec, wo: Vec, a: float, b: float) -> Vec:
    """By the visible normals, as a spherical cap (Dupuy and Benyoub 2023)."""
    stretched = _flattened(wo, normal, alpha)
    up = dot(stretched, normal)
    cap = spherical_direction(normal, helper_for(normal), (1 - a) * (1 + up) - up, b)
    return mirrored(_flattened(plus(cap, stretched), normal, alpha), wo)


@inlined
def _flattened(direction: Vec, normal: Vec, alpha: float) -> Vec:
    return normalised(along(scaled(direction, alpha), normal, (1 - alpha) * dot(direction, normal)))
