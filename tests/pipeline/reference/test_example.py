"""Our own cabin, painted grey, against pictures by Mitsuba. It needs no third-party file.

`python -m benchmarks.own_references` made them.
"""

import numpy as np
import pytest
from PIL import Image

from cavebake.pipeline.transfer.tuning import QUALITIES
from support.project import Project
from support.system import FIXTURES, REPOSITORY

pytestmark = pytest.mark.slow  # convergence runs, and a bake at `standard`


@pytest.fixture(scope="module")
def cabin(tmp_path_factory):
    assets = REPOSITORY / "assets"
    return Project(tmp_path_factory.mktemp("cabin")).write(f"""
        [scene.cabin]
        mesh = '{assets / "cabin.glb"}'
        eye = [0.3, 1.17, -0.12]
        look = [-0.2, -0.28, 1]
        windows = ["Glass"]
        window_transmittance = 1
        window_mask = false
        albedo = 0.5
        [light]
        overcast.map = '{assets / "overcast.hdr"}'
        sunset.map = '{assets / "sunset.exr"}'
    """)


def against_mitsuba(picture, light, block=1):
    """The error and the bias, on blocks of Mitsuba's pixels."""

    def averaged(image):
        return image.reshape(72 // block, -1, 96 // block, len(image) * block // 72, 3).mean(
            axis=(1, 3)
        )

    known = np.load(FIXTURES / "own" / f"cabin-{light}.npz")
    mask = averaged(np.dstack([known["mask"]] * 3)) == 1
    ours = averaged(picture)[mask]
    true = averaged(known["radiance"].astype(float))[mask]
    return abs(ours - true).mean() / true.mean(), ours.mean() / true.mean() - 1


@pytest.mark.parametrize(("light", "limit"), [("overcast", 0.02), ("sunset", 0.03)])
def test_the_path_tracer_at_4096_samples(cabin, light, limit):
    picture = cabin.reference("--light", light, "--fov", 100, size="96x72", samples=256)
    error, bias = against_mitsuba(picture, light, block=4)
    assert error < limit and abs(bias) < 0.01


def test_the_bake_meets_its_target_in_sun_and_knows_its_error(cabin, gl, light="sunset"):
    said = cabin.run("build", f"picture:cabin/{light}").out
    error, bias = against_mitsuba(cabin.view("--light", light, "--fov", 100, size="768x576"), light)
    assert error < QUALITIES["standard"].target and abs(bias) < 0.02
    with Image.open(cabin.build / "report" / "estimates" / "cabin" / f"{light}.png") as image:
        estimate = float(image.info["error"])
    assert 1 / 1.5 < estimate / error < 1.5
    assert f"estimated error {estimate:.1%}, bias" in said
