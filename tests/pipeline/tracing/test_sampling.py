from dataclasses import replace
from functools import partial

import numpy as np
import pytest
from scipy.stats import chisquare, qmc

from cavebake.artifacts.formats import Light
from cavebake.pipeline.kernels.jit import add_to_row, compiled, row
from cavebake.pipeline.tracing import environment, material, portals, sampling
from cavebake.pipeline.tracing.scene import SurfacePoint
from support import lobes
from support.lobes import disc_samples, pdfs_at, sampled, sky_pdfs, sky_samples

SQUARE = np.random.default_rng(0).random((20_000, 2))


def assert_uniform(a, b):
    counts = np.histogram2d(a, b, 10, [[0, 1], [0, 1]])[0]
    assert counts.sum() == len(a)
    assert chisquare(counts.ravel()).pvalue > 0.001


def around(x, y):
    return np.arctan2(y, x) / (2 * np.pi) % 1


# A kernel's call from Python costs far more than its work, so these make the calls in bulk.
@compiled
def _cosine_directions(normal, square, directions):
    for n in range(len(square)):
        wi = sampling.cosine_direction(normal, (1.0, 0.0, 0.0), square[n, 0], square[n, 1])
        add_to_row(directions, n, wi)


@compiled
def _portal_directions(cones, square, directions):
    for n in range(len(square)):
        add_to_row(directions, n, portals.sample_portals(cones, square[n, 0], square[n, 1]))


@compiled
def _portal_pdfs(cones, directions, pdfs):
    for n in range(len(directions)):
        pdfs[n] = portals.portal_pdf(cones, row(directions, n))


@compiled
def _uniforms(stream, numbers):
    for key in range(len(numbers)):
        numbers[key] = sampling.uniform(key, stream)


@compiled
def _sobol_points(indices, keys, stream, points):
    for n in range(len(points)):
        points[n, 0], points[n, 1] = sampling.sobol_2d(indices[n], keys[n], stream)


def sobol_points(indices, keys, stream):
    indices, keys = np.array(np.broadcast_arrays(indices, keys), np.int64)
    points = np.empty((len(keys), 2))
    _sobol_points(indices, keys, stream, points)
    return points


@pytest.mark.parametrize("normal", [(1.0, 0.0, 0.0), (0.0, 0.0, -1.0), (0.48, -0.6, 0.64)])
def test_cosine_directions(normal):
    directions = sampled(_cosine_directions, normal, SQUARE)
    np.testing.assert_allclose(np.linalg.norm(directions, axis=1), 1, atol=1e-6)
    tangent, bitangent = np.linalg.svd([normal])[2][1:]
    cosine = directions @ normal
    assert_uniform(cosine * abs(cosine), around(directions @ tangent, directions @ bitangent))


def test_sobol_points_are_scipys():
    theirs = qmc.Sobol(4, scramble=False).random(4096)
    np.testing.assert_array_equal(sampling.sobol_bits(4096, 4) / 2**32, theirs)


def assert_drawn_by(directions, density):
    """`density` takes (N, 3) directions. The cells are equal bands and sectors about Y."""

    def cells(some, weights=None):
        places = some[:, 1], around(some[:, 0], some[:, 2])
        return np.histogram2d(*places, 16, [[-1, 1], [0, 1]], weights=weights)[0].ravel()

    even = sampling.even_directions(1 << 18)
    expected = cells(even, density(even)) * 4 * np.pi / len(even)
    counts = cells(directions)
    assert expected.sum() == pytest.approx(1, abs=0.003)
    full = expected * len(directions) > 10
    assert counts[full].sum() > 0.95 * len(directions)
    expected = expected[full] * counts[full].sum() / expected[full].sum()
    assert chisquare(counts[full], expected).pvalue > 0.001


def test_aimed_directions_follow_their_density():
    spheres = np.array([(0, 2, 0, 1.0), (1, 2, 0, 0.8), (0, -9, 0, 1)])
    spheres = np.c_[spheres, [[-1] * 3, [1] * 3, [-1] * 3], np.full((3, 3), 2)]  # one is from afar
    cones = portals.cones_for(spheres)
    portals.aim_at_portals(spheres, (0.0, 0.0, 0.0), (0.0, 1.0, 0.0), cones)
    directions = sampled(_portal_directions, cones, SQUARE)
    assert_drawn_by(directions, partial(pdfs_at, _portal_pdfs, cones))


@pytest.mark.parametrize("degrees", [0, 50, 80])
@pytest.mark.parametrize(
    "own",
    [
        lobes.values(metallic=1, roughness=0.35),
        lobes.values(metallic=1, roughness=1),
        lobes.values(0.1, roughness=0.6, coat=1, coat_roughness=0.35),
    ],
)
def test_a_glossy_materials_directions_follow_its_density(own, degrees):
    bsdf = lobes.bsdf(own, wo := lobes.view_at(degrees))
    assert_drawn_by(lobes.samples(bsdf, wo, SQUARE)[0], partial(lobes.densities, bsdf, wo))


def test_the_skys_and_the_suns_directions_follow_their_densities():
    pixels = np.exp(3 * np.random.default_rng(1).normal(size=(4, 8, 1))).repeat(3, axis=2)
    light = replace(Light.uniform((1, 1, 1)), sky=pixels + 1, sun_radius=0.5)
    sky = environment.Environment.of(light, turn=30)
    assert_drawn_by(sampled(sky_samples, sky, SQUARE), partial(pdfs_at, sky_pdfs, sky))
    x, y, z = sampled(disc_samples, sky, SQUARE).T
    assert_uniform((1 - y) / (1 - np.cos(0.5)), around(x, z))


def test_sphere_directions():
    x, y, z = sampling.sphere_directions(SQUARE).T
    assert_uniform((x + 1) / 2, around(y, z))


def test_hashed_numbers():
    numbers = np.empty((2, 20_000))
    for stream in (0, 1):
        _uniforms(stream, numbers[stream])
    assert_uniform(*numbers)


@pytest.mark.parametrize("key", [0, 7, 1 << 40])
def test_scrambled_points_keep_every_stratum(key):
    points = sobol_points(range(256), key, 3)
    for count in (16, 64, 256):
        for columns in 2 ** np.arange(count.bit_length()):
            cells = np.floor(points[:count] * [columns, count // columns])
            assert len(np.unique(cells, axis=0)) == count


def test_scrambled_points_are_uniform_and_their_streams_independent():
    by_key = sobol_points(5, range(20_000), 0)
    assert_uniform(*by_key.T)
    assert_uniform(*(sobol_points(range(16_384), 1, stream)[:, 0] for stream in (0, 1)))


def test_a_matte_surface_weighs_its_samples_by_evaluate_over_pdf():
    """The shading normal leans 37 degrees, so that (1 - cos) / 2 of its lobe is lost in the face."""
    normal = 0.6, 0.8, 0.0
    albedo = 0.2, 0.5, 0.8
    bsdf = material.Bsdf(
        SurfacePoint((0.0, 0.0, 0.0), (0.0, 1.0, 0.0), normal), (0.0, 0.0, 1.0), albedo, None, None
    )
    samples = [material.sample(bsdf, normal, a, b) for a, b in sampling.unit_cube(4096, 2)]
    np.testing.assert_allclose(
        np.mean([s.weight for s in samples], axis=0), np.multiply(albedo, 0.9), rtol=0.003
    )
    for wi, weight, density in samples[:200]:
        value = material.evaluate(bsdf, normal, wi)
        np.testing.assert_allclose(value, np.multiply(weight, density))
        assert material.pdf(bsdf, normal, wi) == pytest.approx(np.dot(wi, normal) / np.pi)
