"""Whatever a reader opens, or looks for and misses, is a source."""

import json
import shutil
import subprocess
import sys

import pytest
from PIL import Image

from cavebake.pipeline.importers.meshes import obj
from support.files import write_png
from support.project import Project, cavebake


def due(project):
    tasks = json.loads(project.run("build", "mesh", "--dry-run", "--json").out)["tasks"]
    return {task["name"] for task in tasks if task["status"] == "due"}


@pytest.fixture
def textured(built):
    (built.assets / "m.mtl").write_text("newmtl a\nmap_Kd C:\\art\\oak.png\n")
    built.run("build", "mesh")
    return built


def test_a_usd_texture_that_the_fallback_finds(field):
    project = field("usd-texture-stale")
    texture = project.assets / "textures" / "oak.png"
    before = texture.read_bytes()
    assert "is a source" in project.refuses("reference", "-o", link_to(texture, project))
    project.run("build", "mesh")
    assert "is a source" in project.refuses("reference", "-o", "link.exr")
    assert (texture.read_bytes(), due(project)) == (before, set())
    shutil.copy(project.assets / "blue.png", texture)
    assert project.run("build", "mesh").ran == {"mesh:s"}


def link_to(path, project):
    (project.root / "link.exr").symlink_to(path)
    return "link.exr"


@pytest.mark.parametrize("place", ["oak.png", "textures/oak.png", "Maps/OAK.PNG"])
def test_a_missing_texture_that_turns_up(textured, place):
    write_png(textured.assets / "unrelated.png")
    assert due(textured) == set()
    write_png(textured.assets / place)
    assert due(textured) == {"mesh:s"}


def test_a_twin_of_the_model_with_other_materials(textured):
    (textured.assets / "twin").mkdir()
    for name in ("m.obj", "m.mtl"):
        shutil.copy(textured.assets / name, textured.assets / "twin")
    assert due(textured.edit('"m.obj"', '"twin/m.obj"')) == set()
    write_png(textured.assets / "twin" / "oak.png")
    assert due(textured) == {"mesh:s"}


def test_a_copy_of_the_project_follows_its_own_files(field, tmp_path):
    project = field("usd-texture-stale")
    project.run("build", "mesh")
    copy = Project(shutil.copytree(project.root, tmp_path / "deeper" / "copy"))
    assert due(copy) == set()
    shutil.copy(copy.assets / "blue.png", copy.assets / "textures" / "oak.png")
    assert due(copy) == {"mesh:s"}


def test_a_model_is_read_once_for_an_edit_and_never_without(textured, monkeypatch):
    read = obj.read
    names = []
    monkeypatch.setattr(obj, "read", lambda path: names.append(path.name) or read(path))
    textured.run("build", "mesh")
    (textured.root / "old.exr").write_text("mine")
    assert cavebake(textured.root, "reference", "-o", "old.exr").status == 1
    assert names == []
    write_png(textured.assets / "oak.png")
    textured.run("build", "mesh")
    assert names == ["m.obj"]
    (textured.build / ".work" / "memos" / "side-files.json").write_text("damaged")
    assert textured.run("build", "mesh").ran == set()


SPY = """
import json, os, sys
opened = set()
sys.addaudithook(lambda event, details: event == "open" and opened.add(str(details[0])))
from cavebake.pipeline.tasks.plan import Plan
from cavebake.pipeline.tasks.running import run_build
assert run_build(["mesh", "light", "rig"])["ok"]
known = {os.path.abspath(path) for path in Plan().files.signatures}
print(json.dumps([[*map(os.path.abspath, opened)], [*known]]))
"""


@pytest.mark.slow
def test_every_file_that_a_build_opens_is_among_its_sources(textured):
    """Python's audit hook sees each `open`, whether or not a reader declares it."""
    write_png(textured.assets / "tex" / "oak.png")
    Image.new("L", (40, 30), 255).save(textured.assets / "mask.png")
    (textured.assets / "gain.csv").write_text("degrees,luminance\n0,1\n60,0.5\n")
    textured.edit(
        "projector.q = {", 'screen_gain.table = "gain.csv"\nprojector.q = { mask = "mask.png",'
    )
    shutil.rmtree(textured.build)
    done = subprocess.run([sys.executable, "-c", SPY], cwd=textured.root, capture_output=True)
    assert done.returncode == 0, done.stderr
    opened, known = map(set, json.loads(done.stdout.splitlines()[-1]))
    ours = {path for path in opened if path.startswith(str(textured.assets))}
    assert len(ours) == 8
    assert ours - known == {str(textured.file)}
