"""Lamps against closed forms, in the viewer and in the path tracer; and their dimmers."""

import json

import numpy as np
import pytest

from cavebake import read_artifact
from support.desktop import virtual_display
from support.luminaires import ies, lopsided
from support.meshes import box, floor, quad, sphere, write_obj
from support.project import Project, pixel_rays
from support.scenes import matte, pbr, write_scene
from support.trackers import free_port

pytestmark = pytest.mark.usefixtures("gl")

ABOVE = "eye = [0, 2, 0]\nlook = [0, -1, -0.001]\n"
PLANES, GAMMAS = np.arange(0, 361, 5), np.arange(0, 181, 5)
RAYS = pixel_rays(64, 48, 60, (0, -1, -0.001))
POINTS = RAYS * (-2 / RAYS[..., 1:2]) + [0, 2, 0]


def lamp(name, position, intensity, more=""):
    return f"[scene.s.lamp.{name}]\nposition = {position}\nintensity = {intensity}\n{more}\n"


def on_the_floor(position, candela=lambda ways: 1.0):
    """Its radiance at each pixel, for an albedo of 0.5."""
    offsets = POINTS - position
    ways = offsets / (distances := np.linalg.norm(offsets, axis=2))[..., None]
    return 0.5 / np.pi * candela(ways) * -ways[..., 1] / distances**2


def both(project, *options):
    options = "--fov", 60, *options
    return project.view(*options), project.reference(*options, size="64x48", samples=16)


def off(picture, true):
    return abs(picture - true).mean() / true.mean()


@pytest.fixture(scope="module")
def lit_floor(tmp_path_factory):
    project = Project(tmp_path_factory.mktemp("floor"))
    (project.assets / "a.ies").write_text(ies(PLANES, GAMMAS, lopsided(PLANES, GAMMAS)))
    grid = [(x, z) for x in np.linspace(-1, 1, 10) for z in np.linspace(-1, 1, 10)]
    keys = ABOVE + 'lamp_groups = { ceiling = ["c*"] }\n' + lamp("bulb", [0.3, 0.5, 0], [10, 5, 2])
    keys += lamp("spot", [0, 1, 0], 10, "cone = [20, 40]\nlook = [0.3, -1, 0]")
    keys += lamp("rolled", [0, 1, 0], 50, 'profile = "a.ies"\nroll = 90')
    keys += '[scene.s.lamp.measured]\nposition = [0, 1, 0]\nprofile = "a.ies"\n'
    keys += "".join(lamp(f"c{n}", f"[{x}, 1, {z}]", 1) for n, (x, z) in enumerate(grid))
    write_scene(project, keys, 'uniform = 0\nlamps = { "*" = 0 }', (floor(3), matte(0.5))).bake()
    return project, grid


def measured(ways, roll=0):
    planes, gammas = np.arctan2(-ways[..., 2], ways[..., 0]) - roll, np.arccos(-ways[..., 1])
    return (200 + np.sin(gammas) * (90 * np.cos(planes) + 50 * np.sin(planes))) * (
        1.2 + np.cos(gammas)
    )


def in_the_cone(ways):
    full, none = np.cos(np.radians([20, 40]))
    return 10 * ((ways @ [0.3, -1, 0] / 1.09**0.5 - none) / (full - none)).clip(0, 1) ** 2


@pytest.mark.parametrize(
    ("name", "true"),
    [
        ("bulb", on_the_floor([0.3, 0.5, 0])[..., None] * [10, 5, 2]),
        ("spot", on_the_floor([0, 1, 0], in_the_cone)[..., None]),
        ("measured", on_the_floor([0, 1, 0], measured)[..., None]),
        (
            "rolled",
            on_the_floor([0, 1, 0], lambda w: measured(w, np.pi / 2))[..., None]
            * 50
            / lopsided(PLANES, GAMMAS).max(),
        ),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_the_inverse_square_and_cosine_laws_a_cone_and_a_profile(lit_floor, name, true):
    for picture in both(lit_floor[0], "--lamp", f"{name}=1"):
        assert off(picture, true) < 0.02


def test_a_hundred_lamps_in_one_group(lit_floor):
    project, grid = lit_floor
    true = sum(on_the_floor([x, 1, z]) for x, z in grid)[..., None]
    assert all(off(picture, true) < 0.03 for picture in both(project, "--lamp", "ceiling=1"))
    assert (
        off(project.view("--fov", 60, "--lamp", "ceiling=1", "--reflections", "off"), true) < 0.06
    )


def test_dimmers_are_linear_and_the_last_wins(lit_floor):
    project = lit_floor[0]
    bulb, spot = (project.view("--lamp", f"{name}=1") for name in ("bulb", "spot"))
    mixed = project.view("--lamp", "bulb=9", "--lamp", "spot=0,1,3", "--lamp", "b*=0.25")
    assert off(mixed, 0.25 * bulb + spot * [0, 1, 3]) < 0.005
    assert "Did you mean 'bulb'" in project.refuses("render", "--lamp", "blub=1", "-o", "a.png")
    assert "NAME=LEVEL" in project.refuses("render", "--lamp", "bulb=-1", "-o", "a.png")


def test_a_light_and_a_timeline_dim_with_no_bake(project):
    keys = ABOVE + lamp("bulb", [0, 1, 0], 10)
    write_scene(project, keys, "uniform = 0\nlamps = { bulb = 1 }", (floor(3), matte(0.5))).bake()
    full = project.view()
    timeline = """
        [light.off]
        uniform = 0
        lamps = { bulb = 0, blub = 1 }
        [timeline.fade]
        keys = [{ time = 0, light = "l" }, { time = 4, light = "off" }]
        [timeline.own]
        keys = [{ time = 0, light = "off", lamps = { bulb = 0 } }, { time = 2, lamps = { bulb = [2, 4, 6] } }]
    """
    said = project.edit("lamps = { bulb = 1 }", "lamps = { bulb = 0.5 }" + timeline).bake()
    assert said.ran == {"contents", "light:l", "light:off"}
    assert said.err.count("light.off: no scene has") == 1 and "Did you mean 'bulb'" in said.err
    assert off(project.view(), 0.5 * full) < 1e-3
    assert off(project.view("--timeline", "fade", "--time", 1), 0.375 * full) < 1e-3
    assert off(project.view("--timeline", "own", "--time", 1), full * [1, 2, 3]) < 1e-3


@pytest.mark.slow
def test_a_lamp_in_a_closed_sphere(project):
    """Wherever it is, every bounce after the first is spread evenly."""
    keys = (
        "eye = [0, 0, 0]\nlook = [0, 0, 1]\n"
        + lamp("a", [0, 0, 0], 10)
        + lamp("b", [0, 0, -0.95], 10)
    )
    write_scene(project, keys, "uniform = 0", (sphere(4), matte(0.6))).bake()
    offsets = (rays := pixel_rays(64, 48, 60)) - [0, 0, -0.95]
    near = (offsets * rays).sum(axis=2) / np.linalg.norm(offsets, axis=2) ** 3
    for dimmed, direct in (("b", np.ones((48, 64))), ("a", near)):
        true = 0.6 / np.pi * 10 * (direct[..., None] + 0.6 / 0.4)
        drawn, traced = both(project, "--lamp", f"{dimmed}=0")
        assert off(drawn, true) < 0.03 and traced.mean() == pytest.approx(true.mean(), rel=0.03)


@pytest.mark.slow
def test_a_strip_5_mm_wide_is_smooth_and_as_bright_as_lamberts_formula(project):
    corners = np.array([(-0.5, 0.2, 0.3), (0.5, 0.2, 0.3), (0.5, 0.2, 0.305), (-0.5, 0.2, 0.305)])
    parts = (floor(3), matte(0.5)), (quad(*corners), matte(0))
    write_scene(project, ABOVE + "emission = { m1 = 1000 }", "uniform = 0", *parts).bake()
    rays = pixel_rays(256, 192, 60, (0, -1, -0.001))
    points = rays * (-2 / rays[..., 1:2]) + [0, 2, 0]
    ways = corners - points[..., None, :]
    ways /= np.linalg.norm(ways, axis=3, keepdims=True)
    fans = np.cross(ways, following := np.roll(ways, 1, axis=2))
    arcs = np.arctan2(sines := np.linalg.norm(fans, axis=3), (ways * following).sum(axis=3))
    true = 0.5 * 1000 * abs((arcs * fans[..., 1] / sines).sum(axis=2)) / (2 * np.pi)
    beside = abs(points[..., 2] - 0.336) > 0.05  # the strip itself, as the eye sees it
    for picture in (
        project.view("--fov", 60, size="256x192"),
        project.reference("--fov", 60, size="256x192", samples=64),
    ):
        assert off(picture[beside, 0], true[beside]) < 0.03


def test_shadows_are_sharp_unless_the_lamp_has_a_size(project):
    keys = ABOVE + lamp("point", [-1, 1, 0], 10) + lamp("globe", [-1, 1, 0], 10, "radius = 0.09")
    wall = quad(
        (-0.5, 0, -3), (-0.5, 0, 3), (-0.5, 0.5, 3), (-0.5, 0.5, -3)
    )  # its shadow ends at 0
    write_scene(project, keys, "uniform = 0", (floor(3), matte(0.5)), (wall, matte(0))).bake()

    def penumbra(dimmed):
        row = project.view("--fov", 20, "--lamp", f"{dimmed}=0", size="256x16")[8, :, 0]
        return ((row > 0.05 * row.max()) & (row < 0.7 * row.max()))[:190].sum() * 0.705 / 256

    assert penumbra("globe") < 0.01 and 0.1 < penumbra("point") < 0.2


@pytest.mark.parametrize("roughness", [pytest.param(0.12, marks=pytest.mark.slow), 0.4])
@pytest.mark.slow
def test_glints_are_the_path_tracers(project, roughness):
    keys = ABOVE + "emission = { m1 = 500 }\n" + lamp("bulb", [0.5, 1.5, 0], 3)
    parts = (
        (floor(3), pbr(0.8, 1, roughness)),
        (floor(0.05, 2.2) + np.array([-0.9, 0, 0]), matte(0)),
    )
    write_scene(project, keys, "uniform = 0", *parts).bake()
    for dimmed in ("bulb", "m1"):
        options = "--fov", 40, "--lamp", f"{dimmed}=0"
        drawn = project.view(*options, size="256x192").reshape(24, 8, 32, 8, 3).mean(axis=(1, 3))
        true = project.reference(*options, samples=1024)
        assert drawn.mean() == pytest.approx(true.mean(), rel=0.05) and off(drawn, true) < 0.15


@pytest.mark.slow
def test_a_panel_lights_the_scene_with_its_picture_and_falloff(project):
    from PIL import Image

    Image.new("RGB", (4, 4), "red").save(project.assets / "p.png")
    corners = [[-0.05, 1, -0.05], [0.05, 1, -0.05], [0.05, 1, 0.05], [-0.05, 1, 0.05]]
    keys = f"""eye = [0, 0.9, 0]\nlook = [0, -1, -0.001]\n[scene.s.panel.p]\ncorners = {corners}
        brdf = 0\nwhite = 1000\nblack = 0\nimage = "p.png"\nfalloff = [[0, 1], [45, 0]]"""
    write_scene(project, keys, "uniform = 0", (floor(3), matte(0.5))).bake()
    ways = RAYS * (-0.9 / RAYS[..., 1:2]) + [0, -0.1, 0]
    cosines = 1 / np.linalg.norm(ways, axis=2)
    true = 0.5 / np.pi * 10 * cosines**4 * (1 - np.degrees(np.arccos(cosines)) / 45)
    for picture in both(project):
        assert off(picture[..., 0], true) < 0.03 and picture[..., 1].max() < 0.01 * true.max()
    assert project.edit("white = 1000", "white = 500").bake().ran == {"panel:s/p"}
    assert off(project.view("--fov", 60, "--lamp", "p=2")[..., 0], true) < 0.03


@pytest.mark.slow
def test_the_lamps_of_a_gltf_file(field):
    (project := field("punctual-light")).bake()
    assert project.view("--fov", 10).mean() == pytest.approx(15.9, rel=0.01)
    model = json.loads((path := project.assets / "m.gltf").read_text())
    node = next(node for node in model["nodes"] if "extensions" in node)
    node |= {"rotation": [-(0.5**0.5), 0, 0, 0.5**0.5], "scale": [3, 3, 3]}  # -Z is down
    model["extensions"]["KHR_lights_punctual"]["lights"][0] |= {
        "type": "directional",
        "color": [1, 0.5, 0],
    }
    path.write_text(json.dumps(model))
    project.bake()
    np.testing.assert_allclose(
        project.view("--fov", 40).mean(axis=(0, 1)), np.array([200, 100, 0]) / np.pi, 0.01, 0.01
    )


def test_too_many_groups_are_refused_but_a_models_own_are_joined(project):
    parts = {f"Spot.{n:03}": box((0.05,) * 3, (n / 20 - 0.5, 1, 0)) for n in range(20)}
    write_obj(project.assets / "m.obj", floor=floor(), **parts)
    text = '[scene.s]\nmesh = "m.obj"\nquality = "draft"\nemission = { "Spot*" = 10 }\n'
    too_many = "".join(lamp(f"l{n}", [0, 1, n], 1) for n in range(17))
    assert "17 groups, and the limit is 16" in project.write(text + too_many).refuses("build")
    typo = 'lamp_groups = { a = "Sopt*" }'
    assert "lamp_groups.a: no lamp" in project.write(text + typo).refuses("build", "bake")
    said = project.write(text + lamp("dome", [0, 1, 0], 1)).bake().err
    assert "joined, as 'Spot'" in said
    groups = read_artifact(project.build / "scenes/s/transfer.h5")["lamps"]["groups"]
    assert [group["name"] for group in groups] == ["dome", "Spot"]


def test_false_colour_has_its_scale(lit_floor):
    from matplotlib import colormaps
    from PIL import Image

    project, options = lit_floor[0], ("--lamp", "bulb=1", "--fov", 60)
    project.run(
        "render",
        "--false-colour",
        "--scale",
        "0.01,10",
        "--size",
        "640x480",
        "-o",
        "f.png",
        *options,
    )
    pixels = np.asarray(Image.open(project.root / "f.png"))
    luminance = project.view(*options, size="640x480") @ [0.2126, 0.7152, 0.0722]
    palette = colormaps["turbo"](np.linspace(0, 1, 18), bytes=True)[:, :3]
    assert (pixels == palette[(6 * np.log10(luminance) + 12).astype(int)]).all(axis=2)[
        :, :500
    ].mean() > 0.999
    assert {*map(tuple, palette)} <= {*map(tuple, pixels[:, 550])}
    assert "one view as a .png" in project.refuses("render", "--false-colour", "-o", "f.exr")


@pytest.mark.slow
def test_another_reader_finds_the_glow_in_the_lamp_terms(project):
    """By the formula of docs/artifacts.md. In a closed sphere, it is emission / (1 - albedo)."""
    write_scene(
        project, "eye = [0, 0, 0]\nemission = { m0 = 30 }", "uniform = 0", (sphere(), matte(0.4))
    ).bake()
    baked = read_artifact(project.build / "scenes/s/transfer.h5")
    terms = baked["lamp_terms"].astype(float)
    light = (terms[..., :3] * 2 ** (terms[..., 3:] - 136)).sum(axis=(1, 2))
    assert np.percentile(light, 80) == pytest.approx(50, rel=0.02)
    assert project.view().mean() == pytest.approx(50, rel=0.02)


def test_the_viewers_keys_dim_a_group_on_every_node(lit_floor):
    from cavebake.maths.camera import Viewpoint
    from cavebake.runtime.display.tone import Tone
    from cavebake.runtime.nodes import messages
    from cavebake.runtime.session.selection import select
    from cavebake.runtime.session.state import State
    from cavebake.runtime.viewer.controls import dimmed
    from cavebake.shading.lamps import levels_of

    state, names = State(None, None, Viewpoint(np.zeros(3))), ["a", "b[1]"]
    for key in "o", "k", ",", ",", "j", ",", ".":
        state = dimmed(state, key, names, levels_of(names, state.lamps))
    np.testing.assert_allclose(levels_of(names, state.lamps), [[0, 0, 0], [0.5, 0.32, 0.165]])
    sent = messages.decode(messages.encode("frame", **messages.view_fields(state, Tone())))
    contents = select(lit_floor[0].build).contents
    assert messages.view_from(sent, contents)[0].lamps == state.lamps


@pytest.mark.slow
def test_a_follower_shows_the_leads_dimmer(project):
    """By its own options, its picture would be black."""
    wall = "[rig.r]\nsurface.dome = { radius = 2, aperture = 360 }\nviewer = [0, 0, 0]\n"
    wall += "projector.p = { size = [64, 48], fov = 50, position = [0, 0, 0], look = [0, 0, -1] }"
    keys = "eye = [0, 0, 0]\n" + lamp("a", [0, 0.1, 0], 100)
    write_scene(project, keys, f"uniform = 0\nlamps.a = 0\n{wall}", (sphere(), matte(0.5))).bake()
    address = f"127.0.0.1:{free_port()}"
    leading = "view", "--offscreen", "--size", "16x12", "--lead", address, "--lamp", "a=1"
    assert "Add --scene" in project.refuses(*leading)
    with (
        virtual_display() as desktop,
        project.started(*leading, "--scene", "s"),
        desktop.viewer(project, "--follow", address, "--projector", "p"),
    ):
        desktop.wait_for(lambda picture: (picture[..., 0] > 100).sum() > 2000)


def test_a_lamp_that_is_shut_in_is_named(project):
    keys = ABOVE + lamp("free", [1, 1, 0], 1) + lamp("boxed", [0, 0.5, 0], 1)
    parts = (floor(3), matte(0.5)), (box((0.2,) * 3, (0, 0.5, 0)), matte(0.5))
    said = write_scene(project, keys, "uniform = 0", *parts).bake().err
    assert "No light from 'boxed' reaches the view" in said


@pytest.mark.slow
def test_a_real_key_switches_a_lamp(lit_floor):
    with (
        virtual_display() as desktop,
        desktop.viewer(lit_floor[0], "--size", "400x300", "--lamp", "spot=1") as viewer,
    ):
        desktop.wait_for(lambda picture: picture[:300, :400].max() > 100)
        desktop.send("mousemove 100 100")
        desktop.changes("key o")
        desktop.send("key Escape")
        assert "--lamp bulb=1,1,1" in viewer.communicate(timeout=60)[0]


def test_an_embedding_program_dims_them(lit_floor):
    from cavebake import UserError
    from cavebake.runtime import BakedScene
    from cavebake.runtime.gl.framebuffers import Framebuffer

    scene, target, pictures = BakedScene(lit_floor[0].build), Framebuffer(), []
    projection = [[1, 0, 0, 0], [0, 1, 0, 0], [0, 0, -1, -0.1], [0, 0, -1, 0]]
    for level in (1, (0.5, 2, 0)):
        target.begin((32, 32))
        scene.draw(scene.view, projection, tone_map=False, lamps={"bulb": level})
        pictures.append(target.read())
    assert "ceiling" in scene.lamps and off(pictures[1], pictures[0] * [0.5, 2, 0]) < 1e-3
    with pytest.raises(UserError, match="no dimmer's level"):
        scene.draw(scene.view, projection, lamps={"bulb": -1})
    scene.release()
