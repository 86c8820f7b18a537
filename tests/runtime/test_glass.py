"""Windows that reflect: in the viewer, the bake, the path tracer and `glare`."""

import csv
import json

import numpy as np
import pytest

from support.meshes import floor, quad, sphere
from support.project import Project, cavebake
from support.scenes import matte, write_scene

GLASS = 'windows = ["m0"]\nwindow_ior = 1.5\nwindow_mask = false\n'


def thin_pane(degrees):
    """From Fresnel's equations as a textbook has them."""
    a = np.radians(degrees)
    b = np.arcsin(np.sin(a) / 1.5)
    face = ((np.sin(a - b) / np.sin(a + b)) ** 2 + (np.tan(a - b) / np.tan(a + b)) ** 2) / 2
    return 2 * face / (1 + face)


def raked(offset=0.0):
    """A windscreen, which a level view along Z meets at 60 degrees."""
    corners = [
        (x, 1 + rise / 2, 1 + offset - rise * 0.75**0.5)
        for x, rise in ((-2, -1), (2, -1), (2, 1), (-2, 1))
    ]
    return quad(*corners)


@pytest.fixture(scope="module")
def windscreen(tmp_path_factory):
    """Two skins, over a dashboard of albedo 0.5 that glows at 100 cd/m2."""
    keys = GLASS + "eye = [0, 1, 0]\nlook = [0, 0, 1]\nemission = { m1 = 100 }\n"
    light = "uniform = 0\nlamps = { m1 = 1 }\n[light.day]\nuniform = 1000\nlamps = { m1 = 0 }"
    parts = (np.concatenate([raked(0.01), raked()]), matte(1)), (floor(3), matte(0.5))
    project = write_scene(Project(tmp_path_factory.mktemp("glass")), keys, light, *parts)
    project.bake()
    return project


def glare(project, *options):
    return json.loads(project.run("glare", "--json", *options).out)


@pytest.mark.slow
def test_a_pane_at_60_degrees_counts_once(gl, windscreen):
    assert (share := thin_pane(60)) == pytest.approx(0.164, abs=5e-4)
    dark = "--fov", 2, "--light", "l"
    true = windscreen.reference(*dark).mean()
    assert 100 * share < true < 104 * share  # the pane sends a little back to the dashboard
    assert windscreen.view(*dark).mean() == pytest.approx(true, rel=0.01)
    assert windscreen.view(*dark, "--live").mean() == pytest.approx(true, rel=0.01)
    assert glare(windscreen)["ahead"] == pytest.approx(true, rel=0.01)
    day = "--fov", 2, "--light", "day"
    passing = windscreen.view(*day).mean() - glare(windscreen, "--light", "day")["ahead"]
    assert passing == pytest.approx(1000 * (1 - share), rel=0.01)


@pytest.mark.slow
def test_sky_sun_and_lamps_lose_what_the_pane_reflects(gl, project):
    keys = GLASS + "eye = [0, 0.5, 0]\nlook = [0, -1, 0.01]\n"
    keys += f"[scene.s.lamp.a]\nposition = [{2 * 3**0.5}, 2, 0]\nintensity = 1e6\n"
    light = "uniform = 1000\nlamps = { a = 0 }\n[light.sun]\nsky = { elevation = 20 }\nlamps = { a = 0 }"
    write_scene(project, keys, light, (floor(300, 1), matte(1)), (floor(0.2), matte(0.5))).bake()
    angles = np.radians(degrees := np.arange(0.05, 90, 0.1))
    mean = np.average(thin_pane(degrees), weights=np.sin(2 * angles))
    sky = project.view("--fov", 20).mean()
    assert sky == pytest.approx(500, rel=0.02)  # what it keeps out above, it mirrors from below
    lamp = project.view("--fov", 20, "--lamp", "a=1").mean() - sky
    assert lamp == pytest.approx(0.5 / np.pi * 1e6 * 0.5 / 16 * (1 - thin_pane(60)), rel=0.01)
    options = "--fov", 20, "--light", "sun"
    assert project.view(*options).mean() == pytest.approx(
        project.reference(*options).mean(), rel=0.03
    )
    write_scene(
        project,
        keys,
        light,
        (floor(300, 1), matte(1)),
        (floor(0.2), matte(0.5)),
        (floor(300, -0.1), matte(0)),
    ).bake()
    assert project.view("--fov", 20).mean() == pytest.approx(500 * (1 - mean), rel=0.02)


@pytest.mark.slow
def test_a_curved_pane_mirrors_a_panel_for_each_eye(gl, project):
    dome = sphere(4)[sphere(4).mean(axis=1)[:, 2] > 0.5]
    corners = [[-0.1, -0.3, 0.2], [0.1, -0.3, 0.2], [0.1, -0.1, 0.1], [-0.1, -0.1, 0.1]]
    keys = (
        GLASS
        + f"eye = [0, 0.2, 0.3]\nseats = [[0.2, 0.2, 0.3]]\nlook = [0, -0.3, 1]\n[scene.s.panel.p]\ncorners = {corners}\nbrdf = 0\nblack = 400"
    )
    write_scene(
        project, keys, "uniform = 0", (dome, matte(1), {"NORMAL": dome}), (floor(1, -1), matte(0))
    ).bake()
    pictures = []
    for seat in (0, 1):
        drawn = (
            project.view("--seat", seat, size="256x192").reshape(24, 8, 32, 8, 3).mean(axis=(1, 3))
        )
        pictures.append(true := project.reference("--seat", seat))
        assert true.max() > 25 and abs(drawn - true).sum() < 0.1 * true.sum()
    assert abs(pictures[0] - pictures[1]).sum() > 0.5 * pictures[0].sum()


@pytest.mark.slow
def test_glare_names_its_causes_and_the_contrast_that_is_lost(windscreen):
    found = glare(windscreen, "--road", 50)
    assert found["parts"] == {"mesh 0": 1} and found["lamps"] == {"m1": pytest.approx(1, abs=0.02)}
    reflectance = found["worst_reflected"] / 101
    lost = found["worst_reflected"] / (found["worst_reflected"] + 50 * (1 - reflectance))
    assert found["contrast_lost"] == pytest.approx(lost, rel=0.03)
    assert found["worst_contrast"] == pytest.approx(1 + 4 * (1 - found["contrast_lost"]))
    assert glare(windscreen, "--light", "day")["road"] == pytest.approx(100, rel=0.01)
    assert glare(windscreen, "--lamp", "m1=0.5")["ahead"] == pytest.approx(
        found["ahead"] / 2, rel=0.01
    )
    assert glare(windscreen, "--look", "0,-1,0.1")["ahead"] is None
    assert "scatter in the glass" in windscreen.run("glare").out


@pytest.mark.slow
def test_a_sweep_of_glare_agrees_with_single_suns_and_keeps_its_limits(windscreen, tmp_path):
    box = "--eye-box", "0,1,0", "0.1,1,0"
    said = cavebake(
        windscreen.root, "glare", "--sweep", "--suns", 12, "--csv", "--max-reflected", 900, *box
    )
    rows = [*csv.DictReader(said.out.splitlines())]
    assert said.status == 3 and len(rows) == 36
    assert all((float(r["worst_reflected"]) <= 900) == (r["passes"] == "True") for r in rows)
    row = rows[3]
    windscreen.edit(
        "[light.day]",
        "[light.sun]\nsky = {{ elevation = {elevation}, azimuth = {azimuth} }}\n[light.day]".format(
            **row
        ),
    ).bake()
    single = glare(windscreen, "--light", "sun", "--eye", "0.05,1,0")
    for key in ("ahead", "reflected", "road"):
        assert float(row[key]) == pytest.approx(single[key], rel=0.03)


@pytest.mark.slow
def test_glare_needs_glass_that_reflects(built):
    assert "Add window_ior" in built.refuses("glare")


def test_a_small_pane_straight_ahead_can_fail_a_limit(project):
    keys = GLASS + "eye = [0, 1, 0]\nlook = [0, 0, 1]\nemission = { m1 = 100 }\n"
    small = (raked() - [0, 1, 1]) * 0.02 + [0, 1, 1]
    write_scene(project, keys, "uniform = 0", (small, matte(1)), (floor(3), matte(0.5))).bake()
    assert glare(project)["worst_reflected"] == pytest.approx(100 * thin_pane(60), rel=0.1)
    assert cavebake(project.root, "glare", "--min-contrast", 3).status == 3
