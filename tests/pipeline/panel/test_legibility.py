import csv
import json
import shutil
import subprocess
import sys

import numpy as np
import pytest
import trimesh

from cavebake.pipeline.studies import panel_view
from cavebake.pipeline.studies.recovery import recovery
from support.meshes import box, floor, write_obj
from support.optics import pane_reflectance
from support.panels import glass_room
from support.project import Project, cavebake, sky_directions, write_exr

SKY_MAP = 'map = "sky.exr"\nnits_per_unit = 1'
NO_GLASS = "albedo = 0", "albedo = 0\nwindow_transmittance = 1"


@pytest.fixture(autouse=True)
def few_samples(monkeypatch):
    """These plain rooms meet their tolerances with an eighth of what a real cabin gets."""
    monkeypatch.setattr(panel_view, "_SAMPLES", panel_view._SAMPLES // 8)


def shared_room(tmp_path_factory, *edits):
    project = glass_room(Project(tmp_path_factory.mktemp("room")))
    for old, new in edits:
        project.edit(old, new)
    project.bake()
    return project


def copy_of(project, tmp_path):
    """An edit of its panel's BRDF or of its lights needs no new bake."""
    return Project(shutil.copytree(project.root, tmp_path / "copy"))


@pytest.fixture(scope="module")
def baked_black_room(tmp_path_factory):
    return shared_room(tmp_path_factory, NO_GLASS)


@pytest.fixture
def black_room(baked_black_room, tmp_path):
    return copy_of(baked_black_room, tmp_path)


@pytest.fixture(scope="module")
def baked_room(tmp_path_factory):
    glossy = "brdf = 0.1", "brdf = { diffuse = 0.01, haze = 0.02, specular = 0.005 }"
    return shared_room(tmp_path_factory, ("albedo = 0", "albedo = 0.5"), glossy)


@pytest.fixture
def room(baked_room, tmp_path):
    return copy_of(baked_room, tmp_path)


def judged(project, *options):
    return json.loads(project.run("legibility", "--json", *options).out)["p"]


def test_a_diffuse_panel_in_a_sphere_with_a_window(project):
    ball = trimesh.creation.uv_sphere(1, (48, 48)).triangles[..., [0, 2, 1]]
    is_glass = ball[..., 1].min(axis=1) > 0.7
    write_obj(glass_room(project).assets / "m.obj", roof=ball[is_glass], wall=ball[~is_glass])
    project.edit('["roof", "side"]', '["roof"]\nwindow_transmittance = 0.8').edit(
        "albedo = 0", "albedo = 0.6"
    ).bake()
    rim = ball[is_glass][..., 1].min()
    opening = (1 - rim) / 2  # its part of the sphere
    seen = 1 - rim**2  # and of the panel's view
    wall = 0.6 * opening / (1 - 0.6 * (1 - opening))
    found = judged(project, "--light", "flat")
    assert found["reflected"] == pytest.approx(0.1 * 800 * (seen + (1 - seen) * wall), rel=0.04)
    assert found["contrast"] == pytest.approx((400 + found["reflected"]) / (2 + found["reflected"]))
    assert found["sources"][found["window"]] == pytest.approx(
        seen / (seen + (1 - seen) * wall), abs=0.02
    )


@pytest.mark.slow
def test_a_mirror_shows_a_known_part_of_the_sky_through_a_named_window(black_room):
    project = black_room
    write_exr(
        project.assets / "sky.exr",
        np.repeat(1000 * (2 + sky_directions(256) @ [[1], [0.5], [-0.3]]), 3, axis=2),
    )
    project.edit("uniform = 1000", SKY_MAP).edit(
        "brdf = 0.1", "brdf.specular = 0.04\nfalloff = [[0, 1], [90, 0.1]]"
    ).bake()
    for eye, window in (([0.05, 0.8, 0.2], "roof (ahead)"), ([-0.8, 0.4, 0], "side (ahead right)")):
        found = judged(project, "--eye", ",".join(map(str, eye)))
        mirror = np.multiply(eye, [-1, 1, -1]) / np.linalg.norm(eye)
        glare = 40 * (2 + mirror @ [1, 0.5, -0.3])
        fade = 1 - 0.01 * np.degrees(np.arccos(mirror[1]))
        assert found["reflected"] == pytest.approx(glare, rel=0.005)
        assert found["contrast"] == pytest.approx(
            (400 * fade + glare) / (2 * fade + glare), rel=0.005
        )
        assert found["window"] == window and found["worst_contrast"] < found["contrast"]


@pytest.mark.parametrize("brdf", ["brdf = 0.1", "brdf = { haze = 0.1, haze_width = 40 }"])
@pytest.mark.slow
def test_a_small_sun_in_a_map_is_not_noisy(black_room, brdf):
    project = black_room
    pixels = np.zeros((256, 512, 3))
    pixels[40, 0] = 1e7
    write_exr(project.assets / "sky.exr", pixels)
    project.edit("uniform = 1000", SKY_MAP).edit("brdf = 0.1", brdf).bake()
    sun = sky_directions(256)[40, 0]
    found = judged(project)
    lux = 1e7 * np.sqrt(1 - sun[1] ** 2) * (np.pi / 256) ** 2 * sun[1]
    half = sun + np.array([0, 1, 1]) / np.sqrt(2)
    rough = np.tan(np.radians(10)) ** 2 / np.log(2)
    square = half[1] ** 2 / (half @ half)
    glossy = np.exp((1 - 1 / square) / rough) / (rough * square**2 * 4 * sun[1] / np.sqrt(2))
    assert found["reflected"] == pytest.approx(
        0.1 / np.pi * lux * (glossy if "haze" in brdf else 1), rel=0.03
    )


@pytest.mark.slow
def test_a_sweep_agrees_with_single_lights(room):
    swept = judged(room, "--sweep", "--suns", 60)
    cases = swept["cases"][::15]
    assert swept["worst_contrast"] == min(case["worst_contrast"] for case in swept["cases"])
    lights = (
        f"[light.n{n}]\nsky = {{ elevation = {c['elevation']}, azimuth = {c['azimuth']} }}\n"
        for n, c in enumerate(cases)
    )
    assert "transfer:s" not in room.write(room.file.read_text() + "".join(lights)).bake().ran
    for number, case in enumerate(cases):
        assert case["reflected"] == pytest.approx(
            judged(room, "--light", f"n{number}")["reflected"], rel=0.03
        )


@pytest.mark.slow
def test_a_day_with_headings_and_eyes(room, monkeypatch):
    monkeypatch.setattr(panel_view.PanelView, "SWEPT_SAMPLES", 256)  # no figure is judged here
    monkeypatch.setattr(panel_view.PanelView, "SWEPT_HITS", 16)
    day = "legibility", "--place", "48,11", "--date", "2025-06-21", "--headings", 4
    rows = [
        *csv.DictReader(
            room.run(*day, "--eye-box", "0,0.4,0.5", "0,0.6,0.5", "--csv").out.splitlines()
        )
    ]
    assert len(rows) == 3 * 4 * 63  # 16 hours of sun
    assert {row["eye_y"] for row in rows} == {"0.4", "0.5", "0.6"}
    noon = [row for row in rows if "T11:15" in row["time"]][:4]
    assert [round(float(row["azimuth"]), -1) % 360 for row in noon] == [180, 90, 0, 270]
    assert float(noon[0]["elevation"]) == pytest.approx(65.4, abs=0.2)


def test_a_limit_comes_from_an_option_or_from_the_project(room):
    box = "--eye-box", "0,0.4,0.5", "0,0.6,0.5"
    rows = [*csv.DictReader(room.run("legibility", *box, "--csv").out.splitlines())]
    assert [row["eye_y"] for row in rows] == ["0.5", "0.4", "0.6"]
    contrast = float(rows[0]["worst_contrast"])
    room.run("legibility", "--min-contrast", 0.98 * contrast)
    assert room.edit("black = 2", f"black = 2\nmin_contrast = {1.02 * contrast}").bake().ran == {
        "panel:s/p"
    }
    outcome = cavebake(room.root, "legibility")
    assert outcome.status == 3 and "beyond its limits" in outcome.out and "never" in outcome.out


@pytest.mark.slow
def test_the_mask_leaves_alone_a_panel_outdoors(project):
    glass_room(project).edit("eye = [0, 0.5, 0.5]", "eye = [0, 1.7, 0.5]\nseats = [[0, 0.5, 0.5]]")
    corners = [[-0.05, 1.2, 0.04], [0.05, 1.2, 0.04], [0.05, 1.2, -0.04], [-0.05, 1.2, -0.04]]
    project.edit("corners = ", f"corners = {corners}\n# ")
    assert judged(project)["reflected"] == pytest.approx(100, rel=0.01)


def test_recovery_takes_longer_after_a_brighter_sky():
    waits = [recovery(sky, 40, 10, 2) for sky in (20, 2e3, 2e4)]
    assert waits[0] == 0 and waits[2] - waits[1] == pytest.approx(0.08 * np.log(10), abs=0.02)
    assert recovery(2e3, 15, 10, 2) is None


@pytest.mark.slow
def test_it_needs_no_opengl(room):
    code = "import sys; from cavebake.cli import main; main(['legibility'], standalone_mode=False); assert 'OpenGL' not in sys.modules"
    subprocess.run([sys.executable, "-c", code], cwd=room.root, check=True, capture_output=True)


def test_a_part_is_the_face_of_it_that_the_eye_sees(project):
    write_obj(
        glass_room(project).assets / "m.obj",
        roof=np.add(floor(), [0, 2, 0]),
        side=np.add(floor(), [0, 3, 0]),
        pod=box((0.3, 0.1, 0.6), (0, 0.42, -0.8)),
    )
    project.edit("corners = ", 'part = "pod"\n# ').bake()
    np.testing.assert_allclose(
        project.dataset("scenes/s/panels/p.h5", "normals"),
        np.tile([0, 0, 1], (30, 40, 1)),
        atol=1e-3,
    )
    np.testing.assert_allclose(
        project.dataset("scenes/s/panels/p.h5", "points")[0, 0], [-0.146, 0.468, -0.5], atol=1e-3
    )


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("eye = [0, 0.5", "eye = [0, -0.1", "scene.s.panel.p: it faces away"),
        ("[-0.05, 0, 0.04], [0.05, 0, 0.04]", "[0.05, 0, 0.04], [-0.05, 0, 0.04]", "corners cross"),
        ("corners = ", 'part = "flor"\n# ', "Did you mean 'floor'"),
        ("brdf = 0.1", "brdf = 4", "scene.s.panel.p.brdf"),
        ("black = 2", "black = 500", "black is not below white"),
    ],
)
def test_mistakes_say_where(project, old, new, words):
    assert words in glass_room(project).edit(old, new).refuses("build", "panel")


def test_data_that_reflects_too_much_is_warned_of(project):
    (glass_room(project).assets / "b.csv").write_text("30,-40,0.5\n30,40,0.5\n")
    assert (
        "reflects 1.57 times"
        in project.edit("brdf = 0.1", 'brdf = "b.csv"').run("build", "panel").err
    )


@pytest.mark.slow
def test_corners_are_in_the_files_own_units(black_room):
    project = black_room
    metres = judged(project)["reflected"]
    project.edit("albedo = 0", "albedo = 0\nscale = 7").bake()
    assert judged(project)["reflected"] == pytest.approx(metres, rel=0.005)


@pytest.mark.slow
def test_lamps_count_and_a_panels_dimmer_scales_it(project):
    lamp = "[scene.s.lamp.dome]\nposition = [0, 0.8, -0.6]\nintensity = 500\n[light.flat]"
    glass_room(project).edit("[light.flat]", lamp).edit("uniform = 1000", "uniform = 0").bake()
    found = judged(project)
    true = 0.1 / np.pi * 500 * 0.8
    assert found["reflected"] == pytest.approx(true, rel=0.01)
    assert found["sources"] == {"lamps": 1} and found["window"] is None
    assert found["lamps"] == {"dome": pytest.approx(1, abs=0.01)}
    dimmed = judged(project, "--lamp", "dome=0.5", "--lamp", "p=0.1")
    assert dimmed["contrast"] == pytest.approx((40 + true / 2) / (0.2 + true / 2), rel=0.01)
    on, off = (judged(project, "--sweep", "--suns", 2, "--lamp", f"dome={x}") for x in (1, 0))
    assert on["cases"][0]["reflected"] - off["cases"][0]["reflected"] == pytest.approx(
        true, rel=0.01
    )


@pytest.mark.slow
def test_a_mirror_shows_a_lamp_by_way_of_a_pane(project):
    """The lamp's image lies as far above the roof as the lamp is below it."""
    lamp = "position = [0, 0.5, -1.5]\nintensity = 500\nradius = 0.08"
    glass_room(project).edit("[light.flat]", f"[scene.s.lamp.up]\n{lamp}\n[light.flat]")
    write_obj(project.assets / "m.obj", floor=floor(3, -0.2), roof=floor(3, 1))
    project.edit('["roof", "side"]', '["roof"]\nwindow_ior = 1.5\nwindow_mask = false')
    project.edit("brdf = 0.1", "brdf.specular = 0.04").edit("uniform = 1000", "uniform = 0").bake()
    cosine = 0.5**0.5
    path = (0.5 + 1.5) / cosine  # from the eye to the image
    panel_solid_angle = 0.1 * 0.08 * cosine / (0.5 / cosine) ** 2
    true = 500 * 0.04 * pane_reflectance(cosine) / path**2 / panel_solid_angle
    assert judged(project, "--lamp", "p=0")["reflected"] == pytest.approx(true, rel=0.03)


@pytest.mark.slow
@pytest.mark.parametrize(
    "sweep", ["--sweep --suns 20", "--place 48,11 --date 2025-06-21 --headings 3"]
)
def test_a_glint_between_the_swept_suns_is_found(black_room, sweep):
    project = black_room
    project.edit("brdf = 0.1", "brdf.specular = 0.01").bake()
    found = judged(project, *sweep.split())
    assert abs(found["elevation"] - 45) < 4 and abs(found["azimuth"] - 180) < 6
    assert (
        found["worst_reflected"] > 1e5 > 100 * np.median([c["reflected"] for c in found["cases"]])
    )
