"""A map that states no unit serves pictures of its own light, and nothing that needs cd/m2."""

import re

import numpy as np
import pytest

from cavebake.artifacts.folder import BuildFolder
from cavebake.pipeline.light.bake import bake_light
from cavebake.pipeline.light.daylight import daylight
from cavebake.pipeline.light.level import missing_unit
from cavebake.pipeline.project.light_schema import LightKeys
from cavebake.pipeline.report.page.sections import light_section
from support.panels import glass_room
from support.project import Project, sky_directions, write_exr

LIGHTS = """
[light.bare]
map = "sky.exr"
[light.off]
map = "sky.exr"
lamps = { "*" = 0 }
[timeline.t]
keys = [{ time = 0, light = "off" }, { time = 1, light = "flat", lamps = { "*" = 0 } }]
"""


@pytest.fixture(scope="module")
def room(tmp_path_factory):
    project = glass_room(Project(tmp_path_factory.mktemp("units")))
    write_exr(project.assets / "sky.exr", np.full((8, 16, 3), 0.5))
    project.write(project.file.read_text() + LIGHTS)
    project.edit("albedo = 0", "albedo = 0.5\nwindow_ior = 1.5").bake()
    return project


def proposal_in(message):
    assert "sky.exr does not state how bright it is" in message
    return float(re.search(r"nits_per_unit = ([\d.]+)", message)[1])


@pytest.mark.parametrize(
    "command",
    [
        "legibility --light off",
        "glare --light off",
        "render --light off --false-colour -o a.png",
        "render --light bare -o a.png",
        "render --light off --lamp p=0.1 -o a.exr",
        "render --timeline t --time 0.5 -o a.png",
        "view --light bare --offscreen --frames 1",
        "reference --light bare -o a.exr",
    ],
)
def test_what_needs_the_level_is_refused_with_a_proposal(gl, room, command):
    proposed = proposal_in(room.refuses(*command.split()))
    assert np.pi * 0.5 * proposed == pytest.approx(10_000, rel=0.01)
    assert not [*room.root.glob("a.*")]


def test_the_report_refuses_its_picture_and_claims_no_level(room):
    assert proposal_in(room.refuses("build", "picture:s/bare"))
    section = light_section(BuildFolder(room.build), "bare")
    assert "6,400" in str(section.tables) and "cd/m" not in section.summary


def test_its_light_alone_still_shows(gl, room):
    up = "--look", "0,1,0.01", "--fov", 10
    assert room.view("--light", "off", *up).mean() == pytest.approx(0.5, rel=0.1)
    assert room.view("--light", "bare", "--lamp", "*=0", *up).mean() == pytest.approx(0.5, rel=0.1)


@pytest.mark.slow
def test_an_export_that_mixes_it_with_a_panel_is_refused(project):
    write_exr(glass_room(project).assets / "sky.exr", np.ones((8, 16, 3)))
    project.edit("uniform = 1000", 'map = "sky.exr"')
    project.edit("albedo = 0", 'albedo = 0\nexport = ["gltf"]')
    assert proposal_in(project.refuses("build", "export:s/gltf/flat"))
    project.edit('"sky.exr"', '"sky.exr"\nnits_per_unit = 1').run("build", "export:s/gltf/flat")


def test_a_study_needs_a_light(project):
    text = glass_room(project).file.read_text()
    project.write(text.partition("[light.")[0]).bake()
    assert "no light to judge it in" in project.refuses("legibility")


@pytest.mark.parametrize("elevation", [10, 55])
def test_the_proposal_restores_a_clear_day(elevation):
    sky, sun = daylight(elevation, 70, 3, (0.2, 0.2, 0.2))
    directions = sky_directions(len(sky))
    place = np.unravel_index((directions @ sun.direction).argmax(), sky.shape[:2])
    solid_angle = np.sqrt(1 - directions[place][1] ** 2) * (np.pi / len(sky)) ** 2
    sky[place] += sun.illuminance / solid_angle
    assert missing_unit("a.hdr", sky / 25_000).proposed == pytest.approx(25_000, rel=0.05)


def test_a_black_map_needs_no_unit(tmp_path):
    write_exr(tmp_path / "a.exr", np.zeros((8, 16, 3)))
    assert not bake_light(LightKeys.model_construct(map=tmp_path / "a.exr")).missing_unit
