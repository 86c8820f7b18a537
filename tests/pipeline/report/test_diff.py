import json
from dataclasses import replace

import pytest

from cavebake.artifacts import formats, store
from cavebake.pipeline.report.diff.measures import of_contents
from support.project import cavebake

PLANE = """
    [rig.r]
    surface.plane.corners = [[-9, -9, -2], [9, -9, -2], [9, 9, -2], [-9, 9, -2]]
    projector.p = { size = [40, 30], focal = 100, position = [0, 0, 0], look = [0, 0, -1] }
"""


def changes(old, new):
    return json.loads(new.run("diff", old.build, new.build, "--json").out)["changes"]


def test_equal_builds(original, built):
    assert "the same" in built.run("diff", original.root, ".", "--max-light", 0).out


def test_a_projector_moved_by_a_known_number_of_pixels(project, tmp_path):
    project.write(PLANE).bake()
    old = project.build.rename(tmp_path / "old")
    project.edit("position = [0, 0, 0]", "position = [0.06, 0.08, 0]").bake()  # pixels are 2 cm
    assert "5.00 px on average" in project.run("diff", old, "build", "--max-warp", 5.01).out
    assert "rigs/r/p.h5: beyond --max-warp" in project.refuses(
        "diff", old, "build", "--max-warp", 4.99
    )


def test_a_scenes_change_of_light_is_that_of_its_pictures(original, built, gl):
    before = built.view("--light", "b", "--fov", 120)
    (built.assets / "m.mtl").write_text("newmtl a\nKd 0.25 0.25 0.25\n")
    built.bake()
    after = built.view("--light", "b", "--fov", 120)
    surface = (before < 0.99).all(axis=2)
    darker = 100 * (1 - after[surface].mean() / before[surface].mean())
    assert changes(original, built)["scenes/s/transfer.h5"]["light"] == pytest.approx(darker, abs=5)
    assert darker > 40


def test_a_finer_bake_of_the_same_scene_is_a_small_change(original, built):
    built.edit("bands = 2", "bands = 2\nseats = [[0.2, 0.3, 0.1]]").bake()
    assert 0 < changes(original, built)["scenes/s/transfer.h5"]["light"] < 2


def test_what_is_added_or_removed_passes_any_limit(original, built):
    built.edit("[light.b]", "[light.c]").bake()
    found = changes(original, built)
    assert (found["lights/b.h5"]["summary"], found["lights/c.h5"]["summary"]) == (
        "removed",
        "added",
    )
    assert cavebake(built.root, "diff", original.build, ".", "--max-light", 1e6).status == 1
    assert "no manifest.json" in built.refuses("diff", "assets", ".")


def test_contents_that_differ_in_no_setting_say_so(original):
    contents = store.read(original.build / "contents.h5", formats.Contents)
    assert of_contents(contents, contents).words == "nothing changed but its inputs"
    assert "of lights differ" in of_contents(contents, replace(contents, lights=[])).words
