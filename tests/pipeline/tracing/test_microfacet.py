"""The material's layers against closed forms."""

import numpy as np
import pytest

from cavebake.pipeline.tracing import material, sampling
from cavebake.shading.ggx_albedo import SIDE, ggx_albedos
from support.lobes import bsdf, layers, samples, values, view_at

SQUARE = sampling.unit_cube(1 << 14, 2)


def reflected(own, degrees):
    wo = view_at(degrees)
    return samples(bsdf(own, wo), wo, SQUARE)[1].mean(axis=0)


def test_the_roughest_lobe_keeps_one_less_ln_2_in_a_single_bounce():
    assert ggx_albedos()[-1, SIDE - 1].sum() == pytest.approx(1 - np.log(2), abs=0.001)


@pytest.mark.parametrize("roughness", [0, 0.05, 0.2, 0.45, 0.7, 1])
def test_a_white_metal_returns_all_its_light(roughness):
    for degrees in (0, 40, 70, 85):
        found = reflected(values(metallic=1, roughness=roughness), degrees)
        np.testing.assert_allclose(found, 1, atol=0.01)


def test_no_mixture_of_layers_makes_or_loses_light():
    random = np.random.default_rng(0)
    for specular, roughness, metallic, coat, rough_coat, opacity, clear, view in random.random(
        (40, 8)
    ):
        own = values(
            1,
            specular,
            roughness,
            round(metallic),
            coat,
            rough_coat,
            opacity=opacity,
            transmission=clear,
        )
        total = reflected(own, 85 * view) + layers(own, view_at(85 * view)[1]).passing
        np.testing.assert_allclose(total, 1, atol=0.01)
        assert reflected(own._replace(metallic=metallic), 85 * view).max() < 1.01


@pytest.mark.parametrize("degrees", [0, 30, 60, 80])
def test_smooth_black_glass_follows_fresnel(degrees):
    incident = np.radians(degrees) + 1e-6
    refracted = np.arcsin(np.sin(incident) / 1.5)
    s = np.sin(incident - refracted) / np.sin(incident + refracted)
    p = np.tan(incident - refracted) / np.tan(incident + refracted)
    for own in values(0, roughness=0), values(0, specular=0, coat=1, coat_roughness=0):
        np.testing.assert_allclose(reflected(own, degrees), (s * s + p * p) / 2, rtol=0.005)


def test_a_lobes_peak_is_that_of_its_distribution():
    """Head on it is F0 / (4 pi alpha^2), and a black surface gains next to nothing by rebounds."""
    wo = view_at(0)
    peak = material.evaluate(bsdf(values(0, roughness=0.3), wo), wo, wo)
    np.testing.assert_allclose(peak, 0.04 / (4 * np.pi * 0.09**2), rtol=0.002)


def test_without_specular_or_with_the_index_of_air_it_is_lambertian():
    for own in values(0.5, specular=0), values(0.5, f0=0.0):
        value = material.evaluate(bsdf(own, view_at(80)), view_at(80), view_at(-80))
        np.testing.assert_allclose(value, 0.5 / np.pi * np.cos(np.radians(80)))
