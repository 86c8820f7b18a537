"""White balance, the hues of the tone curves, and the panorama."""

import cv2
import numpy as np
import pytest
from PIL import Image

from benchmarks.colour import CHART, hue_errors, tone_mapped
from cavebake.maths.colour import REC709, light_of, xyz_from_primaries
from cavebake.maths.geometry import latlong_directions
from cavebake.pipeline.light.daylight import clear_sky, direction_of
from support.project import read_exr, sky_directions, write_exr
from support.review import SCENE, write_room


def chromaticity(rgb):
    xyz = rgb @ xyz_from_primaries(REC709).T
    return xyz[..., :2] / xyz.sum(axis=-1, keepdims=True)


def cast_of(project, *options):
    project.run("render", "--size=64x48", "-o", "a.png", *options)
    colour = np.asarray(Image.open(project.root / "a.png")).mean(axis=(0, 1))
    return np.ptp(colour) / colour.mean()


@pytest.mark.parametrize(
    ("kelvin", "xy"), [(2856, (0.4476, 0.4074)), (5003, (0.3457, 0.3585)), (6504, (0.3127, 0.3290))]
)
def test_temperatures_are_the_cies_illuminants(kelvin, xy):
    np.testing.assert_allclose(chromaticity(light_of(kelvin)), xy, atol=4e-4)


def test_white_balance_follows_the_light_and_not_the_paint(project, gl):
    write_room(project.assets / "m.obj")
    write_exr(
        project.assets / "park.exr",
        np.where(sky_directions(32)[..., 1:2] > 0, [3, 5, 9], [9, 0, 0]),
    )
    warm = np.round(light_of(2856), 3).tolist()
    lamp = f"[scene.s.lamp.a]\nposition = [-1, 2, -1]\nintensity = {warm}\n"
    red = "[scene.s.option.walls.red.material.Walls]\nbase_colour = [0.7, 0.1, 0.1]\n"
    lights = '[light.park]\nmap = "park.exr"\nnits_per_unit = 100\nsun = false\n[light.night]\nuniform = 0'
    project.write(SCENE + lamp + red + lights).bake()
    for light in ("--light=park", "--light=night"):
        assert (
            cast_of(project, light) > 0.3 > 0.05 > cast_of(project, light, "--white-balance=auto")
        )
    assert cast_of(project, "--light=night", "--white-balance=2856") < 0.02
    assert cast_of(project, "--white-balance=auto", "--option=walls=red") > 0.5
    np.testing.assert_array_equal(project.view("--white-balance=3000"), project.view())
    assert "kelvin" in project.refuses("render", "--white-balance=30", "-o", "a.png")


@pytest.mark.parametrize("curve", ["drago", "photographic"])
def test_a_chart_keeps_its_hues_from_shade_to_sun(gl, curve):
    for stops in (-2, 0, 2, 4):
        assert hue_errors(tone_mapped(CHART * 2.0**stops, curve)).max() < 3


def test_carmine_and_tan_keep_their_strength_in_sun(gl):
    colours = np.float32([[0.5, 0.01, 0.03], [0.45, 0.25, 0.12]])
    own, shown = (
        cv2.cvtColor(np.float32(each)[None], cv2.COLOR_RGB2HSV)[0, :, 1]
        for each in (colours, tone_mapped(8 * colours, "drago"))
    )
    assert (shown > 0.85 * own).all()


def test_the_clear_sky_is_blue_above_and_nowhere_pink():
    above = latlong_directions(90, 180)[:45]
    sky = clear_sky(above, direction_of(55, 0), 3)
    np.testing.assert_allclose(chromaticity(sky[0, 0]), [0.250, 0.256], atol=0.002)
    assert (sky[..., 1] > sky[..., ::2].min(axis=2)).all()


@pytest.mark.parametrize("size", ["256x128", pytest.param("4200x300", marks=pytest.mark.slow)])
def test_a_panorama_is_level_with_the_look_in_its_middle(project, gl, size):
    write_exr(project.assets / "sky.exr", 1 + sky_directions(128))
    (project.assets / "m.obj").write_text("v 0 -9 0\nv 0.01 -9 0\nv 0 -9 0.01\nf 1 2 3\n")
    scene = '[scene.s]\nmesh = "m.obj"\nquality = "draft"\neye = [0, 0, 0]\nlook = [0, -1, 1]\n'
    project.write(scene + '[light.l]\nmap = "sky.exr"').bake()
    project.run("render", "--panorama", "--size", size, "-o", "a.exr")
    width, height = map(int, size.split("x"))
    expected = 1 + latlong_directions(height, width)
    np.testing.assert_allclose(read_exr(project.root / "a.exr"), expected, atol=0.02)
    assert "--stereo" in project.refuses("render", "--panorama", "--stereo=anaglyph", "-o", "a.png")
