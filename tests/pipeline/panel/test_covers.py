"""Displays that lie on black ground in the open, each under another kind of cover."""

import json
from datetime import date
from itertools import pairwise

import numpy as np
import pytest
from PIL import Image

from cavebake.artifacts.folder import BuildFolder
from cavebake.artifacts.formats import Contents
from cavebake.maths.colour import LUMINANCE
from cavebake.pipeline.light.daylight import direction_of, sunlight
from cavebake.pipeline.studies import panel_view
from cavebake.pipeline.studies.cases import Weather, under_suns
from cavebake.pipeline.studies.suns import along_a_day, whole_sky
from cavebake.pipeline.studies.view import Limits, load_scene
from cavebake.shading.lamps import levels_of
from support.meshes import box, floor, quad
from support.optics import fresnel, pane_reflectance
from support.project import Project, sky_directions, write_exr
from support.scenes import matte, pbr, write_scene

PLACES = {"tinted": 0, "clear": 2, "window": 4, "bonded": 6, "curved": 8, "solid": -2}  # along X
TINT = np.array([0.6, 0.4, 0.2])
COSINE = 0.5**0.5  # of the eye's view
AREA = 0.2 * 0.16
SOLID_ANGLE = AREA * COSINE / 2  # of a panel, from the eye
RADIUS = 0.15  # of the curved cover


def lens(colour):
    return pbr(colour, roughness=0, transmission={"transmissionFactor": 1})


def sheet(name, height):
    return np.add(floor(0.9, height), [PLACES[name], 0, 0])


def arch():
    """Half a cylinder about X, and its normals."""
    rim = [(np.sin(a), np.cos(a)) for a in np.linspace(0, np.pi, 61)]
    strips = pairwise(rim)
    unit = np.concatenate([quad((-1, *a), (1, *a), (1, *b), (-1, *b)) for a, b in strips])
    return unit * RADIUS + [PLACES["curved"], 0, 0], lens(1), {"NORMAL": unit * [0, 1, 1]}


@pytest.fixture(scope="module")
def covered(tmp_path_factory):
    project = Project(tmp_path_factory.mktemp("covers"))
    keys = (
        'eye = [0, 1, 1]\nseats = [[-2, 1, 1]]\nlook = [0, -1, -1]\nwindows = ["m3"]\nwindow_mask = false\n'
        "window_ior = 1.5\nwindow_transmittance = 0.5\n"
        "[scene.s.lamp.dome]\nposition = [2, 1.02, -1.02]\nintensity = 100\n"
    )
    for name, x in PLACES.items():
        corners = [[x - 0.1, 0, 0.08], [x + 0.1, 0, 0.08], [x + 0.1, 0, -0.08], [x - 0.1, 0, -0.08]]
        keys += (
            f"[scene.s.panel.{name}]\ncorners = {corners}\nbrdf = 0.1\nwhite = 20\nblack = 1\n"
            'image = "white.png"\nresolution = [48, 36]\n'
        )
    Image.new("L", (2, 2), 255).save(project.assets / "white.png")
    pixels = np.zeros((512, 1024, 3))
    pixels[128, 0] = 1e9
    write_exr(project.assets / "sun.exr", pixels)
    lights = "uniform = 1000\nlamps = { dome = 0 }\n[light.night]\nuniform = 0\n"
    lights += '[light.map]\nmap = "sun.exr"\nnits_per_unit = 1\nlamps = { "*" = 0 }'
    parts = (
        (floor(9, -0.002), matte(0)),
        (sheet("tinted", 0.02), lens(TINT)),
        (sheet("clear", 0.02), lens(1)),
        (sheet("window", 0.02), matte(1)),
        (sheet("bonded", 0.0002), lens(TINT)),
        arch(),
        (box((1.8, 0.003, 1.8), (PLACES["solid"], 0.02, 0)), lens(TINT)),
    )
    write_scene(project, keys, lights, *parts).bake()
    return project


@pytest.fixture(autouse=True)
def few_samples(monkeypatch):
    monkeypatch.setattr(panel_view, "_SAMPLES", 50_000)


def judged(project, name, *options):
    own = "--panel", name, "--eye", f"{PLACES[name]},1,1"
    return json.loads(project.run("legibility", "--json", *own, *options).out)[name]


def view_of(project, name, eye=(0, 1, 1)):
    folder = BuildFolder(project.build)
    baked, panels = load_scene(folder, folder.read(folder.contents, Contents).scenes[0])
    eye = np.add(eye, [PLACES[name], 0, 0]).tolist()
    levels = levels_of(baked.transfer.lamps.names, [("dome", [0, 0, 0])])
    return panel_view.PanelView(name, baked, panels[name], eye, levels)


def under_even_sky(reflectance, tint):
    """What the cover passes to the eye, its own reflection, and the panel's through it. The light
    that the panel and the ground send back up is too little to count again."""
    cosines = np.arange(0.0005, 1, 0.001)
    entering = tint * (1 - np.average(reflectance(cosines), weights=cosines))
    leaving = tint * (1 - reflectance(COSINE)) * np.ones(3)
    return leaving, 1000 * reflectance(COSINE), 0.1 * 1000 * entering * leaving


@pytest.mark.parametrize(
    ("name", "reflectance", "tint"),
    [
        ("clear", fresnel, 1),
        ("tinted", fresnel, TINT),
        ("bonded", fresnel, TINT),
        ("window", pane_reflectance, 0.5),
    ],
)
def test_a_cover_dims_both_ways_and_adds_its_own_reflection(covered, name, reflectance, tint):
    leaving, veil, own = under_even_sky(reflectance, tint)
    passing = leaving @ LUMINANCE
    glare = veil + own @ LUMINANCE
    found = judged(covered, name)
    assert found["visible"] == 1
    assert found["transmittance"] == pytest.approx(passing, rel=0.005)
    assert found["reflected"] == pytest.approx(glare, rel=0.015)
    assert found["contrast"] - 1 == pytest.approx(19 * passing / (passing + glare), rel=0.015)
    assert found["cover"] == pytest.approx(veil / glare, abs=0.05)


@pytest.mark.slow
def test_the_viewer_and_the_reference_agree_in_colour(gl, covered):
    leaving, veil, own = under_even_sky(fresnel, TINT)
    true = 20 * leaving + veil + own
    assert covered.view("--fov", 4).mean(axis=(0, 1)) == pytest.approx(true, rel=0.02)
    assert covered.reference("--fov", 4).mean(axis=(0, 1)) == pytest.approx(true, rel=0.02)


@pytest.mark.slow
def test_both_faces_of_a_solid_lens_count(gl, covered):
    cosines = np.arange(0.0005, 1, 0.001)[:, None]
    face = TINT * (1 - fresnel(cosines))
    entering = np.average(face**2 / (1 - fresnel(cosines) ** 2), axis=0, weights=cosines[:, 0])
    leaving = (TINT * (1 - fresnel(COSINE))) ** 2
    true = 1000 * (fresnel(COSINE) * (1 + leaving) + 0.1 * entering * leaving)
    dark = "--lamp", "*=0"
    assert judged(covered, "solid", *dark)["reflected"] == pytest.approx(true @ LUMINANCE, rel=0.02)
    view = "--seat", 1, "--fov", 4, *dark
    assert covered.view(*view).mean(axis=(0, 1)) == pytest.approx(true, rel=0.02)
    assert covered.reference(*view).mean(axis=(0, 1)) == pytest.approx(true, rel=0.02)


@pytest.mark.parametrize(
    ("name", "reflectance"), [("clear", fresnel), ("window", pane_reflectance)]
)
@pytest.mark.slow
def test_the_suns_glint_in_a_cover_has_its_energy_and_no_halo(covered, name, reflectance):
    view = view_of(covered, name)
    lux = sunlight(45, 3) @ LUMINANCE
    glint, beside = (
        view.under(Weather().light({"elevation": 45, "azimuth": azimuth}), Limits())
        for azimuth in (180, 190)
    )
    energy = (glint["reflected"] - beside["reflected"]) * SOLID_ANGLE
    assert energy == pytest.approx(lux * reflectance(COSINE), rel=0.04)
    direct = view.sunlit(tuple(direction_of(45, 190))) @ LUMINANCE
    assert direct.max() < 1.03 * direct.min()


def test_a_maps_sun_glints_once(covered):
    sun = sky_directions(512)[128, 0]
    lux = 1e9 * np.sqrt(1 - sun[1] ** 2) * (np.pi / 512) ** 2
    found = judged(covered, "clear", "--light", "map")
    assert found["reflected"] * SOLID_ANGLE == pytest.approx(lux * fresnel(COSINE), rel=0.04)


def test_a_curved_cover_spreads_its_glint(covered):
    """A convex mirror's image lies a focal length behind it, here along one axis."""
    eye = np.array([0, 0.9, 0.1])
    distance = np.linalg.norm(eye - [0, RADIUS, 0])
    cosine = (eye[1] - RADIUS) / distance
    focal = RADIUS * cosine / 2
    view = view_of(covered, "curved", eye)
    sun = direction_of(np.degrees(np.arcsin(cosine)), 180)
    mean = view.counts @ view.sunlit(tuple(sun)) @ LUMINANCE / view.counts.sum()
    diffuse = 0.1 / np.pi * cosine * (1 - fresnel(cosine)) ** 2
    solid_angle = AREA * eye[1] / np.linalg.norm(eye) ** 3
    true = fresnel(cosine) * focal / (focal + distance)
    assert (mean - diffuse) * solid_angle == pytest.approx(true, rel=0.04)


def test_a_lamp_glints_in_a_cover(covered):
    found = judged(covered, "clear", "--light", "night")
    path = np.linalg.norm([0, 0.98 + 1, 2.02])
    diffuse = 0.1 / np.pi * 100 * COSINE / (2 * 1.02**2) * (1 - fresnel(COSINE)) ** 2
    texels = AREA / np.hypot(1, 1.02) ** 3  # the solid angle of all, were they as those behind it
    glint = 100 * fresnel(1.98 / path) / path**2 / texels
    assert found["reflected"] == pytest.approx(diffuse + glint, rel=0.04)
    assert found["lamps"]["dome"] > 0.95


@pytest.mark.slow
@pytest.mark.parametrize(("name", "day"), [("tinted", False), ("window", True)])
def test_a_sweep_finds_a_covers_glint(covered, name, day):
    view = view_of(covered, name)
    suns = along_a_day((68.4, 11), date(2025, 6, 21), 1) if day else whole_sky(8)
    found = under_suns([view], suns, Weather(), Limits())
    assert abs(found["elevation"] - 45) < 4 and abs(found["azimuth"] - 180) < 7
    again = view.under(Weather().light(found), Limits())
    assert found["worst_reflected"] == pytest.approx(again["worst_reflected"], rel=0.03)
    assert found["worst_reflected"] > 0.45 * 48 * again["reflected"]  # all in a region or two
    usual = found["cases"][np.argsort([case["reflected"] for case in found["cases"]])[4]]
    again = view.under(Weather().light(usual), Limits())
    assert usual["reflected"] == pytest.approx(again["reflected"], rel=0.03)


@pytest.mark.slow
def test_a_dial_behind_a_rough_lens_in_a_cabin(gl, field):
    project = field("clear-cover")
    panel = '[scene.s.panel.p]\npart = ["Dial", "Lens"]\nbrdf = 0.05\nresolution = [16, 12]\n'
    project.edit("[light.l]", f"{panel}[light.l]").bake()
    assert project.dataset("scenes/s/panels/p.h5", "points")[..., 2].min() > 0.89
    dark = "--lamp", "*=0"
    found = json.loads(project.run("legibility", "--json", *dark).out)["p"]
    true = project.reference(*dark, "--fov", 24, size="16x12", samples=1024) @ LUMINANCE
    assert found["reflected"] == pytest.approx(true.mean(), rel=0.05)
