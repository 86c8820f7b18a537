"""Independent choices of finishes, each with its own bounced light."""

import json

import numpy as np
import pytest

from cavebake import read_artifact
from cavebake.artifacts import store
from cavebake.artifacts.formats import Transfer
from cavebake.artifacts.formats.choice import bounce_gains
from cavebake.pipeline.tracing.baked import TracedTransfer
from cavebake.shading.relight import Lighting
from support.files import Gltf
from support.project import Project
from support.review import SCENE, radiance_in, relative_error, viewer_of, write_room

LAMP = "[scene.s.lamp.a]\nposition = [-1, 2, -1]\nintensity = 2\n"
LIGHTS = "[light.day]\nuniform = 10\nlamps = { a = 0 }\n[light.night]\nuniform = 0\n"
USUAL = (
    "[scene.s.material.Floor]\nbase_colour = 0.15\n[scene.s.material.Walls]\nbase_colour = 0.8\n"
)
OPTIONS = """
[scene.s.option.floor.pale.material.Floor]
base_colour = [0.85, 0.8, 0.7]
[scene.s.option.floor.red.material.Floor]
base_colour = [0.8, 0.05, 0.05]
[scene.s.option.walls.blue.material.Walls]
base_colour = [0.05, 0.12, 0.7]
[scene.s.option.polish.high.material.Floor]
roughness = 0.1
"""
BOTH = "--option=floor=pale", "--option=walls=blue"


@pytest.fixture(scope="module")
def offered(tmp_path_factory, gl):
    project = Project(tmp_path_factory.mktemp("options"))
    write_room(project.assets / "m.obj")
    project.write(SCENE + LAMP + USUAL + OPTIONS + LIGHTS).bake()
    return project


def test_the_gains_are_exact_in_an_integrating_sphere():
    """Two halves of it are repainted."""
    albedos = np.array([[0.2, 0.8], [0.9, 0.8], [0.2, 0.1], [0.9, 0.1]]).mean(axis=1)
    *solved, true = albedos / (1 - albedos)
    first_shares = np.tile(1 - albedos[:3, None], 3)
    np.testing.assert_allclose(solved @ bounce_gains(first_shares[0], first_shares[1:]), true)


def test_a_combination_is_as_if_baked_outright(offered, project):
    write_room(project.assets / "m.obj")
    outright = USUAL.replace("0.15", "[0.85, 0.8, 0.7]").replace("= 0.8\n", "= [0.05, 0.12, 0.7]\n")
    project.write(SCENE + LAMP + outright + LIGHTS).bake()
    for light in ("--light=day", "--light=night"):
        true = project.view(light)
        assert relative_error(offered.view(light, *BOTH), true) < 0.04
        assert relative_error(offered.view(light), true) > 0.5
    np.testing.assert_allclose(offered.reference(*BOTH, samples=16), project.reference(samples=16))


def test_a_red_floor_tints_the_ceiling(offered):
    up = "--look=0.5,1,-3", "--fov=20"
    usual = offered.view(*up, "--option=floor=default").mean(axis=(0, 1))
    red = offered.view(*up, "--option=floor=red").mean(axis=(0, 1))
    assert usual[0] == pytest.approx(usual[1], rel=0.01) and red[0] > 1.5 * red[1]


def test_two_options_may_set_different_keys_of_one_material(offered):
    down = "--look=0,-1,-1", "--fov=40"
    chosen = "--option=floor=red", "--option=polish=high"
    drawn = offered.view(*down, *chosen, size="32x24")
    traced = offered.reference(*down, *chosen, samples=512)
    np.testing.assert_allclose(drawn.mean(axis=(0, 1)), traced.mean(axis=(0, 1)), rtol=0.08)
    assert drawn[..., 1].mean() > 1.2 * offered.view(*down, chosen[0])[..., 1].mean()


def test_the_studies_have_the_viewers_light(offered):
    chosen = ("floor", "pale"), ("walls", "blue")
    transfer = store.read(offered.build / "scenes/s/transfer.h5", Transfer).in_combination(chosen)
    sky = Lighting(read_artifact(offered.build / "lights/day.h5")["coefficients"])
    on_cpu = TracedTransfer(transfer).lit_by(sky, np.full((1, 3), 5.0)).white_radiance
    from dataclasses import replace

    from OpenGL import GL

    with viewer_of(offered.build) as viewer:
        viewer.state = replace(viewer.state, choices=chosen, lamps=(("a", (5.0,) * 3),))
        radiance_in(viewer)
        table = viewer.displays.renderer.scene(viewer.state.scene).lighting[1]["white_radiance"]
        GL.glBindBuffer(GL.GL_COPY_READ_BUFFER, table.buffer.name)
        data = GL.glGetBufferSubData(GL.GL_COPY_READ_BUFFER, 0, table.buffer.size)
    on_gpu = np.frombuffer(data, np.float32).reshape(-1, 4)[:, :3]
    assert abs(on_gpu - on_cpu).mean() < 0.004 * on_cpu.mean()


def test_a_key_changes_a_choice_in_the_next_frame_and_on_followers(offered):
    from cavebake.runtime.display.tone import Tone
    from cavebake.runtime.nodes import messages

    with viewer_of(offered.build) as viewer:
        start = viewer.state.viewpoint
        for key in "uyu":
            viewer.press(key)
        assert viewer.state.viewpoint is start and viewer.state.caption == (("walls", "blue"),)
        shown = radiance_in(viewer)
        sent = json.loads(messages.encode("frame", **messages.view_fields(viewer.state, Tone())))
        viewer.state, _ = messages.view_from(sent, viewer.displays.renderer.selection.contents)
        np.testing.assert_array_equal(radiance_in(viewer), shown)
    assert relative_error(shown, offered.view(*BOTH)) < 0.01


def test_editing_one_choice_keeps_the_rest(project):
    write_room(project.assets / "m.obj")
    project.write(SCENE + USUAL + OPTIONS).bake()
    kept = {*(project.build / ".cache").iterdir()}
    assert "kept: the layout and the sky's light" in project.edit("0.12", "0.3").bake().out
    new = {*(project.build / ".cache").iterdir()} - kept
    assert [path.name.split("-")[0] for path in new] == ["choice"]


def test_a_variant_is_a_choice_and_a_colour_replaces_the_vertices(project, gl):
    model = Gltf()
    colours = [[1, 1, 1, 1], [0.1, 0.1, 0.9, 1]]
    model.json["materials"] = [
        {"name": name, "pbrMetallicRoughness": {"baseColorFactor": own, "metallicFactor": 0}}
        for name, own in zip(("Paint", "Blue paint"), colours, strict=True)
    ]
    model.json["extensions"] = {"KHR_materials_variants": {"variants": [{"name": "Marine"}]}}
    mappings = {"KHR_materials_variants": {"mappings": [{"material": 1, "variants": [0]}]}}
    model.primitive |= {"material": 0, "extensions": mappings}
    model.primitive["attributes"]["COLOR_0"] = model.accessor(np.float32([[0.5, 1, 1]] * 3))
    model.write(project.assets)
    scene = (
        '[scene.s]\nmesh = "m.gltf"\nquality = "draft"\neye = [0.2, 0.2, 1]\nlook = [0, 0, -1]\n'
    )
    options = '[scene.s.option.paint.blue]\nvariant = "Marine"\n'
    options += "[scene.s.option.paint.grey.material.Paint]\nbase_colour = 0.6\n"
    project.write(scene + options).bake()
    for choice, colour in {
        "default": (0.5, 1, 1),
        "blue": (0.05, 0.1, 0.9),
        "grey": (0.6,) * 3,
    }.items():
        view = f"--option=paint={choice}", "--fov=8"
        for picture in (project.view(*view), project.reference(*view, samples=16)):
            np.testing.assert_allclose(picture.mean(axis=(0, 1)), colour, atol=0.04)
    assert "no variant 'Marin'" in project.edit("Marine", "Marin").refuses("build", "bake")


@pytest.mark.parametrize(
    ("more", "words"),
    [
        (
            '[scene.s.option.rug.a.material."F*"]\nbase_colour = 1',
            "both set base_colour of 'Floor'",
        ),
        ("[scene.s.option.floor.default.material.Floor]\nroughness = 1", "as it is described"),
        ("[scene.s.option.floor.a.material.Flor]\nroughness = 1", "Did you mean 'Floor'"),
        ("[scene.s.option.floor.a.material.Floor]\nopacity = 0.5", "a scene of its own"),
        ("[scene.s.option.floor.a]\nvarient = 'a'", "Did you mean 'variant'"),
    ],
)
def test_mistakes_in_the_file(project, more, words):
    write_room(project.assets / "m.obj")
    assert words in project.write(SCENE + OPTIONS + more).refuses("build", "bake")


@pytest.mark.parametrize("command", ["render", "reference"])
def test_mistakes_in_a_command(offered, command):
    for given, words in {"floor=pael": "'pale'", "flor=red": "'floor'", "red": "OPTION="}.items():
        assert words in offered.refuses(command, "--option", given, "-o", "a.exr")
