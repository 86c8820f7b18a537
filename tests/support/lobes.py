"""The core's materials, which only kernels can call, for tests."""

import numba
import numpy as np

from cavebake.pipeline.tracing import material, microfacet
from cavebake.pipeline.tracing.material_table import MaterialParams
from cavebake.pipeline.tracing.scene import SurfacePoint
from cavebake.shading.ggx_albedo import ggx_albedos

UP = (0.0, 1.0, 0.0)


def values(colour=1.0, specular=1, roughness=0.5, metallic=0, coat=0, coat_roughness=0.3, **more):
    rgb = tuple(np.broadcast_to(np.array(colour, float), 3).tolist())
    rest = specular, roughness, metallic, coat, coat_roughness
    rest += more.get("opacity", 1), more.get("transmission", 0), more.get("clear", 0)
    return MaterialParams(rgb, (0.0, 0.0, 0.0), (more.get("f0", 0.04),) * 3, *map(float, rest))


@numba.njit
def _layers(albedos, own, cosine):
    return microfacet.layers_of(albedos, own, cosine, cosine)


def layers(own, cosine):
    return _layers(ggx_albedos(), own, float(cosine))


def view_at(degrees):
    return float(np.sin(np.radians(degrees))), float(np.cos(np.radians(degrees))), 0.0


def bsdf(own, wo):
    found = layers(own, wo[1])
    gloss = material.Gloss(found.gloss, UP, found.coat, UP, UP)
    point = SurfacePoint((0.0, 0.0, 0.0), UP, UP)
    return material.Bsdf(point, (1.0, 0.0, 0.0), found.diffuse, None, gloss)


@numba.njit
def samples(own, wo, square):
    """(N, 3) each: directions and weights."""
    directions = np.empty((len(square), 3))
    weights = np.empty((len(square), 3))
    for n in range(len(square)):
        ray = material.sample(own, wo, square[n, 0], square[n, 1])
        directions[n] = ray.wi
        weights[n] = ray.weight
    return directions, weights


@numba.njit
def densities(own, wo, directions):
    return np.array([material.pdf(own, wo, (d[0], d[1], d[2])) for d in directions])
