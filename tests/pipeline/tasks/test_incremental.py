import shutil
import subprocess
import sys

import pytest

from support.meshes import box, floor, write_obj
from support.project import Project, sky_directions, write_exr
from support.system import REPOSITORY

TEXT = """
    [scene.s]
    mesh = "m.obj"
    eye = [0, 0.3, 0]
    look = [0, 0, 1]
    quality = "draft"
    bands = 2
    [light.a]
    map = "sky.exr"
    [light.b]
    uniform = 1
    [rig.r]
    surface = "room.obj"
    viewer = [0, 0, 0]
    projector.p = { size = [40, 30], fov = 60, position = [0, 0, 0], look = [0, 0, -1] }
"""
SCENE = {"mesh:s", "transfer:s"}


@pytest.fixture(scope="module")
def original(tmp_path_factory):
    project = Project(tmp_path_factory.mktemp("original")).write(TEXT)
    mesh = write_obj(project.assets / "m.obj", a=floor(), b=box((0.2, 0.2, 0.2), (0, 0.1, 0.5)))
    mesh.write_text("mtllib m.mtl\n" + mesh.read_text())
    (project.assets / "m.mtl").write_text("newmtl a\nKd 0.5 0.5 0.5\n")
    write_obj(project.assets / "room.obj", a=box())
    write_exr(project.assets / "sky.exr", 1 + sky_directions(8))
    assert project.bake().ran == {"contents", *SCENE, "light:a", "light:b", "rig:r"}
    return project


@pytest.fixture
def built(original, tmp_path):
    """A copy in another place, with new times."""
    return Project(shutil.copytree(original.root, tmp_path / "copy", copy_function=shutil.copy))


@pytest.mark.parametrize(
    ("file", "old", "new", "tasks"),
    [
        ("cavebake.toml", "[light.b]", "# a comment\n[light.b]", set()),
        ("cavebake.toml", "uniform = 1", "uniform = 2", {"light:b"}),
        ("cavebake.toml", "fov = 60", "fov = 70", {"rig:r"}),
        ("cavebake.toml", "look = [0, 0, 1]", "look = [1, 0, 1]", {"contents"}),
        ("cavebake.toml", "viewer = [0, 0, 0]", "viewer = [0, 0.1, 0]", {"contents"}),
        ("cavebake.toml", "bands = 2", "bands = 3", {"transfer:s"}),
        ("cavebake.toml", "bands = 2", "bands = 2\nscale = 2", SCENE),
        ("m.mtl", "Kd 0.5", "Kd 0.7", SCENE),
        ("m.obj", "v -1.0", "v -1.5", SCENE),
        ("room.obj", "0.5", "0.6", {"rig:r"}),
    ],
)
def test_an_edit_rebuilds_only_what_depends_on_it(built, file, old, new, tasks):
    path = built.assets / file
    assert old in path.read_text()
    path.write_text(path.read_text().replace(old, new))
    assert built.bake().ran == tasks
    assert built.bake().ran == set()


@pytest.mark.parametrize("jobs", [1, 3])
def test_the_same_input_gives_the_same_bytes(original, built, jobs):
    shutil.rmtree(built.build)
    built.run("build", "bake", "--jobs", jobs)
    assert built.artifacts() == original.artifacts()


def test_a_cut_off_artifact_is_made_again(original, built):
    path = built.build / "lights" / "a.h5"
    path.write_bytes(path.read_bytes()[:3000])
    assert built.bake().ran == {"light:a"}
    assert built.artifacts() == original.artifacts()


def test_the_mesh_target_only_cleans(built):
    shutil.rmtree(built.build)
    assert built.run("build", "mesh").ran == {"contents", "mesh:s"}


def test_plain_doit_agrees(built):
    shutil.copy(REPOSITORY / "dodo.py", built.root)

    def doit(*arguments):
        command = [sys.executable, "-m", "doit", *arguments]
        return subprocess.run(command, cwd=built.root, capture_output=True, text=True, check=False)

    built.edit("uniform = 1", "uniform = 2")
    assert [line for line in doit("bake").stdout.splitlines() if line[0] == "."] == [".  light:b"]
    assert built.bake().ran == set()
    built.edit("uniform", "unifrom")
    failed = doit()
    assert failed.returncode != 0
    assert "Did you mean 'uniform'?" in failed.stderr
    assert "Traceback" not in failed.stderr


def test_the_report_follows_an_edit(built, gl):
    built.run("build")
    assert built.run("build").ran == set()
    assert built.edit("uniform = 1", "uniform = 2").run("build").ran == {
        "light:b",
        "picture:s/b",
        "report",
    }


@pytest.mark.parametrize(("start", "stop"), [("[scene.s]", "[light.a]"), ("[rig.r]", None)])
def test_a_project_of_only_scenes_or_only_rigs(built, gl, start, stop):
    built.write(TEXT[TEXT.index(start) : stop and TEXT.index(stop)])
    built.run("build", "mesh")
    built.run("build")
    assert "data:image" in (built.build / "report" / "index.html").read_text()
