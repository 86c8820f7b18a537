"""Real models at the default quality, against images that Mitsuba and Cycles path-traced."""

import h5py
import numpy as np
import pytest

from support.project import Project
from support.system import shared

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def baked(tmp_path_factory, gl):
    project = Project(tmp_path_factory.mktemp("references"))
    project.write(f"""
        [scene.car]
        mesh = '{shared("data/cars/car-concept.glb")}'
        eye = [0, 0.93, 0.25]
        look = [0, -0.35, 1]
        windows = ["Glass"]
        window_transmittance = 1
        albedo = 0.5
        lamp.dome = {{ position = [0.25, 1.0, 0.1], intensity = [10, 8, 6] }}
        lamp.foot = {{ position = [-0.2, 0.38, 0.9], intensity = [0.2, 0.4, 1] }}
        [scene.car-own]
        mesh = '{shared("data/cars/car-concept.glb")}'
        eye = [0, 0.93, 0.25]
        look = [0, -0.35, 1]
        windows = ["Glass"]
        window_transmittance = 1
        [scene.room]
        mesh = '{shared("data/rooms/grey-white-room.glb")}'
        eye = [3.8, 1.2, -1.8]
        look = [-1, -0.1, 0]
        albedo = 0.7
        [light]
        lamps.uniform = 0
        uniform.uniform = 1.0
        overcast.map = '{shared("data/skies/potsdamer_platz_1k.hdr")}'
        sun.map = '{shared("data/skies/modern_buildings_2_1k.hdr")}'
        bright-sun = {{ map = '{shared("data/skies/modern_buildings_2_1k.hdr")}', nits_per_unit = 5000 }}
    """).bake()
    return project


def scored(picture, name):
    assert picture.min() >= 0
    reference = np.load(shared(f"references/{name}.npz"))
    ours = picture.reshape(72, 8, 96, 8, 3).mean(axis=(1, 3))[reference["mask"]]
    true = reference["radiance"][reference["mask"]]
    return abs(ours - true).mean() / true.mean(), ours.mean() / true.mean() - 1


def test_the_car_in_its_own_materials(baked):
    options = "--scene", "car-own", "--light", "bright-sun", "--fov", 100
    error, bias = scored(baked.view(*options, size="768x576"), "car-own-sun")
    assert error <= 0.12
    assert abs(bias) <= 0.05


@pytest.mark.parametrize(
    ("scene", "light", "limit"),
    [
        ("car", "uniform", 0.025),
        ("car", "overcast", 0.025),
        ("car", "sun", 0.05),
        ("car", "lamps", 0.05),
        ("room", "overcast", 0.06),
    ],
)
def test_error_and_bias(baked, scene, light, limit):
    unlit = ["--lamp", "*=0"] * (scene == "car" and light != "lamps")
    picture = baked.view("--scene", scene, "--light", light, "--fov", 100, *unlit, size="768x576")
    error, bias = scored(picture, f"{scene}-{light}")
    assert error <= limit
    assert abs(bias) <= 0.02
    if light == "overcast":
        with h5py.File(baked.build / "scenes" / scene / "transfer.h5") as file:
            assert 0.5 < file.attrs["error"] / error < 2
