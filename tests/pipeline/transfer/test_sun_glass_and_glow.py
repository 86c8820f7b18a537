import numpy as np
import pytest

from support.meshes import area, box, floor, quad, sphere, spoiled, write_obj
from support.project import pixel_rays, sky_directions, write_exr

pytestmark = pytest.mark.usefixtures("gl")

DOWN = "eye = [0, 0.9, 0]\nlook = [0, -1, 0.001]\n"


def sunny(project, towards, keys, quality="draft", **parts):
    """A black sky with a sun of 10 lux; returns the sun's exact direction."""
    directions = sky_directions(512)
    row, column = np.unravel_index((directions @ towards).argmax(), directions.shape[:2])
    sky = np.zeros_like(directions)
    sky[row, column] = 10 / (np.hypot(*directions[row, column, ::2]) * (np.pi / 512) ** 2)
    write_exr(project.assets / "sun.exr", sky)
    write_obj(project.assets / "m.obj", **parts)
    project.write(
        f'[scene.s]\nmesh = "m.obj"\nquality = "{quality}"\n{keys}\n[light.l]\nmap = "sun.exr"'
    ).bake()
    return directions[row, column]


def on_the_floor():
    rays = pixel_rays(64, 48, 90, (0, -1, 0.001))
    return [0, 0.9, 0] - 0.9 * rays / rays[..., 1:2]


def test_a_sharp_shadow_and_the_cosine_law(project):
    # With so little albedo, nothing bounces.
    sun = sunny(
        project, (0.3, 1, 0.1), DOWN + "albedo = 0.001", a=spoiled(floor(2)), b=floor(0.25, y=1)
    )
    for turn, turned_sun in ((0, sun), (180, sun * [-1, 1, -1])):
        outside = abs((on_the_floor() + turned_sun / sun[1])[..., ::2]).max(axis=2) - 0.25
        picture = project.view("--turn", turn)[..., 0] / (0.001 * 10 * sun[1] / np.pi)
        assert (outside < -0.03).sum() > 100
        assert picture[outside < -0.03].max() < 0.002
        np.testing.assert_allclose(picture[outside > 0.03], 1, rtol=0.003)


@pytest.mark.slow
@pytest.mark.parametrize("masked", [True, False])
def test_sun_through_tinted_glass_and_through_a_hole(project, masked):
    room = box((4, 1, 4), (0, 0.5, 0))
    roof = [
        quad((a, 1, -2), (b, 1, -2), (b, 1, 2), (a, 1, 2))
        for a, b in ((-2, -0.4), (-0.2, 0.2), (0.2, 0.6), (0.6, 2))
    ]
    keys = f'windows = ["Glass"]\nwindow_transmittance = [0.9, 0.5, 0.2]\nalbedo = 0.001\nwindow_mask = {str(masked).lower()}'
    walls = np.concatenate([room[room[..., 1].min(axis=1) < 1], roof[0], roof[1], roof[3]])
    sunny(project, (0, 1, 0), DOWN + keys, a=walls, Glass=roof[2])
    x, picture = on_the_floor()[..., 0], project.view() / (0.001 * 10 / np.pi)
    np.testing.assert_allclose(picture[abs(x - 0.4) < 0.16] / [0.9, 0.5, 0.2], 1, rtol=0.01)
    np.testing.assert_allclose(picture[abs(x + 0.3) < 0.06], 0 if masked else 1, atol=0.01)
    assert picture[abs(x) < 0.16].max() < 0.01


@pytest.mark.slow
def test_the_suns_bounce_fills_a_sphere_evenly(project):
    # The flux that enters, E A, leaves a^2 E A / (pi S (1 - a f)) wherever the sun does not fall.
    whole = sphere()
    wall, window = (whole[(whole.mean(axis=1)[:, 1] > 0.6) == is_top] for is_top in (False, True))
    w = area(window) / area(whole)
    a, tint = np.array([0.3, 0.6, 0.8]), np.array([0.5, 0.8, 1.0])
    keys = f'eye = [0, 0, 0]\nlook = [-1, 0.2, 0]\nwindows = ["Glass"]\nalbedo = {a.tolist()}\nwindow_transmittance = {tint.tolist()}'
    sun = sunny(project, (0.2, 1, 0.1), keys, Wall=wall, Glass=window)
    aperture = (
        abs(np.cross(window[:, 1] - window[:, 0], window[:, 2] - window[:, 0]) @ sun).sum() / 2
    )
    expected = a * a * tint * 10 * aperture / (np.pi * area(sphere()) * (1 - a * (1 - w)))
    np.testing.assert_allclose(project.view("--fov", 30).mean(axis=(0, 1)), expected, rtol=0.04)


@pytest.mark.slow
def test_a_small_window_is_aimed_at(project):
    whole = sphere(4)
    pane = whole.mean(axis=1)[:, 1] > 0.99
    w, a = area(whole[pane]) / area(whole), 0.1
    write_obj(project.assets / "m.obj", Wall=whole[~pane], Glass=whole[pane])
    keys = (
        f'eye = [0, 0, 0]\nlook = [0, -1, 1]\nwindows = ["Glass"]\nalbedo = {a}\nquality = "draft"'
        "\nwindow_transmittance = 1"
    )
    project.write(f'[scene.s]\nmesh = "m.obj"\n{keys}').bake()
    assert w < 0.006  # a thousand plain rays would be a third off
    assert abs(project.view() / (a * w / (1 - a * (1 - w))) - 1).mean() < 0.03


@pytest.mark.slow
def test_a_glowing_sphere_and_a_coloured_bounce(project):
    # Inside a closed sphere, with the fraction f emitting E, a wall sends out a f E / (1 - mean a).
    whole = sphere()
    lamp, red = whole.mean(axis=1)[:, 1] > 0.5, whole.mean(axis=1)[:, 1] < -0.5
    path = write_obj(
        project.assets / "m.obj", Lamp=whole[lamp], Red=whole[red], Grey=whole[~lamp & ~red]
    )
    path.write_text("mtllib m.mtl\n" + path.read_text())
    (project.assets / "m.mtl").write_text(
        "newmtl Lamp\nKd 0 0 0\nKe 100 100 100\nnewmtl Red\nKd 0.9 0.1 0.1\nnewmtl Grey\nKd 0.5 0.5 0.5"
    )
    f, r = area(whole[lamp]) / area(whole), area(whole[red]) / area(whole)
    expected = 0.5 * f * 100 / (1 - r * np.array([0.9, 0.1, 0.1]) - (1 - f - r) * 0.5)
    project.write('[scene.s]\nmesh = "m.obj"\nquality = "draft"\neye = [0, 0, 0]').bake()
    np.testing.assert_allclose(project.view("--fov", 30).mean(axis=(0, 1)), expected, rtol=0.02)
    project.edit("eye", "look = [0, 1, 0.01]\nemission = { Lamp = [5, 6, 7] }\neye").bake()
    np.testing.assert_allclose(project.view("--fov", 30) / [5, 6, 7], 1, rtol=1e-3)
    assert "Did you mean 'Lamp'?" in project.edit("Lamp", "Lamb").refuses("build", "bake")


@pytest.mark.slow
def test_what_the_eye_cannot_see_is_lit_and_a_second_seat_refines_it(project):
    write_obj(
        project.assets / "m.obj",
        a=floor(4),
        b=box((0.1, 1, 8), (0, 0.5, 0)),
        c=box((0.4, 0.4, 0.4), (2, 0.2, 0)),
    )
    project.write('[scene.s]\nmesh = "m.obj"\nquality = "draft"\nalbedo = 0.5\neye = [-2, 0.5, 0]')

    def vertices_behind_the_wall():
        project.bake()
        points = project.dataset("scenes/s/transfer.h5", "positions") + project.dataset(
            "scenes/s/transfer.h5", "origin"
        )
        return (np.linalg.norm(points - [2.6, 0, 0], axis=1) < 0.8).sum()

    few = vertices_behind_the_wall()
    # A rig's head can wander where no seat is.
    lens = "size = [64, 48], fov = 90, position = [0, 1, -5], look = [0, -1, 1]"
    rig = f"[rig.r]\nlevelling = 0\nviewer = [0, 0.5, 0]\nsurface.dome = {{ radius = 9, aperture = 360 }}\nprojector.p = {{ {lens} }}\n"
    project.write(f"{rig}{project.file.read_text()}\nlook = [1, 0, 0]").bake()
    drive = project.drives("--rig", "r", "--scene", "s", "--head", "0,1,-5", "--tone-map", "none")
    assert 0.1 < drive["p"].min() < 0.45
    for key in ("seats = [[3, 0.5, 0]]", "walkable = [[-3, 0.4, -1], [3, 0.6, 1]]"):
        project.write(project.file.read_text().partition("\n#")[0] + f"\n#\n{key}")
        assert vertices_behind_the_wall() > 2 * few
