"""In a project, a command builds what is due and needed. With --build it uses a copy as it is."""

import json
import re
import shutil
from dataclasses import replace

import numpy as np
import pytest

from cavebake.errors import UserError
from cavebake.pipeline.tasks.on_demand import Updater
from support.project import Project, cavebake, read_exr

PANEL = "panel.p = { corners = [[0.1, 0.3, 0.5], [-0.1, 0.3, 0.5], [-0.1, 0.4, 0.5], [0.1, 0.4, 0.5]], brdf = 0.3, white = 2, resolution = [8, 8] }"
SMALL = "--size", "16x12"


def ran(outcome):
    return set(re.findall(r"^\.  (.*)$", outcome.out + outcome.err, re.MULTILINE))


def with_all_due(project):
    project.edit("uniform = 1", "uniform = 2").edit("fov = 60", "fov = 70")
    project.edit("bands = 2", "bands = 3").edit('"sky.exr"', '"sky.exr"\nnits_per_unit = 7')
    return project.write(
        project.file.read_text() + '[scene.other]\nmesh = "room.obj"\nwindows = "no"'
    )


@pytest.mark.parametrize(
    ("command", "tasks"),
    [
        ("render --light b -o v.exr", {"light:b", "transfer:s"}),
        ("render --pattern grid -o out", {"warp:r/p", "rig:r"}),
        ("view --offscreen --frames 1 --rig r", {"light:a", "warp:r/p", "rig:r"}),
        ("simulate --light b -o v.exr", {"light:b", "warp:r/p", "rig:r"}),
    ],
)
def test_what_is_due_and_needed_and_no_more(built, gl, command, tasks):
    outcome = with_all_due(built).run(*command.split(), *SMALL)
    assert ran(outcome) == {"contents", *tasks}
    assert ".  " not in outcome.out
    assert ran(built.run(*command.split(), *SMALL)) == set()


def test_an_edit_shows_and_a_copy_stays_as_it_is(built, gl, tmp_path):
    before = built.view("--light", "b")
    copy = shutil.copytree(built.build, tmp_path / "node" / "copy")
    built.edit("uniform = 1", "uniform = 2")
    np.testing.assert_array_equal(built.view("--light", "b", "--build", "build"), before)
    np.testing.assert_allclose(built.view("--light", "b"), 2 * before, rtol=0.01)
    assert cavebake(copy, "render", "--light", "b", "--size", "64x48", "-o", "v.exr").status == 0
    np.testing.assert_array_equal(read_exr(copy / "v.exr"), before)


def test_from_a_folder_within_a_project_that_was_never_built(built, gl):
    shutil.rmtree(built.build)
    outcome = cavebake(built.assets, "render", "--pattern", "grid", "-o", "out")
    assert (outcome.status, outcome.out.split()) == (0, ["out/p.png", "out/q.png"])
    assert (built.assets / "out" / "p.png").is_file()


@pytest.mark.parametrize("mistake", [("[light.b]", "[light.b"), ("bands = 2", 'windows = "no"')])
def test_a_failed_build_shows_nothing_and_loses_nothing(built, mistake):
    before = built.artifacts()
    assert "add --build" in built.edit(*mistake).refuses("render", "-o", "v.png")
    assert not (built.root / "v.png").exists()
    assert built.artifacts() == before


def test_a_renamed_scene_is_not_cleared_away(built, gl):
    built.edit("[scene.s]", "[scene.t]").run("render", "--pattern", "grid", "-o", "out")
    assert (built.build / "scenes" / "s" / "transfer.h5").is_file()


def test_a_wrong_option_is_refused_before_the_bake(built):
    outcome = cavebake(with_all_due(built).root, "render", "-o", "v.jpg")
    assert (outcome.status, ran(outcome)) == (1, {"contents"})


def test_a_viewers_key_leads_to_nothing_stale(built):
    folder = Updater(built.edit("bands = 2", "bands = 3").root)([]).pinned()
    assert folder.listed_digest(folder.light("a"))
    with pytest.raises(UserError, match="is out of date"):
        folder.listed_digest(folder.transfer("s"))
    built.bake()
    assert replace(folder, pin=None).listed_digest(folder.transfer("s"))


@pytest.mark.slow
def test_the_studies(built):
    built.edit("bands = 2", f"bands = 2\n{PANEL}")
    first = built.run("legibility", "--light", "b", "--json")
    assert ran(first) == {"contents", "panel:s/p", "transfer:s"}
    second = built.edit("uniform = 1", "uniform = 2").run("legibility", "--light", "b", "--json")
    before, after = (json.loads(each.out)["p"]["reflected"] for each in (first, second))
    assert (ran(second), after) == ({"light:b"}, pytest.approx(2 * before, rel=0.02))
    outcome = cavebake(built.edit("bands = 2", "bands = 3").root, "glare")
    assert ("No glass reflects" in outcome.err, ran(outcome)) == (True, set())


def test_without_the_pipelines_packages(built, gl):
    prelude = "import sys; sys.modules.update(doit=None, pydantic=None, trimesh=None, scipy=None)"
    (built.root / "v.png").touch()
    for options, is_told in ((("--build", "build"), False), ((), True)):
        with built.started("render", *SMALL, "-o", "v.png", *options, prelude=prelude) as render:
            said = render.communicate()[0]
        assert render.returncode == 0, said
        assert ("may be out of date" in said) == is_told


RIG = """
[rig.r]
surface = ["room.obj", { dome = { radius = 0.45, axis = [0, 0, -1], aperture = 20 } }]
viewer = [0, 0.05, 0]
screen_gain = "gain.csv"
projector.p = { size = [40, 70], fov = 60, position = [0, 0, 0], look = [0, 0, -1], response = "response.csv", distortion = [0.1, 0, 0, 0] }
projector.q = { size = [40, 30], fov = 50, position = [0, 0, 0], look = [0.3, 0, -1], gamma = 1.8, white_point = 5000, vignetting = 0.6 }
screen.m = { size = [20, 20], corners = [[-0.4, 0, -0.3], [-0.2, 0, -0.3], [-0.2, 0.2, -0.3], [-0.4, 0.2, -0.3]] }
"""


@pytest.mark.slow
def test_a_copy_is_simulated_without_its_sources(built, gl, tmp_path):
    (built.assets / "gain.csv").write_text("degrees,luminance\n0,1\n60,0.5\n")
    (built.assets / "response.csv").write_text("signal,luminance\n0,1\n128,30\n255,100\n")
    command = "simulate", "--pattern", "grid", "--size", "32x24", "-o", "v.exr"
    built.write(RIG).run(*command)
    expected = read_exr(built.root / "v.exr")
    elsewhere = Project(tmp_path / "elsewhere")
    shutil.move(built.build, elsewhere.build)
    shutil.rmtree(built.assets)
    elsewhere.run(*command, "--build", "build")
    assert (expected > 0).mean() > 0.3
    np.testing.assert_allclose(read_exr(elsewhere.root / "v.exr"), expected, rtol=1e-5)
