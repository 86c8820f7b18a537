"""Without `window_transmittance`, each pane is the glass that its own material describes."""

import numpy as np
import pytest

from cavebake.pipeline.transfer.glazing import distinct_tints
from support.meshes import floor, quad, write_obj, zone
from support.project import pixel_rays, write_zenith_sun

pytestmark = pytest.mark.usefixtures("gl")

GREEN, DARK = np.array([0.5, 0.9, 0.6]), np.array([0.2, 0.2, 0.3])
HEAD_ON = 2 * 1.52 / (1.52**2 + 1)  # what both faces of a clear pane pass


def glazed(project, keys, light="uniform = 1", **parts):
    write_obj(project.assets / "m.obj", **parts)
    finishes = "".join(
        f"material.{name} = {{ base_colour = {tint.tolist()}, transmission = 1 }}\n"
        for name, tint in {"GlassGreen": GREEN, "GlassDark": DARK}.items()
        if name in parts
    )
    scene = '[scene.s]\nmesh = "m.obj"\nwindows = ["Glass*"]\nquality = "draft"\n'
    project.write(f"{scene}{keys}\n{finishes}[light.l]\n{light}").bake()
    return project


def strips(y, *spans):
    return np.concatenate([quad((a, y, -1), (b, y, -1), (b, y, 1), (a, y, 1)) for a, b in spans])


# Side by side: an opaque material, green with two skins, dark, and dark behind green.
PANES = {
    "GlassOpaque": strips(2, (-0.2, -0.1)),
    "GlassGreen": np.concatenate([strips(y, (-0.1, 0), (0.1, 0.2)) for y in (2, 2.01)]),
    "GlassDark": strips(2.02, (0, 0.2)),
}
TINTS = np.array([[1, 1, 1], GREEN, DARK, GREEN * DARK])


def under_each(picture, fov, look, distance):
    rays = pixel_rays(*picture.shape[1::-1], fov, look)
    x = distance * rays[..., 0] / abs(rays[..., 1])
    return [picture[abs(x - middle) < 0.03].mean(axis=0) for middle in (-0.15, -0.05, 0.05, 0.15)]


@pytest.mark.parametrize(
    ("keys", "expected"),
    [
        ("", TINTS * HEAD_ON),
        pytest.param("window_ior = 1", TINTS, marks=pytest.mark.slow),
        pytest.param("window_transmittance = 0.7", np.full((4, 3), 0.7), marks=pytest.mark.slow),
        pytest.param(
            "window_transmittance = 0.7\nwindow_ior = 1.52",
            np.full((4, 3), 0.7 * HEAD_ON),
            marks=pytest.mark.slow,
        ),
    ],
)
def test_the_sky_and_the_sun_through_each_pane(project, keys, expected):
    write_zenith_sun(project.assets / "sun.exr", 10)
    light = 'uniform = 1\n[light.sun]\nmap = "sun.exr"'
    seat = f"eye = [0, 1, 0]\nlook = [0, 1, 0.001]\nalbedo = 0.001\n{keys}"
    glazed(project, seat, light, Floor=floor(2), **PANES)
    for draw in (project.view, project.reference):
        sky = draw("--fov", 30, "--light", "l", size="96x4")
        np.testing.assert_allclose(under_each(sky, 30, (0, 1, 0.001), 1), expected, rtol=0.01)
    project.edit("look = [0, 1,", "look = [0, -1,").bake()
    for draw in (project.view, project.reference):
        lit = draw("--fov", 30, "--light", "sun", size="96x4") * np.pi / 0.01
        np.testing.assert_allclose(under_each(lit, 30, (0, -1, 0.001), 1), expected, rtol=0.02)


@pytest.mark.slow
def test_a_mirror_shows_the_sky_through_each_pane(project):
    mirror = "material.Floor = { base_colour = 1, metallic = 1, roughness = 0 }"
    keys = f"eye = [0, 1, 0]\nlook = [0, -1, 0.001]\nwindow_ior = 1\n{mirror}"
    glazed(project, keys, Floor=floor(2), **PANES)
    for draw in (project.view, project.reference):
        picture = draw("--fov", 10, size="192x8")
        np.testing.assert_allclose(under_each(picture, 10, (0, -1, 0.001), 3), TINTS, rtol=0.02)


@pytest.mark.slow
def test_inside_a_sphere_with_two_kinds_of_glass(project):
    a, green, dark = 0.7, 0.05, 0.15
    parts = {
        "Wall": zone(2 * dark - 1, 1 - 2 * green),
        "GlassGreen": zone(1 - 2 * green, 1),
        "GlassDark": zone(-1, 2 * dark - 1),
    }
    glazed(project, f"eye = [0, 0, 0]\nalbedo = {a}\nwindow_ior = 1", **parts)
    expected = a * (green * GREEN + dark * DARK) / (1 - a * (1 - green - dark))
    for picture in (project.view("--fov", 50), project.reference("--fov", 50)):
        np.testing.assert_allclose(picture.mean(axis=(0, 1)), expected, rtol=0.015)


@pytest.mark.slow
def test_skylight_takes_the_colour_of_glass_that_is_not_named(project):
    a, w = 0.7, 0.2
    write_obj(project.assets / "m.obj", Wall=zone(-1, 1 - 2 * w), Roof=zone(1 - 2 * w, 1))
    project.write(f"""
        [scene.s]
        mesh = "m.obj"
        eye = [0, 0, 0]
        quality = "draft"
        material.Wall = {{ base_colour = {a} }}
        material.Roof = {{ base_colour = [0.9, 0.5, 0.1], transmission = 1, specular = 0 }}
    """).bake()
    expected = a * w * np.array([0.9, 0.5, 0.1]) / (1 - a * (1 - w))
    np.testing.assert_allclose(project.view("--fov", 50).mean(axis=(0, 1)), expected, rtol=0.015)


@pytest.mark.slow
def test_naming_tinted_glass_keeps_the_cabin_as_dark(field):
    project = field("tinted-glass")
    project.bake()
    named = project.view()
    project.edit("window_ior", "window_transmittance = 0.2\nwindow_ior").bake()
    np.testing.assert_allclose(named, project.view(), rtol=1e-3)
    project.edit('windows = ["Glass"]\nwindow_transmittance = 0.2\nwindow_ior = 1.52', "").bake()
    # A pane has two faces that reflect, and glTF's thin wall has one.
    assert 0.9 < np.median(named / project.view()) < 1


def test_of_too_many_tints_the_most_distinct_are_kept():
    tints = np.array([[0.8, 0.8, 0.8], [0.801, 0.8, 0.8], [0.7, 0.7, 0.7], [0.8, 0.1, 0.1]])
    assert distinct_tints(tints, 16).tolist() == tints[[0, 3, 2]].tolist()
    assert distinct_tints(tints, 2).tolist() == tints[[0, 3]].tolist()
