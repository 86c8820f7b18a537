"""No command writes over a source of the project or an input of its own."""

import shutil
import subprocess
import sys

import pytest

from support.files import write_png
from support.project import cavebake
from support.system import REPOSITORY

RIG = """
[rig.r]
surface.plane.corners = [[-3, 0, -3], [3, 0, -3], [3, 3, -3], [-3, 3, -3]]
export = ["png", "mpcdi-a3"]
projector.a = { size = [32, 20], focal = 40, position = [0, 1.5, 0], look = [0, 0, -1] }
"""


def is_spared(project, path, *arguments, folder=None):
    before = path.read_bytes()
    outcome = cavebake(folder or project.root, *arguments)
    return outcome.status == 1 and "left alone" in outcome.err and path.read_bytes() == before


@pytest.mark.parametrize(
    "spelling",
    [
        "assets/sky.exr",
        "./build/../assets/sky.exr",
        "new/../assets/sky.exr",
        "linked/sky.exr",
        "alias.exr",
    ],
)
def test_a_source_however_it_is_spelled(built, spelling):
    sky = built.assets / "sky.exr"
    (built.root / "linked").symlink_to(built.assets)
    (built.root / "alias.exr").symlink_to(sky)
    for command in ("render", "simulate"):
        assert is_spared(built, sky, command, "-o", spelling)


def test_from_outside_the_project_and_with_a_mistake_in_it(built, tmp_path):
    texture = write_png(tmp_path / "elsewhere" / "oak.png")
    (built.assets / "m.mtl").write_text(f"newmtl a\nmap_Kd {texture}\n")
    outside = "render", "--build", built.build, "-o"
    assert is_spared(built, texture, *outside, texture, folder=tmp_path)
    built.edit("[light.b]", "[light.b")
    assert is_spared(built, texture, *outside, texture)
    assert is_spared(built, built.assets / "sky.exr", *outside, "sky.exr", folder=built.assets)


def test_a_folder_of_pictures_with_a_source_in_it(built):
    mask = write_png(built.assets / "masks" / "q.png")
    frame = built.assets / "drive" / "00001.exr"
    frame.parent.mkdir()
    for name in ("00000.exr", "00001.exr"):
        shutil.copy(built.assets / "sky.exr", frame.with_name(name))
    built.write(
        built.file.read_text()
        + '[timeline.t]\nmaps = "Drive/*1.exr"\nkeys = [{ time = 1, heading = 0 }]'
    ).bake()
    built.edit("projector.q = {", 'projector.q = { mask = "masks\\\\q.png",')
    assert is_spared(built, mask, "render", "--rig", "r", "-o", "assets/masks")
    assert not mask.with_name("p.png").exists()
    assert is_spared(
        built, frame, "render", "--timeline", "t", "--format", "exr", "-o", frame.parent
    )


@pytest.mark.parametrize(
    ("victim", "command"),
    [
        ("in/p.png", "render --image in/p.png -o in"),
        ("in/p.png", "simulate --image in/p.png -o in/../in/p.png"),
        ("in/p.png", "simulate --signals in -o in/p.png"),
        ("in/p.png", "calibrate gain in/p.png -o in/p.png"),
        ("assets/cavebake.toml", "calibrate gain in/p.png -o assets/cavebake.toml"),
        ("in/p.png", "calibrate board in --corners 9x7 --square 75 --size 8x8 --plot in/p.png"),
        ("in/t.csv", "calibrate points in/t.csv --size 8x8 --plot in/t.csv"),
        (
            "in/a/left/0.png",
            "calibrate stereo in --cameras in/t.csv --size 8x8 --plot in/a/left/0.png",
        ),
        ("assets/room.obj", "calibrate stereo in --cameras in/t.csv --size 8x8 -o assets/room.obj"),
        ("in/t.csv", "view --offscreen --tracker in/t.csv --log in/t.csv"),
        ("build/lights/a.h5", "view --offscreen --log build/lights/a.h5"),
        ("in/p.png", "patterns --size 8x8 -o new/../in"),
    ],
)
def test_a_commands_own_inputs(built, victim, command):
    for name in ("p.png", "a/left/0.png"):
        write_png(built.root / "in" / name)
    (built.root / "in" / "t.csv").write_text("0,0,0,0\n1,0,0,0\n")
    assert is_spared(built, built.root / victim, *command.split())


@pytest.mark.parametrize(
    ("victim", "command"),
    [
        ("left.csv", "calibrate points in/t.csv --size 8x8 --plot"),
        ("left.png", "calibrate points in/t.csv --size 8x8 --plot"),
        ("left.csv", "calibrate board in --corners 9x7 --square 75 --size 8x8 --plot"),
        ("left.csv", "calibrate stereo in --cameras in/t.csv --size 8x8 --plot"),
        ("left.obj", "calibrate stereo in --cameras in/t.csv --size 8x8 -o"),
        ("left.csv", "calibrate gain in/a/left/0.png -o"),
        ("left.txt", "calibrate gain in/a/left/0.png -o"),
        ("left.csv", "view --offscreen --frames 1 --log"),
        ("left.png", "render -o"),
        ("left.exr", "render -o"),
        ("left.png", "simulate -o"),
        ("left.exr", "reference -o"),
    ],
)
def test_a_file_of_another_kind(built, victim, command):
    write_png(built.root / "in" / "a" / "left" / "0.png")
    for name in ("in/t.csv", victim):
        (built.root / name).write_text("u,v,x,y,z\n0,0,0,0,0\n")
    assert is_spared(built, built.root / victim, *command.split(), victim)


def test_a_new_file_is_named_for_its_kind(built):
    (built.root / "t.csv").write_text("u,v,x,y,z\n")
    said = built.refuses("calibrate", "points", "t.csv", "--size", "8x8", "--plot", "plot.csv")
    assert "End plot.csv in .png" in said


def test_the_photographs_of_one_camera(built):
    photograph = write_png(built.assets / "shots" / "p" / "00.png")
    built.write(built.file.read_text() + '[rig.c]\ncalibration.photographs = "shots"')
    assert is_spared(built, photograph, "render", "--build", "build", "-o", photograph)


def test_an_earlier_picture_is_replaced(built, gl):
    path = write_png(built.assets / "view.png")
    before = path.read_bytes()
    built.run("render", "--size", "8x8", "-o", path)
    assert path.read_bytes() != before


def test_a_retouched_export_that_serves_as_a_mask(project):
    project.write(RIG).run("build", "export")
    mask = project.build / "exports/r/png/a-alpha.png"
    mask.write_bytes(retouched := mask.read_bytes() + b"retouched")
    project.edit("focal =", 'mask = "../build/exports/r/png/a-alpha.png", focal =')
    assert "a-alpha.png is a source of the project" in project.refuses("build", "export")
    shutil.copy(REPOSITORY / "dodo.py", project.root)
    subprocess.run([sys.executable, "-m", "doit", "clean"], cwd=project.root, check=True)
    assert [path.name for path in mask.parent.iterdir()] == [mask.name]
    project.edit('"png", ', "").run("build", "export")
    assert mask.read_bytes() == retouched


def test_an_export_that_is_imported_again_stays_for_good(project):
    project.write(RIG).run("build", "export")
    archive = project.build / "exports/r/r-a3.mpcdi"
    before = archive.read_bytes()
    again = '[rig.again]\nmpcdi = "../build/exports/r/r-a3.mpcdi"'
    project.write(RIG + again).run("build", "export", "bake")
    assert "is a source" in project.edit("focal = 40", "focal = 50").refuses("build", "export")
    assert (
        "Would remove build/exports/r/r-a3.mpcdi\n"
        not in project.write(again).run("build", "-n").out
    )
    project.bake()
    project.run("verify")
    project.write("[light.l]\nuniform = 1").bake()
    assert archive.read_bytes() == before
