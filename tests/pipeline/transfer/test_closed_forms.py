"""Through the whole path: project file, bake, GPU, EXR."""

import numpy as np
import pytest

from support.meshes import box, floor, glazed_sphere, quad, spoiled, write_obj
from support.project import pixel_rays, sky_directions, write_exr

pytestmark = pytest.mark.usefixtures("gl")

ABOVE = "eye = [0, 1, 0]\nlook = [0, -1, 0.01]\n"


def bake(project, keys, light="uniform = 1", quality="draft", **parts):
    write_obj(project.assets / "m.obj", **parts)
    project.write(
        f'[scene.s]\nmesh = "m.obj"\nquality = "{quality}"\n{keys}\n[light.l]\n{light}'
    ).bake()
    return project


@pytest.mark.parametrize("quality", ["draft", pytest.param("quick", marks=pytest.mark.slow)])
def test_an_unshadowed_plane(project, quality):
    bake(project, ABOVE + "albedo = [0.2, 0.5, 0.8]", "uniform = 3", quality, a=spoiled(floor(2)))
    np.testing.assert_allclose(project.view() / [0.6, 1.5, 2.4], 1, rtol=0.01)


@pytest.mark.parametrize(
    "bands", [2, pytest.param(3, marks=pytest.mark.slow), pytest.param(9, marks=pytest.mark.slow)]
)
@pytest.mark.parametrize("side", [1, -1])
def test_each_side_of_a_sheet_has_its_own_light(project, bands, side):
    # Under the light 1 + d, a white surface with the normal n sends out 1 + 2 n / 3.
    write_exr(project.assets / "sky.exr", 1 + sky_directions(64))
    keys = f"eye = [{side}, 0, 0]\nlook = [{-side}, 0, 0]\nalbedo = 1\nbands = {bands}"
    wall = quad((0, -2, -2), (0, 2, -2), (0, 2, 2), (0, -2, 2))
    bake(project, keys, 'map = "sky.exr"', a=spoiled(wall))
    np.testing.assert_allclose(project.view() / [1 + side * 2 / 3, 1, 1], 1, rtol=0.03)
    # Turned, the light's +Z lies along +X.
    np.testing.assert_allclose(project.view("--turn", 90) / [1, 1, 1 + side * 2 / 3], 1, rtol=0.03)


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
    bake(project, keys, Wall=spoiled(wall), Glass=spoiled(window))
    expected = a * (transmittance * w + (0 if masked else s)) / (1 - a * (1 - w - s))
    ratio = project.view("--fov", 60) / expected
    assert s / w > 0.08  # or the mask could be wrong unnoticed
    np.testing.assert_allclose(ratio.mean(axis=(0, 1)), 1, rtol=0.01)
    assert abs(ratio - 1).mean() < 0.03


@pytest.mark.slow
def test_the_mask_leaves_the_outside_lit_in_the_open(project):
    wall, window, _, _ = glazed_sphere()
    keys = 'look = [0, 0.5, -1]\nwindows = ["Glass"]\nalbedo = 0.5\nwindow_mask = true'
    bake(project, keys, Wall=wall, Glass=window)
    np.testing.assert_allclose(project.view("--fov", 60)[20:28, 28:36], 0.5, rtol=0.03)


def test_a_buried_vertex_leaks_no_shadow(project):
    # The floor's only corners lie inside four low blocks.
    blocks = [box((0.2, 0.004, 0.2), (x, 0, z)) for x in (-1, 1) for z in (-1, 1)]
    bake(project, ABOVE + "albedo = 0.5", a=floor(), b=np.concatenate(blocks))
    np.testing.assert_allclose(project.view("--fov", 80, size="64x64"), 0.5, rtol=0.03)


def test_the_shadow_of_a_black_wall(project):
    # Beside a long wall of height 1, the floor at x sees (1 + x / sqrt(1 + x^2)) / 2 of the sky.
    (project.assets / "m.mtl").write_text("newmtl a\nKd 1 1 1\nnewmtl b\nKd 0 0 0\n")
    wall = quad((0, 0, -40), (0, 1, -40), (0, 1, 40), (0, 0, 40))
    path = write_obj(project.assets / "m.obj", a=floor(2) + np.array([2, 0, 0]), b=wall)
    path.write_text("mtllib m.mtl\n" + path.read_text())
    project.write(
        '[scene.s]\nmesh = "m.obj"\nquality = "draft"\neye = [1.1, 1, 0]\nlook = [0, -1, 0.01]'
    )
    project.bake()
    rays = pixel_rays(64, 48, 90, (0, -1, 0.01))
    x = 1.1 - rays[..., 0] / rays[..., 1]
    np.testing.assert_allclose(project.view()[..., 1], (1 + x / np.hypot(1, x)) / 2, rtol=0.03)


def test_the_sky_through_both_skins_of_a_pane_is_dimmed_once(project):
    keys = 'eye = [0, 0, 0]\nwindows = ["Glass"]\nwindow_transmittance = 0.7\nwindow_mask = false'
    bake(project, keys, a=floor(y=-5), Glass=box((9, 9, 0.01), (0, 0, 1)))
    np.testing.assert_allclose(project.view(), 0.7, rtol=1e-3)
