"""The simulator against closed forms, and then the bake's maps against the simulator."""

import shutil
import tomllib

import numpy as np
import pytest
from PIL import Image

from cavebake.pipeline.survey.example_rigs import rig_text
from support.optics import toml_of
from support.project import pixel_rays, read_exr
from support.system import FIXTURES

pytestmark = pytest.mark.usefixtures("gl")

LUMINANCE = [0.2126, 0.7152, 0.0722]
WALL = "[rig.r]\nviewer = [0, 0, 0]\nsurface.plane.corners = [[-5, -5, -2], [5, -5, -2], [5, 5, -2], [-5, 5, -2]]\n"
THREE = """
projector.a = { size = [640, 480], fov = 60, position = [-0.6, 0, 0], look = [-0.1, 0, -1], black_level = 0.002, lumens = 2500 }
projector.b = { size = [800, 600], fov = 70, position = [0.7, 0.1, -0.2], look = [0, 0, -1], black_level = 0.001, gamma = 2.6, white_point = 8000, vignetting = 0.8 }
projector.c = { size = [640, 480], lens = "fisheye", fov = 60, image_circle = 50, position = [0, 0.3, 0], look = [0, 0, -1], response = "response.csv" }
"""


def seen(project, *options, size="120x40", fov=60):
    project.run("simulate", "--size", size, "--fov", fov, "-o", "seen.exr", *options)
    return read_exr(project.root / "seen.exr")


def spread(nits):
    return 1 - nits.min() / nits.max()


def test_light_lands_where_rays_traced_from_the_lens_land(project):
    keys = {
        "size": [400, 400],
        "lens": "fisheye",
        "focal": 140,
        "position": [0.3, 0, -1],
        "look": [0.2, 0.1, -1],
    }
    project.write(f"{WALL}[rig.r.projector.p]\nlumens = 1000\n{toml_of(keys)}")
    signal = np.zeros((400, 400), np.uint8)
    signal[150:260, 100:190] = 255
    signal[200:, 210:] = 128
    Image.fromarray(signal).save(project.root / "p.png")
    nits = seen(project, "--signals", ".", size="240x240", fov=90)[..., 1]
    v, u = (np.mgrid[:2400, :2400] + 0.5) / 6 - 200
    angle = np.hypot(u, v) / 140
    forward = np.array(keys["look"]) / np.linalg.norm(keys["look"])
    right = np.cross(forward, [0, 1, 0]) / np.hypot(forward[0], forward[2])
    aside = (u[..., None] * right + v[..., None] * np.cross(forward, right)) / np.hypot(u, v)[
        ..., None
    ]
    rays = np.sin(angle)[..., None] * aside + np.cos(angle)[..., None] * forward
    lumens = (signal.repeat(6, 0).repeat(6, 1) / 255) ** 2.2 * 1000 / 2400**2 * (rays[..., 2] < 0)
    x, y, _ = (keys["position"] - rays / rays[..., 2:]).reshape(-1, 3).T
    lux = np.histogram2d(-y, x, 8, [[-2, 2]] * 2, weights=lumens.ravel())[0] / 0.5**2
    np.testing.assert_allclose(
        nits.reshape(8, 30, 8, 30).mean(axis=(1, 3)), lux / np.pi, atol=0.01 * lux.max() / np.pi
    )


def three_projectors(project, keys=""):
    (project.assets / "response.csv").write_text(
        "code,cd/m2\n0,0.3\n32,2\n64,9\n128,55\n192,140\n255,200\n"
    )
    project.write(WALL + keys + THREE).bake()


@pytest.mark.parametrize("mode", ["smooth", pytest.param("distance", marks=pytest.mark.slow)])
def test_white_and_black_are_even_across_overlaps(project, mode):
    three_projectors(project, f'levelling = 0.8\nblend = "{mode}"')
    assert spread(seen(project, "--pattern", "white", "--no-blend")[..., 1]) > 0.6
    white = seen(project, "--pattern", "white")
    assert max(spread(white[..., channel]) for channel in range(3)) <= 0.01
    plain, lifted = (
        seen(project, "--pattern", "black", *more, size="60x20") @ LUMINANCE
        for more in (["--no-blend"], [])
    )
    assert spread(plain) > 0.6 and spread(lifted) < 0.02
    assert lifted.max() < 0.01 * white.mean()


def test_levelling_gives_up_no_more_than_its_limit(project):
    lens = 'projector.p = { size = [200, 200], lens = "fisheye", fov = 130, image_circle = 130, position = [0, 0, 0], look = [0, 0, -1] }'
    project.write(f"{WALL}levelling = 0.25\n{lens}").bake()
    lit = project.dataset("rigs/r/p.h5", "blend") > 0
    assert project.drives("--pattern", "white")["p"][lit].mean() == pytest.approx(0.75, abs=0.005)


def test_smooth_shares_have_no_crease_and_favour_finer_pixels(project):
    pair = "projector.a = {{ size = [400, 300], fov = 60, position = [-0.5, 0, 0], look = [0, 0, -1] }}\nprojector.b = {{ size = {}, fov = 60, position = [0.5, 0, 0], look = [0, 0, -1] }}"
    bends = {}
    middles = {}
    for mode, size in (("smooth", [400, 300]), ("distance", [400, 300]), ("smooth", [800, 600])):
        project.write(f'{WALL}blend = "{mode}"\n{pair.format(size)}').bake()
        row = project.dataset("rigs/r/a.h5", "blend")[150]
        bends[mode, size[0]] = abs(np.diff(row, 2)).max()
        middles[mode, size[0]] = row[286]
    assert bends["smooth", 400] < 0.1 * bends["distance", 400]
    assert middles["smooth", 400] == pytest.approx(0.5, abs=0.01)
    assert middles["smooth", 800] == pytest.approx(0.2, abs=0.01)  # four times the pixels


def test_eyes_blend_apart_and_a_mask_hands_over(project):
    table = "projector.{} = {{ size = [200, 100], fov = 60, position = [0, 0, 0], look = [0, 0, -1], {} }}\n"
    mask = np.full((100, 200), 255, np.uint8)
    mask[:30, :50] = 0
    Image.fromarray(mask).save(project.assets / "mask.png")
    project.write(
        WALL
        + table.format("r", 'eye = "right"')
        + table.format("a", 'eye = "left", mask = "mask.png"')
        + table.format("b", 'eye = "left"')
    ).bake()
    right, a, b = (project.dataset(f"rigs/r/{name}.h5", "blend") for name in "rab")
    assert (right == 1).all() and (a[:30, :50] == 0).all() and a[30, 20] < 0.05 and a[80, 150] > 0.4
    np.testing.assert_allclose(a + b, 1, atol=1e-4)


def starcave(project, gain, names=("middle2-left", "middle3-left", "high2-left")):
    lines = [
        line
        for line in rig_text("starcave").splitlines()
        if "eye =" not in line or line.startswith(names)
    ]
    text = "\n".join(
        f"screen_gain = {gain}" if line.startswith("screen_gain") else line for line in lines
    )
    project.write(text.replace("[1920, 1080]", "[640, 360]")).bake()
    return tomllib.loads(text)["rig"]["starcave"]


def on_screen(project, corners, head, *options):
    """What a camera at the head sees well inside these screens."""
    centre = np.mean(corners, axis=(0, 1))
    look = centre - head
    view = (
        "--pattern",
        "white",
        "--head",
        ",".join(map(str, head)),
        "--look",
        ",".join(map(str, look)),
    )
    nits = seen(project, *view, *options, size="160x120", fov=130)[..., 1]
    rays = pixel_rays(160, 120, 130, look)
    inside = np.zeros(nits.shape, bool)
    for a, b, c, d in np.array(corners):
        s, t, depth = np.linalg.solve(
            np.stack(np.broadcast_arrays(b - a, d - a, -rays), -1), (head - a)[:, None]
        )[..., 0].transpose(2, 0, 1)
        s = s / (1 - t * (1 - np.linalg.norm(c - d) / np.linalg.norm(b - a)))  # it may narrow
        inside |= (abs(s - 0.5) < 0.475) & (abs(t - 0.5) < 0.46) & (depth > 0)
    return nits[inside]


@pytest.mark.parametrize(
    "gain",
    [
        pytest.param("{ ramp = 0.6, at = 32 }", marks=pytest.mark.slow),
        pytest.param("{ depolarisation = 0.5 }", marks=pytest.mark.slow),
        pytest.param('"gain.csv"', marks=pytest.mark.slow),
        '"two.csv"',
    ],
)
@pytest.mark.slow
def test_hot_spots_vanish_from_any_head_and_screens_meet(project, gain):
    shutil.copy(FIXTURES / "gain-from-a-spreadsheet.csv", project.assets / "gain.csv")
    rows = (
        f"{i},{s},{np.exp(-(((s - i / 2) / 55) ** 2))}\n"
        for i in (0, 20, 40)
        for s in range(-80, 81, 10)
    )
    (project.assets / "two.csv").write_text("incidence,scattering,luminance\n" + "".join(rows))
    surface = starcave(project, gain)["surface"]
    corners = [surface[n]["plane"]["corners"] for n in (4, 5, 7)]
    heads = np.array([[-0.4, 1.3, 0.3], [0, 1.7, 0], [0.3, 1.9, 0.1]])
    for head in heads if "ramp" in gain else heads[:1]:
        before, after = (
            spread(on_screen(project, corners, head, *more))
            for more in (["--no-blend", "--hot-spots", 0], [])
        )
        assert before > 0.5 and after <= 0.05


@pytest.mark.slow
def test_the_papers_screen_keeps_half_its_drive(project):
    corners = [
        starcave(project, "{ ramp = 0.6, at = 32 }", ("middle2-left",))["surface"][4]["plane"][
            "corners"
        ]
    ]
    before = spread(
        on_screen(project, corners, np.array([0, 1.7, 0]), "--no-blend", "--hot-spots", 0)
    )
    assert before == pytest.approx(0.57, abs=0.03)
    middles = []
    for x in np.linspace(-0.05, 0.05, 11):
        drive = project.drives("--pattern", "white", "--head", f"{x},1.7,0")["middle2-left"]
        assert 0.5 <= drive.max() <= 1.01
        middles.append(drive[180, 320, 0])
    assert abs(np.diff(np.log(middles))).max() < 0.01  # for each centimetre: no flicker


def test_brightening_keeps_the_hue(project):
    project.write(
        WALL
        + "projector.p = { size = [40, 30], fov = 60, position = [0, 0, 0], look = [0, 0, -1] }"
    ).bake()
    Image.new("RGB", (4, 3), (250, 160, 60)).save(project.root / "orange.png")
    plain, bright = (
        project.drives("--image", "orange.png", "--gain", gain)["p"] for gain in (1, 3)
    )
    assert bright.max() <= 1 and (bright > plain).all()
    np.testing.assert_allclose(bright / bright[..., :1], plain / plain[..., :1], rtol=1e-4)


@pytest.mark.slow
def test_gain_is_fitted_from_a_photograph_of_white(project):
    starcave(project, "{ ramp = 0.6, at = 30 }", ("middle2-left",))
    camera = "--at", "0.2,1.5,0", "--look", "-1,0.2,-1.2", "--fov", 90
    project.run(
        "simulate",
        "--pattern",
        "white",
        "--no-blend",
        "--hot-spots",
        0,
        "--noise",
        0.02,
        "--size",
        "400x300",
        *camera,
        "-o",
        "white.png",
    )
    project.run("calibrate", "gain", "white.png", *camera, "-o", "assets/fitted.csv")
    degrees, gains = np.loadtxt(project.assets / "fitted.csv", delimiter=",", skiprows=1).T
    truth = 1 / (1 + (1 / 0.6 - 1) * degrees / 30)
    assert degrees[-1] > 50
    np.testing.assert_allclose(gains, truth / truth[0], rtol=0.02)
    starcave(project, '"fitted.csv"', ("middle2-left",))
    assert "dark where" in project.refuses(
        "calibrate", "gain", "white.png", "--look", "0,0,-1", "-o", "x.csv"
    )
