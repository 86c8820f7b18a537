"""`cavebake reference` where the answer is known. None of this needs OpenGL."""

import numpy as np
import pytest
import trimesh

from support.meshes import area, box, floor, glazed_sphere, quad, sphere, spoiled, write_obj
from support.panels import glass_room
from support.project import pixel_rays, sky_directions, write_exr

DOWN = "eye = [0, 1, 0]\nlook = [0, -1, 0.001]\n"


def scene(project, keys, light="uniform = 1", **parts):
    write_obj(project.assets / "m.obj", **parts)
    return project.write(f'[scene.s]\nmesh = "m.obj"\n{keys}\n[light.l]\n{light}')


@pytest.mark.parametrize(
    ("masked", "transmittance"),
    [
        pytest.param(True, 1, marks=pytest.mark.slow),
        pytest.param(False, 1, marks=pytest.mark.slow),
        (True, 0.6),
    ],
)
def test_inside_a_sphere_with_a_window_and_a_slit(project, masked, transmittance):
    wall, window, w, s = glazed_sphere()
    a = np.array([0.3, 0.6, 0.9])
    keys = f"""eye = [0, 0, 0]\nlook = [0, -1, 1]\nwindows = ["Glass"]\nalbedo = {a.tolist()}
        window_mask = {str(masked).lower()}\nwindow_transmittance = {transmittance}"""
    scene(project, keys, Wall=spoiled(wall), Glass=spoiled(window))
    expected = a * (transmittance * w + (0 if masked else s)) / (1 - a * (1 - w - s))
    ratio = project.reference("--fov", 60, size="8x6", samples=4096) / expected
    np.testing.assert_allclose(ratio.mean(axis=(0, 1)), 1, rtol=0.005)
    assert abs(ratio - 1).mean() < 0.01


def test_a_small_opening_is_found_by_portals_without_bias(project):
    whole = sphere(4)
    is_open = whole.mean(axis=1)[:, 1] > 0.96
    w = area(whole[is_open]) / area(whole)
    scene(project, "eye = [0, 0, 0]\nlook = [1, -1, 0]\nalbedo = 0.7", a=whole[~is_open])
    ratio = project.reference(size="8x6", samples=1024) / (0.7 * w / (1 - 0.7 * (1 - w)))
    assert ratio.mean() == pytest.approx(1, abs=0.01)
    assert ratio.std() < 0.03  # plain rays alone would leave 0.13


def test_a_white_furnace_and_a_closed_white_room(project):
    cup = sphere()[sphere().mean(axis=1)[:, 1] < 0.9]
    scene(project, "eye = [0, 0, 0]\nalbedo = 1", a=cup)
    assert project.reference(size="8x6", samples=1024).mean() == pytest.approx(1, abs=0.02)
    scene(project, "eye = [0, 0, 0]\nalbedo = 1", a=box())
    assert (
        "wholly black" in project.run("reference", "--size=4x4", "--samples=8", "-o", "a.exr").err
    )


def test_a_glowing_room(project):
    scene(project, "eye = [0, 0, 0]\nalbedo = [0.2, 0.5, 0.8]\nemission = { a = 10 }", a=box())
    np.testing.assert_allclose(project.reference().mean(axis=(0, 1)), [12.5, 20, 50], rtol=0.005)


@pytest.mark.parametrize("turn", [0, 180])
def test_the_sun_in_a_map_casts_a_sharp_shadow(project, turn):
    directions = sky_directions(256)
    sky = np.zeros((256, 512, 3))
    sky[25, 100] = 10 / (np.hypot(*directions[25, 100, ::2]) * (np.pi / 256) ** 2)
    write_exr(project.assets / "sun.exr", sky)
    sun = directions[25, 100] * ([-1, 1, -1] if turn else 1)
    scene(project, DOWN + "albedo = 0.001", 'map = "sun.exr"', a=floor(2), b=floor(0.25, y=1.1))
    rays = pixel_rays(32, 24, 90, (0, -1, 0.001))
    outside = abs((-rays / rays[..., 1:2] + 1.1 * sun / sun[1])[..., ::2]).max(axis=2) - 0.25
    picture = project.reference("--turn", turn)[..., 0] / (0.001 * 10 * sun[1] / np.pi)
    assert (outside < -0.05).sum() > 20 and picture[outside < -0.05].max() < 0.002
    np.testing.assert_allclose(picture[outside > 0.05], 1, rtol=0.01)


def test_a_clear_sky_gives_the_illuminance_of_its_map_and_disc(project):
    scene(project, DOWN + "albedo = 0.5", "sky = { elevation = 40, azimuth = 10 }", a=floor(2))
    picture = project.reference()
    sky, lux, sun = (
        project.dataset("lights/l.h5", n) for n in ("sky", "sun_illuminance", "sun_direction")
    )
    up = sky_directions(len(sky))[..., 1:2]
    expected = (sky * up.clip(0) * np.sqrt(1 - up**2)).sum(axis=(0, 1)) * (
        np.pi / len(sky)
    ) ** 2 + lux * sun[1]
    np.testing.assert_allclose(picture.mean(axis=(0, 1)), 0.5 * expected / np.pi, rtol=0.003)


def test_the_sky_through_both_skins_of_a_pane(project):
    write_exr(project.assets / "sky.exr", 2 + sky_directions(64))
    keys = 'eye = [0, 0, 0]\nwindows = ["Glass"]\nwindow_transmittance = 0.7'
    far = quad((0, -9, -9), (1, -9, -9), (1, -9, -8), (0, -9, -8))
    scene(project, keys, 'map = "sky.exr"', a=far, Glass=box((9, 9, 0.01), (0, 0, 1)))
    np.testing.assert_allclose(
        project.reference(samples=16), 0.7 * (2 + pixel_rays(32, 24, 90)), rtol=0.005
    )


@pytest.mark.slow
def test_a_panel_shows_its_picture_and_reflects_the_room(project):
    ball = trimesh.creation.uv_sphere(1, (48, 48)).triangles[..., [0, 2, 1]]
    is_glass = ball[..., 1].min(axis=1) > 0.7
    write_obj(glass_room(project).assets / "m.obj", roof=ball[is_glass], wall=ball[~is_glass])
    project.edit('["roof", "side"]', '["roof"]\nwindow_transmittance = 1').edit(
        "albedo = 0", "albedo = 0.6"
    ).edit("white = 400", "white = 2.001")
    project.edit("brdf = 0.1", "brdf = { diffuse = 0.1, specular = 0.05 }")
    rim = ball[is_glass][..., 1].min()
    opening = (1 - rim) / 2
    seen = 1 - rim**2
    wall = 0.6 * opening / (1 - 0.6 * (1 - opening))
    project.edit(
        "eye = [0, 0.5, 0.5]\nlook = [0, -1, -1]", "eye = [0, 0.3, 0.6]\nlook = [0, -1, -2]"
    )
    found = project.reference("--fov", 2, size="8x8", samples=512).mean()
    assert found == pytest.approx(
        2 + 1000 * (0.1 * (seen + (1 - seen) * wall) + 0.05 * wall), rel=0.01
    )
