"""The sun's shadows."""

from functools import cache

import numpy as np
import pytest

from cavebake.runtime.scene.shadows import Shadows
from support.meshes import box, floor, quad, sphere
from support.project import Project, pixel_rays, sky_directions, write_exr
from support.scenes import matte, write_scene

pytestmark = pytest.mark.usefixtures("gl")

SUN, RADIUS, ALBEDO = np.array([0, 0.8, 0.6]), 0.03, 0.2
LOOK = (0, -1, 0.001)


@pytest.fixture(scope="module")
def roofed(tmp_path_factory):
    """Each scene is baked once."""

    @cache
    def baked(height, is_cut_out):
        return under_a_roof(Project(tmp_path_factory.mktemp("roof")), height, is_cut_out)

    return baked


def under_a_roof(project, height, is_cut_out):
    """The roof ends at x = 0, or has a hole from there on."""
    sky = np.full((512, 1024, 3), 1e-3)
    sky[sky_directions(512) @ SUN > np.cos(RADIUS)] = 3000
    write_exr(project.assets / "sky.exr", sky)
    roof = quad((0, height, -4), (4, height, -4), (4, height, 4), (0, height, 4)), matte(0)
    if is_cut_out:
        roof = floor(4, height), matte(0, texture={"index": 0}, alphaMode="MASK")
    parts = (floor(4), matte(ALBEDO)), roof
    stripes = np.repeat([[(255, 255, 255, 255), (255, 255, 255, 0)]], 64, axis=1)
    keys = f"eye = [0, 0.5, 0]\nlook = {list(LOOK)}"
    write_scene(project, keys, 'map = "sky.exr"', *parts, images=[stripes]).bake()
    return project


def across_an_edge(project, *options):
    """Where a row of pixels meets the floor, and the share of the sun that each one shows."""
    rays = pixel_rays(96, 32, 60, LOOK)[16]
    row = project.view("--fov", 60, *options, size="96x32").mean(axis=(0, 2))
    return -0.5 * rays[:, 0] / rays[:, 1], row / (ALBEDO * 3000 * RADIUS**2 * SUN[1])


@pytest.mark.parametrize("height", [pytest.param(1, marks=pytest.mark.slow), 4])
def test_a_still_pictures_penumbra_is_the_share_of_the_disc_beyond_the_edge(roofed, height):
    x, shares = across_an_edge(roofed(height, False))
    chord = np.clip(x / (RADIUS * height / SUN[1]), -1, 1)
    segment = (np.arccos(chord) - chord * np.sqrt(1 - chord**2)) / np.pi
    np.testing.assert_allclose(shares, segment, atol=0.07)


@pytest.mark.parametrize(
    ("is_cut_out", "options"), [(False, ["--live"]), pytest.param(True, [], marks=pytest.mark.slow)]
)
def test_the_map_gives_the_shadow_of_a_live_frame_and_of_a_cut_out(roofed, is_cut_out, options):
    x, shares = across_an_edge(roofed(4, is_cut_out), *options)
    away = abs(x) > 0.02
    np.testing.assert_allclose(shares[away], x[away] < 0, atol=0.03)


@pytest.fixture(scope="module")
def half_shaded(tmp_path_factory):
    project = Project(tmp_path_factory.mktemp("half shaded"))
    random = np.random.default_rng(0)
    balls = [0.25 * sphere(4) + [x, 0.25, z] for x, z in random.uniform(-1.5, 1.5, (8, 2))]
    parts = np.concatenate([floor(3), box((2, 0.05, 4), (1, 0.8, 0)), *balls]), matte(0.5)
    keys = "eye = [0, 0.6, -2.5]\nlook = [0, -0.2, 1]"
    write_scene(project, keys, "sky = { elevation = 50, azimuth = 70 }", parts).bake()
    return project


@pytest.mark.parametrize("options", [pytest.param([], marks=pytest.mark.slow), ["--live"]])
def test_sides_in_shade_are_found_and_look_as_they_would_otherwise(
    half_shaded, monkeypatch, options
):
    project = half_shaded
    search = Shadows.sunlit_sides
    found = []
    monkeypatch.setattr(Shadows, "sunlit_sides", lambda *a: found.append(search(*a)) or found[-1])
    picture = project.view(*options, size="320x240")
    assert 0.1 < found[0].mean() < 0.6
    monkeypatch.setattr(Shadows, "sunlit_sides", lambda *_: np.ones_like(found[0]))
    difference = abs(project.view(*options, size="320x240") - picture).max(axis=2)
    assert (difference > 0.01 * picture.mean()).mean() < 1e-3
