"""The core's materials and samplers, called in bulk for tests."""

import numpy as np

from cavebake.pipeline.kernels.jit import add_to_row, compiled, row
from cavebake.pipeline.tracing import environment, material, microfacet
from cavebake.pipeline.tracing.material_table import MaterialParams
from cavebake.pipeline.tracing.scene import SurfacePoint
from cavebake.shading.ggx_albedo import ggx_albedos

UP = (0.0, 1.0, 0.0)


def values(colour=1.0, specular=1, roughness=0.5, metallic=0, coat=0, coat_roughness=0.3, **more):
    rgb = tuple(np.broadcast_to(np.array(colour, float), 3).tolist())
    rest = specular, roughness, metallic, coat, coat_roughness
    rest += more.get("opacity", 1), more.get("transmission", 0), more.get("clear", 0)
    return MaterialParams(rgb, (0.0, 0.0, 0.0), (more.get("f0", 0.04),) * 3, *map(float, rest))


@compiled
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


def samples(own, wo, square):
    """(N, 3) each: directions and weights."""
    directions, weights = np.zeros((2, len(square), 3))
    _sample_each(own, wo, square, directions, weights)
    return directions, weights


@compiled
def _sample_each(own, wo, square, directions, weights):
    for n in range(len(square)):
        ray = material.sample(own, wo, square[n, 0], square[n, 1])
        add_to_row(directions, n, ray.wi)
        add_to_row(weights, n, ray.weight)


def densities(own, wo, directions):
    pdfs = np.empty(len(directions))
    _pdf_of_each(own, wo, directions, pdfs)
    return pdfs


@compiled
def _pdf_of_each(own, wo, directions, pdfs):
    for n in range(len(directions)):
        pdfs[n] = material.pdf(own, wo, row(directions, n))


def sampled(kernel, sampler, square):
    """The (N, 3) directions that a kernel such as `sky_samples` draws."""
    directions = np.zeros((len(square), 3))
    kernel(sampler, square, directions)
    return directions


def pdfs_at(kernel, sampler, directions):
    pdfs = np.empty(len(directions))
    kernel(sampler, directions, pdfs)
    return pdfs


@compiled
def sky_samples(sky, square, directions):
    for n in range(len(square)):
        add_to_row(directions, n, environment.sample_sky(sky, square[n, 0], square[n, 1]))


@compiled
def disc_samples(sky, square, directions):
    for n in range(len(square)):
        add_to_row(directions, n, environment.sample_disc(sky, square[n, 0], square[n, 1]))


@compiled
def sky_pdfs(sky, directions, pdfs):
    for n in range(len(directions)):
        pdfs[n] = environment.evaluate_sky(sky, row(directions, n))[1]
