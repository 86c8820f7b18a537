"""Values that are allowed and almost surely wrong get a warning; sound ones get none."""

import re

import numpy as np
import pytest

from cavebake.pipeline.survey.example_rigs import rig_text
from support.meshes import box, floor, write_obj
from support.project import cavebake, write_exr

ROOM = '[scene.s]\nmesh = "m.obj"\nquality = "draft"\nbands = 2\n'
WALL = """
[rig.r]
surface.plane.corners = [[-3, 0, -3], [3, 0, -3], [3, 3, -3], [-3, 3, -3]]
viewer = [0, 1.6, 0]
projector.p = { size = [64, 40], fov = 50, position = [0, 1.5, 0], look = [0, 0, -1] }
"""
DOME = WALL.replace(
    WALL.split("\n")[2], "surface.dome = { radius = 3, axis = [0, 0, -1], centre = [0, 1.6, 0] }"
)


@pytest.fixture
def room(project):
    whole = box((4, 2.5, 4), (0, 1.25, 0))
    is_pane = whole[:, :, 0].min(axis=1) == 2
    (project.assets / "m.mtl").write_text("newmtl wall\nKd 0.5 0.5 0.5\nnewmtl pane\n")
    mesh = write_obj(project.assets / "m.obj", wall=whole[~is_pane], pane=whole[is_pane])
    mesh.write_text("mtllib m.mtl\n" + mesh.read_text())
    return project


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        # These two take 11 million rays, whatever the room's size.
        pytest.param("", ["has no `windows`"], marks=pytest.mark.slow),
        pytest.param(
            'windows = "pane"\nwindow_transmittance = 0',
            ["window_transmittance is 0"],
            marks=pytest.mark.slow,
        ),
        ('windows = "pane"\nalbedo = 0', ["every surface is black"]),
    ],
)
def test_a_black_view_gets_its_cause(room, gl, keys, words):
    outcome = room.write(f"{ROOM}eye = [0, 1, 0]\n{keys}").bake()
    assert all(part in outcome.err for part in words) and "0.0%" not in outcome.out
    said = room.run("render", "--size", "8x8", "--fov", 30, "-o", "a.png").err
    assert "wholly black" in said and words[0] in said


@pytest.mark.slow
def test_a_sound_room_and_one_that_only_glows_get_no_warning(room):
    sound = ROOM.replace("bands = 2", 'eye = [0, 1, 0]\nwindows = "pane"')
    assert not room.write(sound).bake().err
    assert "black" not in room.write(f"{ROOM}eye = [0, 1, 0]\nemission.pane = 5").bake().err


def test_black_skies_and_a_huge_weld(room, gl):
    write_exr(room.assets / "a.exr", np.zeros((4, 8, 3)))
    said = room.write('[light.a]\nmap = "a.exr"\n[light.b]\nuniform = 0').bake().err
    assert "a.exr is black" in said and "uniform = 0 is black" in said
    assert "The light is black" in room.run("render", "--size", "8x8", "-o", "a.png").err
    assert "1 mm is 0.001" in room.write(f"{ROOM}weld_tolerance = 0.5").run("build", "mesh").err


@pytest.mark.parametrize(
    ("scale", "keys", "words"),
    [
        (
            1000,
            'units = "mm"\neye = [0, 1.2, 0]',
            "1.2 mm from a surface. It is in the mesh file's own coordinates, here mm. If you meant m, write [0, 1200, 0]",
        ),
        (1, "eye = [0, 1, 0]\nseats = [[0, 1200, 0]]", "If you meant mm, write [0, 1.2, 0]"),
    ],
)
def test_an_eye_in_the_wrong_unit(project, scale, keys, words):
    write_obj(project.assets / "m.obj", a=scale * floor(2))
    assert words in project.write(ROOM + keys).bake().err


@pytest.mark.slow
def test_a_vast_ground_raises_no_python_warning(tmp_path):
    cavebake(tmp_path, "init", ".")
    write_obj(tmp_path / "assets" / "ground.obj", ground=floor(45))
    text = (file := tmp_path / "assets" / "cavebake.toml").read_text()
    file.write_text(text.replace('"cabin.glb"', '["cabin.glb", "ground.obj"]'))
    outcome = cavebake(tmp_path, "build", "transfer")  # pytest makes an error of numpy's warning
    assert (outcome.status, "Warning" in outcome.err) == (0, False)


@pytest.mark.parametrize(
    ("rig", "old", "new", "words"),
    [
        (WALL, "[0, 1.6, 0]", "[0, 1600, 0]", "viewer is 1,59"),
        (WALL, "[0, 1.6, 0]", "[0, 1.6, -3]", "viewer is on the screen"),
        (WALL, "[0, 1.6, 0]", "[0, 1.6, -4]", "viewer is behind the screen"),
        (
            DOME.replace("[0, 0, -1], c", "[0, 1, 0], c").replace(
                "look = [0, 0, -1]", "look = [0, 1, -0.1]"
            ),
            "viewer = [0, 1.6, 0]",
            "viewer = [0, 6, 0]",
            "viewer is behind",
        ),
        (WALL, "fov = 50", "fov = 0.87", "If you meant radians, write 49.85"),
        (WALL, "fov = 50", "focal = 3.5", "pixels, not millimetres"),
        (WALL, "fov = 50", "fov = 50, lens_shift = [0, 50]", "not per cent"),
        (DOME, "radius = 3", "radius = 3000", "radius is 3,000 m"),
        (DOME, "radius = 3", "radius = 3, aperture = 3.14", "radians"),
        (WALL, "viewer", "tracker.eye_offset = [0, -50, 20]\nviewer", "1 mm is 0.001"),
        (WALL, "viewer", "tracker.smoothing = 30\nviewer", "lags by 30 s"),
    ],
    ids=lambda value: value[:24],
)
def test_slips_in_a_rig_in_a_new_build_and_after_an_edit(project, rig, old, new, words):
    assert words in project.write(rig.replace(old, new)).bake().err
    assert not project.write(rig).bake().err
    assert words in project.edit(old, new).bake().err


def test_rear_projection_is_sound(project):
    rear = WALL.replace("[0, 1.5, 0], look = [0, 0, -1]", "[0, 1.5, -6], look = [0, 0, 1]")
    assert not project.write(rear).bake().err


@pytest.mark.slow
def test_the_example_rigs_are_sound(project):
    for name in ("cave", "starcave", "dome"):
        text = re.sub(
            r"size = \[(\d+), (\d+)\]",
            lambda m: f"size = [{int(m[1]) // 40}, {int(m[2]) // 40}]",
            rig_text(name),
        )
        assert not project.write(text).bake().err


@pytest.mark.parametrize(
    ("option", "words"),
    [
        ("--head=0,1600,0", "m from a screen"),
        ("--head=0,1.6,-3", "on the screen"),
        ("--head=0,1.6,-3.5", "behind the screen"),
        ("--head=1,1.2,-2.5", ""),
    ],
)
def test_a_head_in_the_wrong_place(project, gl, option, words):
    project.write(WALL).bake()
    said = project.run("render", option, "-o", "out").err
    assert words in said and bool(said) == bool(words)


def test_a_fov_in_radians_on_the_command_line(built, gl):
    for command in ("render", "simulate"):
        assert "radians" in built.run(command, "--fov", 0.87, "--size", "8x8", "-o", "a.png").err


def test_a_unix_time_in_a_timeline(project, gl):
    keys = '{ time = 1718000000, light = "a" }, { time = 1718000010, light = "b" }'
    text = f"[light.a]\nuniform = 1\n[light.b]\nuniform = 3\n[timeline.t]\nkeys = [{keys}]"
    assert "not Unix times" in project.write(text).bake().err
    assert "not Unix times" in project.refuses("render", "--timeline", "t", "-o", "frames")
    assert project.view("--timeline", "t", "--time", 1718000005) == pytest.approx(2)


def test_the_longest_names_and_numbers(project):
    name = "\u8eca" * 80
    rig = WALL.replace("rig.r", f'rig."{name}"').replace(
        "projector.p", f'export = ["png", "mpcdi-a3"]\nprojector."{name}"'
    )
    project.write(f'[light."{name}"]\nuniform = 1\n{rig}').run("build", "bake", "export")
    assert (project.build / "lights" / f"{name}.h5").is_file()
    assert "too long" in project.edit(name, "\U00020000" * 80).refuses("build", "bake")
    assert "line 2 has a number of 5,000 digits" in project.write(
        f"[light.a]\nuniform = {'9' * 5000}"
    ).refuses("build")
    assert "a huge number" in project.write(f"[light.a]\nuniform = 0x{'9' * 5000}").refuses("build")


def test_out_of_memory_names_a_key_that_the_task_has(project, monkeypatch):
    monkeypatch.setattr("cavebake.pipeline.rig.maps.bake.bake_warp", lambda *_: np.empty(1 << 50))
    said = project.write(WALL).refuses("build", "bake")
    assert "out of memory" in said and "`size`" in said and "quality" not in said
