"""Our own cabin, painted grey, against pictures by Mitsuba. It needs no third-party file.

`python -m benchmarks.own_references` made them. The limits are those of the concept car.
"""

import numpy as np
import pytest
from PIL import Image

from support.project import Project
from support.system import FIXTURES, REPOSITORY


@pytest.fixture(scope="module")
def cabin(tmp_path_factory):
    assets = REPOSITORY / "assets"
    return Project(tmp_path_factory.mktemp("cabin")).write(f"""
        [scene.cabin]
        mesh = '{assets / "cabin.glb"}'
        eye = [0.3, 1.17, -0.12]
        look = [-0.2, -0.28, 1]
        windows = ["Glass"]
        window_mask = false
        albedo = 0.5
        [light]
        overcast.map = '{assets / "overcast.hdr"}'
        sunset.map = '{assets / "sunset.exr"}'
    """)


def against_mitsuba(picture, light):
    """The error beyond Mitsuba's noise, and the bias."""
    known, side = np.load(FIXTURES / "own" / f"cabin-{light}.npz"), len(picture) // 72
    true = known["radiance"][known["mask"]].astype(float)
    off = (
        picture.reshape(72, side, 96, side, 3).mean(axis=(1, 3))[known["mask"]] - true
    ) / true.mean()
    return np.sqrt(abs(off).mean() ** 2 - known["noise"] ** 2), off.mean()


@pytest.mark.parametrize(("light", "limit"), [("overcast", 0.02), ("sunset", 0.03)])
def test_the_path_tracer(cabin, light, limit):
    error, bias = against_mitsuba(
        cabin.reference("--light", light, "--fov", 100, size="96x72", samples=256), light
    )
    assert error < limit * (4096 / 256) ** 0.5 / 2  # half of what 4,096 samples would be allowed
    assert abs(bias) < 0.01


@pytest.mark.parametrize(("light", "limit"), [("overcast", 0.025), ("sunset", 0.05)])
def test_the_bake_and_its_estimated_error(cabin, gl, light, limit):
    said = cabin.run("build", f"picture:cabin/{light}").out
    error, bias = against_mitsuba(cabin.view("--light", light, "--fov", 100, size="768x576"), light)
    assert error < limit and abs(bias) < 0.02
    with Image.open(cabin.build / "report" / "estimates" / "cabin" / f"{light}.png") as image:
        estimate = float(image.info["error"])
    assert 1 / 1.5 < estimate / error < 1.5
    assert f"estimated error {estimate:.1%}, bias" in said
